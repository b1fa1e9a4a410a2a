//! Merges the stored pieces of one device into a single stream of epochs in time order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;

use super::Detail;
use crate::epoch::{Epoch, HostEpoch, Sampling};
use crate::units::Time;

/// A stream of epochs in time order. An error ends it.
pub type Epochs = Box<dyn Iterator<Item = Result<Epoch>> + Send>;

/// The host's own record for the time of some parts, which they share.
pub trait HostPart: Send + Sync {
    /// The epochs that start within `range`, in any order. What cannot be read is reported and left out.
    fn read(&self, range: Range<Time>) -> Vec<HostEpoch>;

    /// The same, but perhaps with no other measure than memory.
    fn read_memory(&self, range: Range<Time>) -> Vec<HostEpoch> {
        self.read(range)
    }

    /// The same, but perhaps with nothing but the waits and the syncs, without their histograms.
    fn read_waits(&self, range: Range<Time>) -> Vec<HostEpoch> {
        self.read(range)
    }
}

/// Some epochs of one device: in a segment of an archive, or a chunk of a trace. Parts may overlap.
pub trait Part: Send + Sync {
    /// From the first epoch's start to the last one's end.
    fn span(&self) -> Range<Time>;
    /// The epochs that start within `range`, in order.
    fn read(self: Arc<Self>, range: Range<Time>, detail: Detail) -> Epochs;
    /// One epoch with nothing but the sums of the cells in `range`, if that is quicker to get than the epochs
    /// themselves. It may lack the time that the requests took, and their tenants.
    fn summed_cells(&self, _range: Range<Time>) -> Option<Epoch> {
        None
    }
    /// All its epochs added up, where that has been stored.
    fn sum(&self) -> Option<Epoch> {
        None
    }
    /// What was sampled in each epoch that starts within `range`, where anything was.
    fn sampling(self: Arc<Self>, range: Range<Time>) -> Vec<(Time, Sampling)> {
        // Damage is left for the reading of the epochs themselves to name.
        let epochs = self.read(range, Detail::WHOLE_DEVICE).map_while(Result::ok);
        epochs.filter_map(|epoch| Some((epoch.start, epoch.health.sampling?))).collect()
    }
    fn host_part(&self) -> Option<Arc<dyn HostPart>> {
        None
    }
    fn overlaps(&self, range: &Range<Time>) -> bool {
        self.span().start < range.end && range.start < self.span().end
    }
    /// False for a part that only says which epochs were recorded.
    fn has_requests(&self) -> bool {
        true
    }
}

/// Opens each part only when the stream reaches it. A part that fails is reported and left.
pub struct Merge {
    range: Range<Time>,
    detail: Detail,
    /// The latest first.
    waiting: Vec<Arc<dyn Part>>,
    /// Each open part's next epoch. The number keeps equal times apart, and in a repeatable order.
    heads: BTreeMap<(Time, usize), (Epoch, Epochs)>,
}

impl Merge {
    pub fn new(parts: &[Arc<dyn Part>], range: Range<Time>, detail: Detail) -> Self {
        let mut waiting: Vec<_> =
            parts.iter().filter(|part| part.overlaps(&range)).cloned().collect();
        waiting.sort_by_key(|part| std::cmp::Reverse(part.span().start));
        Self { range, detail, waiting, heads: BTreeMap::new() }
    }

    fn advance(&mut self, number: usize, mut epochs: Epochs) {
        match epochs.next() {
            Some(Ok(epoch)) => drop(self.heads.insert((epoch.start, number), (epoch, epochs))),
            Some(Err(error)) => log::warn!("{error:#}"),
            None => {}
        }
    }
}

impl Iterator for Merge {
    type Item = Epoch;

    fn next(&mut self) -> Option<Epoch> {
        loop {
            let next = self.heads.first_key_value().map_or(Time::MAX, |((time, _), _)| *time);
            let Some(part) = self.waiting.pop_if(|part| part.span().start <= next) else {
                break;
            };
            self.advance(
                usize::MAX - self.waiting.len(),
                part.read(self.range.clone(), self.detail),
            );
        }
        let ((_, number), (epoch, rest)) = self.heads.pop_first()?;
        self.advance(number, rest);
        Some(epoch)
    }
}

/// Adds up neighbours that are the same epoch.
pub fn join_repeats(epochs: impl Iterator<Item = Epoch>) -> impl Iterator<Item = Epoch> {
    let mut epochs = epochs.peekable();
    std::iter::from_fn(move || {
        let mut epoch = epochs.next()?;
        while let Some(more) =
            epochs.next_if(|more| more.start == epoch.start && more.grid == epoch.grid)
        {
            epoch.absorb(more);
        }
        if epoch.device.origin.is_trace() {
            // Two files of one trace may both cover the epoch in which they meet.
            epoch.observed = epoch.observed.min(epoch.grid.epoch);
        }
        Some(epoch)
    })
}

/// Takes several devices' streams together: each item holds their epochs of one time.
pub fn in_step<Stream: Iterator<Item = Epoch>>(
    streams: impl Iterator<Item = Stream>,
) -> impl Iterator<Item = Vec<Epoch>> {
    let mut streams: Vec<_> = streams.map(Iterator::peekable).collect();
    std::iter::from_fn(move || {
        let start = streams.iter_mut().filter_map(|stream| Some(stream.peek()?.start)).min()?;
        Some(
            streams
                .iter_mut()
                .filter_map(|stream| stream.next_if(|epoch| epoch.start == start))
                .collect(),
        )
    })
}
