//! Tells the probe what share of each disk's requests to sample in the next second.

use blkheat_model::epoch::{ByDirection, Epoch};
use blkheat_model::units::Span;
use blkheat_probe::pace::Pace;

use super::Live;
use super::disk::Disk;
use super::pacing::{self, DiskLoad};

/// The rates of a shorter tick are mostly chance.
const SHORTEST_TICK: Span = Span(50_000);

/// Of a disk's ticks, those that hold each of its requests once.
fn apart<'a>(disk: &Disk, ticks: &'a [Epoch]) -> &'a [Epoch] {
    let mut watched = disk.views.iter().filter(|view| !view.gone);
    match watched.position(|view| view.geometry.start.is_none()) {
        Some(whole) => &ticks[whole..=whole],
        None => ticks,
    }
}

impl Live {
    /// `ticks` are in the order of the disks and their views.
    pub(super) fn set_sampling_rates(&mut self, mut ticks: &[Epoch]) {
        if ticks.first().is_some_and(|tick| tick.observed < SHORTEST_TICK) {
            return;
        }
        let slots = &self.probe.slots;
        let mut busy = Vec::new();
        let mut loads = Vec::new();
        for disk in self.disks.values_mut() {
            let own = ticks.split_off(..disk.watched().count()).unwrap_or_default();
            if own.iter().all(|tick| tick.cells.is_empty()) {
                disk.set_paces(ByDirection::from_fn(|_| Pace::FULL), slots);
                continue;
            }
            loads.push(DiskLoad::of(apart(disk, own).iter(), !disk.sees_requests()));
            busy.push(disk);
        }
        for (disk, paces) in busy.into_iter().zip(pacing::paces(&loads, self.options.budget)) {
            disk.set_paces(paces, slots);
        }
    }
}
