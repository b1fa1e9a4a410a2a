//! Reads the host's record that was stored beside some of its devices.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::{HostPart, Series, relabel};
use crate::epoch::{HostEpoch, Measured, Memory};
use crate::units::{Span, Time};

/// The selected epochs of the host that `devices` belong to, which start within `range`, in order. They are as long
/// as those of the first device. A day of them is in memory at a time.
pub fn host_epochs(
    devices: &[Series],
    range: Range<Time>,
) -> impl Iterator<Item = HostEpoch> + Send {
    by_days(devices, range, |part, range| part.read(range))
}

/// The memory of that host's tenants, over all of the selected time.
pub fn host_memory(devices: &[Series]) -> Memory {
    let mut sum = Memory::default();
    for epoch in by_days(devices, Time::MIN..Time::MAX, |part, range| part.read_memory(range)) {
        sum.add(epoch.measures.memory());
    }
    sum
}

/// The same as [`host_epochs`], for a reader who needs only the waits and the longest syncs.
pub fn host_waits(devices: &[Series], range: Range<Time>) -> impl Iterator<Item = HostEpoch> {
    by_days(devices, range, |part, range| part.read_waits(range))
}

type ReadPart = fn(&dyn HostPart, Range<Time>) -> Vec<HostEpoch>;

fn by_days(
    devices: &[Series],
    range: Range<Time>,
    read_part: ReadPart,
) -> impl Iterator<Item = HostEpoch> + Send {
    let start = devices.iter().map(|series| series.span.start).min().unwrap_or(Time::MAX);
    let end = devices.iter().map(|series| series.span.end).max().unwrap_or(Time::MIN);
    let length = devices.first().map_or(Span::DAY, |first| first.grid.epoch);
    let step = Span((Span::DAY.0 / length.0).max(1) * length.0);
    let end = end.min(range.end);
    let starts = (start.max(range.start).0..end.0).step_by(step.0 as usize).map(Time);
    starts.flat_map(move |from| read(devices, from..end.min(from + step), read_part))
}

fn read(devices: &[Series], range: Range<Time>, read_part: ReadPart) -> Vec<HostEpoch> {
    let Some(first) = devices.first() else {
        return Vec::new();
    };
    let range = first.selected(range);
    let mut parts: Vec<Arc<dyn HostPart>> = Vec::new();
    let mut seen = BTreeSet::new();
    for part in devices.iter().flat_map(|series| &series.parts) {
        if part.overlaps(&range)
            && let Some(of_host) = part.host_part()
            && seen.insert(Arc::as_ptr(&of_host).addr())
        {
            parts.push(of_host);
        }
    }
    let mut epochs = BTreeMap::<Time, HostEpoch>::new();
    for mut epoch in parts.iter().flat_map(|part| read_part(&**part, range.clone())) {
        if !first.selection.has_hour(epoch.start) {
            continue;
        }
        if !first.renamings.is_empty() {
            epoch.measures.change_targets(|target| {
                if let Some(device) = &mut target.device {
                    relabel(device, epoch.start, &first.renamings);
                }
            });
        }
        let mut epoch = epoch.coarsen(first.grid.epoch);
        if first.selection.hides_paths {
            epoch.measures.hide_paths();
        }
        match epochs.entry(epoch.start) {
            Entry::Occupied(mut sum) => sum.get_mut().absorb(&epoch),
            Entry::Vacant(place) => _ = place.insert(epoch),
        }
    }
    epochs.into_values().collect()
}
