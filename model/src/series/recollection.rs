//! What a recorder has remembered of a host beside its epochs: its findings, and the seconds around them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::Series;
use super::host::hide_paths_of_other_devices;
use crate::epoch::{Epoch, Snapshot, without_path};
use crate::told::Told;
use crate::units::Time;

pub type Snapshots = Box<dyn Iterator<Item = Snapshot> + Send>;

/// Some seconds that follow each other. They are read only when they are asked for.
pub trait Seconds: Send + Sync {
    /// No second lies outside of this.
    fn span(&self) -> Range<Time>;
    /// Those that start within `range`, in order. What cannot be read is reported and left out.
    fn read(&self, range: Range<Time>) -> Snapshots;
}

#[derive(Clone, Default)]
pub struct Recollection {
    pub findings: Vec<Told>,
    /// The times of which `findings` has all that was found. They are in order, and do not touch.
    pub judged: Vec<Range<Time>>,
    /// The times that an export was asked for, and lacks.
    pub unmeasured: Vec<Range<Time>>,
    /// By their start.
    pub seconds: Vec<Arc<dyn Seconds>>,
}

/// By host.
pub type Recollections = BTreeMap<String, Recollection>;

impl Recollection {
    /// Adds what another file has. Of two copies of a finding, the one that has seen more stays.
    pub fn absorb(&mut self, other: Self) {
        self.findings.extend(other.findings);
        self.findings.sort_by(|left, right| {
            (&left.id, right.filing.last_seen).cmp(&(&right.id, left.filing.last_seen))
        });
        self.findings.dedup_by(|later, kept| later.id == kept.id);
        self.judged.extend(other.judged);
        join_spans(&mut self.judged);
        self.unmeasured.extend(other.unmeasured);
        self.seconds.extend(other.seconds);
        self.seconds.sort_by_key(|seconds| seconds.span().start);
    }

    /// The seconds that start within `range`, in order, and each of them once.
    pub fn seconds_in(&self, range: Range<Time>) -> impl Iterator<Item = Snapshot> + Send + use<> {
        let mut sources = self.seconds.clone();
        sources.retain(|seconds| overlap(&seconds.span(), &range));
        let mut reached = Time::MIN;
        let all = sources.into_iter().flat_map(move |seconds| seconds.read(range.clone()));
        all.filter(move |second| match second.span() {
            Some(span) if span.start >= reached => {
                reached = span.end;
                true
            }
            _ => false,
        })
    }
}

pub fn overlap(one: &Range<Time>, other: &Range<Time>) -> bool {
    one.start < other.end && other.start < one.end
}

/// Sorts spans, and makes one of those that touch.
pub fn join_spans(spans: &mut Vec<Range<Time>>) {
    spans.retain(|span| !span.is_empty());
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|later, kept| {
        let touches = later.start <= kept.end;
        if touches {
            kept.end = kept.end.max(later.end);
        }
        touches
    });
}

/// What is left of some spans beside others. Both are in order and do not touch.
pub fn spans_without(spans: &[Range<Time>], others: &[Range<Time>]) -> Vec<Range<Time>> {
    let mut rest = Vec::new();
    for span in spans {
        let mut start = span.start;
        let first = others.partition_point(|other| other.end <= span.start);
        for other in others[first..].iter().take_while(|other| other.start < span.end) {
            rest.push(start..other.start);
            start = other.end;
        }
        rest.push(start..span.end);
    }
    rest.retain(|span| !span.is_empty());
    rest
}

impl Series {
    /// That of its host. It is empty unless the selection is for a diagnosis.
    pub fn recollection(&self) -> &Recollection {
        &self.recollection
    }

    /// The time that each of its stored pieces covers.
    pub fn stored_spans(&self) -> impl Iterator<Item = Range<Time>> {
        self.earlier.iter().chain(&self.parts).map(|part| part.span())
    }

    /// Gives each series what is remembered of its host.
    pub fn recollect(all: &mut [Self], recollections: Recollections) {
        for (host, mut recollection) in recollections {
            if all.iter().any(|series| series.selection.rejudges) {
                recollection.findings.clear();
                recollection.judged.clear();
            }
            let shared = Arc::new(recollection);
            for series in all.iter_mut().filter(|series| series.device.host == host) {
                series.recollection = shared.clone();
            }
        }
    }

    /// Whether this is the device that was stored under a name and an identity.
    pub fn was(&self, name: &str, identity: Option<&str>) -> bool {
        match identity {
            Some(identity) => self.device.has_identity(identity),
            None => {
                self.device.identity.is_none()
                    && without_path(&self.device.name) == without_path(name)
            }
        }
    }
}

/// The seconds that were kept of one host's selected devices, and start within `range`. Their extents may be coarser.
pub fn selected_seconds(host: &[Series], range: Range<Time>) -> impl Iterator<Item = Snapshot> {
    let of_first = host.first().map(|first| {
        let selection = &first.selection;
        let range = range.start.max(selection.range.start)..range.end.min(selection.range.end);
        first.recollection.seconds_in(range).filter_map(move |mut second| {
            second.devices =
                host.iter().filter_map(|series| take_own(series, &mut second.devices)).collect();
            if let Some(record) = &mut second.host {
                hide_paths_of_other_devices(host, record);
            }
            selection.has_hour(second.span()?.start).then_some(second)
        })
    });
    of_first.into_iter().flatten()
}

/// Two paths to one disk have one identity, and then the name decides.
fn take_own(series: &Series, epochs: &mut Vec<Epoch>) -> Option<Epoch> {
    let is_own = |epoch: &Epoch| series.was(&epoch.device.name, epoch.device.identity.as_deref());
    let by_name = epochs
        .iter()
        .position(|epoch| is_own(epoch) && epoch.device.name == series.device.name);
    let mut epoch = epochs.swap_remove(by_name.or_else(|| epochs.iter().position(is_own))?);
    series.selection.narrow(&mut epoch);
    epoch.device = series.device.clone();
    Some(epoch)
}
