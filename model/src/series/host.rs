//! Reads the host's record that was stored beside some of its devices.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::{HostPart, Series, relabel};
use crate::epoch::{HostEpoch, Measured, Memory};
use crate::units::{Span, Time};

/// A segment has so many at the default length.
const EPOCHS_AT_A_TIME: i64 = 120;

/// The selected epochs of the host that `devices` belong to, which start within `range`, in order. They are as long
/// as those of the first device. Only a few hours of them are in memory at a time.
pub fn host_epochs(
    devices: &[Series],
    range: Range<Time>,
) -> impl Iterator<Item = HostEpoch> + Send {
    in_steps(devices, range, |part, range| part.read(range))
}

/// The memory of that host's tenants, over all of the selected time.
pub fn host_memory(devices: &[Series]) -> Memory {
    let mut sum = Memory::default();
    for epoch in in_steps(devices, Time::MIN..Time::MAX, |part, range| part.read_memory(range)) {
        sum.add(epoch.measures.memory());
    }
    sum
}

/// The same as [`host_epochs`], for a reader who needs only the waits and the longest syncs.
pub fn host_waits(devices: &[Series], range: Range<Time>) -> impl Iterator<Item = HostEpoch> {
    in_steps(devices, range, |part, range| part.read_waits(range))
}

/// Waits and syncs are recorded for the whole host, but an answer about some devices holds only their paths.
pub(super) fn hide_paths_of_other_devices(devices: &[Series], record: &mut HostEpoch) {
    let Some(selection) = devices.first().map(Series::selection) else {
        return;
    };
    record.measures.hide_paths_unless(|device| match device {
        _ if selection.hides_paths => false,
        _ if selection.devices.is_empty() => true,
        Some(name) => devices
            .iter()
            .any(|series| series.device.name == name || series.device.label() == name),
        None => false,
    });
}

type ReadPart = fn(&dyn HostPart, Range<Time>) -> Vec<HostEpoch>;

fn in_steps(
    devices: &[Series],
    range: Range<Time>,
    read_part: ReadPart,
) -> impl Iterator<Item = HostEpoch> + Send {
    let start = devices.iter().map(|series| series.span.start).min().unwrap_or(Time::MAX);
    let end = devices.iter().map(|series| series.span.end).max().unwrap_or(Time::MIN);
    let length = devices.first().map_or(Span::DAY, |first| first.grid.epoch);
    let step = length.times((Span::DAY.0 / length.0).clamp(1, EPOCHS_AT_A_TIME));
    let end = end.min(range.end);
    let start = start.max(range.start);
    let steps = (start.floor(step).0..end.0).step_by(step.0 as usize).map(Time);
    steps.flat_map(move |from| read(devices, from.max(start)..end.min(from + step), read_part))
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
        hide_paths_of_other_devices(devices, &mut epoch);
        match epochs.entry(epoch.start) {
            Entry::Occupied(mut sum) => sum.get_mut().absorb(&epoch),
            Entry::Vacant(place) => _ = place.insert(epoch),
        }
    }
    epochs.into_values().collect()
}
