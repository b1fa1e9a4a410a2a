//! Sets the probe up for the next second, so that a busy host pays little: it samples, and it may drop a hook.

use anyhow::Result;
use blkheat_model::epoch::{ByDirection, Epoch, Stage};
use blkheat_model::units::Span;
use blkheat_probe::pace::Pace;

use super::Live;
use super::disk::Disk;
use super::pacing::{self, DiskLoad};
use super::slots::Slots;
use super::stamps::{self, Stamps};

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

fn judge_stamps(disk: &mut Disk, ticks: &[Epoch], slots: &Slots, has_hook: bool) {
    let requests = ticks.iter().map(Epoch::requests).sum();
    disk.stamps = if has_hook {
        let bad = disk.sequences.iter().map(|&sequence| slots.take_bad_stamps(sequence)).sum();
        Stamps::tried(requests, bad)
    } else {
        let timed = |tick: &Epoch| tick.latencies.select(Stage::Device, None).count();
        disk.stamps
            .relied_on(requests, requests.saturating_sub(ticks.iter().map(timed).sum()))
    };
}

impl Live {
    /// `ticks` are in the order of the disks and their views.
    pub(super) fn economise(&mut self, mut ticks: &[Epoch]) -> Result<()> {
        if ticks.first().is_some_and(|tick| tick.observed < SHORTEST_TICK) {
            return Ok(());
        }
        let has_hook = self.probe.sees_starts();
        let slots = &self.probe.slots;
        let mut busy = Vec::new();
        let mut loads = Vec::new();
        for disk in self.disks.values_mut() {
            let own = ticks.split_off(..disk.watched().count()).unwrap_or_default();
            if own.iter().all(|tick| tick.cells.is_empty()) {
                disk.set_paces(ByDirection::from_fn(|_| Pace::FULL), slots);
                continue;
            }
            let own = apart(disk, own);
            if disk.sees_requests() {
                judge_stamps(disk, own, slots, has_hook);
            }
            loads.push(DiskLoad::of(own.iter(), !disk.sees_requests()));
            busy.push(disk);
        }
        let mut samples_requests = false;
        for (disk, paces) in busy.into_iter().zip(pacing::paces(&loads, self.options.budget)) {
            disk.set_paces(paces, slots);
            samples_requests |= disk.is_sampled && disk.sees_requests();
        }

        let of_all_disks = self.disks.values().map(|disk| disk.stamps);
        if samples_requests && stamps::suffice(of_all_disks, self.seconds_on_stamps) {
            self.seconds_on_stamps += 1;
            let sequences = self.disks.values().flat_map(|disk| &disk.sequences);
            self.probe.rely_on_stamps(sequences.copied())
        } else {
            self.seconds_on_stamps = 0;
            self.probe.see_starts()
        }
    }
}
