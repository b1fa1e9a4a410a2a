//! Reads what is stored in both a damaged journal and the Parquet files. Each epoch comes from the copy that has
//! more of it, and from the journal where they are alike, since a table of the other may be missing.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::HostEpoch;
use blkheat_model::series::{Detail, Epochs, HostPart, Merge, Part, in_step, join_repeats};
use blkheat_model::units::Time;

/// The copies of one series, the journal's first.
pub(crate) struct DeviceCopies {
    pub copies: Vec<Arc<dyn Part>>,
    pub host: Arc<HostCopies>,
}

impl Part for DeviceCopies {
    fn span(&self) -> Range<Time> {
        let spans = self.copies.iter().map(|copy| copy.span());
        spans
            .reduce(|all, span| all.start.min(span.start)..all.end.max(span.end))
            .unwrap_or_default()
    }

    /// All are read whole, since it takes their requests to compare them.
    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let mut streams = Vec::new();
        for copy in self.copies.iter().rev() {
            let epochs = Merge::new(std::slice::from_ref(copy), range.clone(), Detail::EVERYTHING);
            streams.push(join_repeats(epochs));
        }
        let fullest = in_step(streams.into_iter()).filter_map(|copies| {
            copies.into_iter().max_by_key(|epoch| (epoch.requests(), epoch.observed))
        });
        Box::new(fullest.map(Ok))
    }

    fn host_part(&self) -> Option<Arc<dyn HostPart>> {
        Some(self.host.clone())
    }
}

/// The copies of the host's record, the journal's first.
pub(crate) struct HostCopies(pub Vec<Arc<dyn HostPart>>);

impl HostPart for HostCopies {
    fn read(&self, range: Range<Time>) -> Vec<HostEpoch> {
        let mut fullest = BTreeMap::<Time, HostEpoch>::new();
        for epoch in self.0.iter().flat_map(|copy| copy.read(range.clone())) {
            if fullest.get(&epoch.start).is_none_or(|known| epoch.observed > known.observed) {
                fullest.insert(epoch.start, epoch);
            }
        }
        fullest.into_values().collect()
    }
}
