//! Turns all that was counted in a second into one tick for each device.

use blkheat_model::epoch::{Epoch, ProcessLoad};

use blkheat_probe::layout::table_key;
use rustc_hash::FxHashMap;

use super::Live;
use super::actors::{Parents, Slept};
use super::disk::{Disk, View};
use super::in_flight::{self, Pending, Snapshot};
use super::probe::Probe;

use super::samplers::Look;
use crate::host::cgroups::Tenants;
use crate::pipeline::Moment;

/// A tenant that uses this share of a limit waits for the limit more than for the device.
const HELD_BACK_FROM: f64 = 0.75;

/// The cells, tenants and files of one device.
fn counts_of(view: &mut View, moment: Moment, probe: &Probe, tenants: &mut Tenants) -> Epoch {
    let mut tick = Epoch::idle(view.device.clone(), view.grid, moment.second, moment.observed);
    view.counts.drain(&mut tick, tenants);
    let unnamed = view.table.drain(&mut tick, tenants);
    if unnamed > 0 {
        log::warn!("too many processes: {unnamed} bios on {} have none named", view.device.name);
    }
    if let Some(mut table) = view.replaced.take() {
        table.drain(&mut tick, tenants);
    }
    if probe.names_files {
        view.files
            .drain(&mut tick, &view.weighing, &probe.names, tenants, moment.is_last);
    }
    tick
}

/// What is in flight on a device whose disk has these sequence numbers.
fn pending_on(view: &View, sequences: &[u64], in_flight: &Snapshot) -> Pending {
    // The entry of a request holds its end, and that of a bio its start.
    let back = u64::from(!view.takes_bios);
    in_flight.pending(|entry| {
        sequences.contains(&entry.disk)
            && view.offset_at(entry.sector.saturating_sub(back)).is_some()
    })
}

/// The positions of a device and of all that it is built from.
fn at_or_below(ticks: &[Epoch], device: &str) -> Vec<usize> {
    let mut found = Vec::new();
    let mut wanted = vec![device];
    while let Some(name) = wanted.pop() {
        if let Some(position) = ticks.iter().position(|tick| tick.device.name == name)
            && !found.contains(&position)
        {
            found.push(position);
            let health = &ticks[position].health;
            wanted.push(&health.setup().disk);
            wanted.extend(
                health.stack().members.iter().flat_map(|member| [&*member.name, &*member.disk]),
            );
        }
    }
    found
}

impl Live {
    /// Takes everything that was counted since the last tick.
    pub(super) fn take_ticks(&mut self, moment: Moment) -> Vec<Epoch> {
        self.tenants.next_tick();
        let (samplers, mut naming) = self.samplers();
        let slept = samplers.take_slept(&mut naming);
        self.empty_rings();
        let mut ticks = self.take_counts(moment);
        // Only the counts tell which cgroups were busy, and so whose limits are to be read.
        self.add_health(&mut ticks, moment);
        self.add_queueing(&mut ticks, &slept);
        self.host_samplers.note_readers(&ticks);
        ticks
    }

    fn take_counts(&mut self, moment: Moment) -> Vec<Epoch> {
        let mut processes = match &mut self.probe.processes {
            Some(processes) => processes.read(&mut self.tenants),
            None => Default::default(),
        };
        let mut writers = match &mut self.probe.processes {
            Some(processes) => processes.writers(&mut self.probe.names, &mut self.tenants),
            None => Default::default(),
        };
        let skipped = self.probe.newly_skipped_bios();
        let mut ticks = Vec::with_capacity(self.disks.len());
        for (&sequence, disk) in &mut self.disks {
            let first = ticks.len();
            let is_sampled = disk.is_sampled;
            for (position, view) in disk.watched() {
                let mut tick = counts_of(view, moment, &self.probe, &mut self.tenants);
                view.reuse.drain(&mut tick, self.options.budget, is_sampled, moment.is_last);
                tick.processes =
                    processes.remove(&table_key(sequence, position)).unwrap_or_default();
                ProcessLoad::put_in_order(&mut tick.processes);
                ProcessLoad::bound(&mut tick.processes);
                if !view.hides_makers
                    && let Some(writeback) = &mut self.host_samplers.writeback
                {
                    for mut writer in
                        writers.remove(&table_key(sequence, position)).unwrap_or_default()
                    {
                        writer.target.device = Some(view.device.name.as_str().into());
                        writeback.rows.push(writer);
                    }
                }
                // The kernel does not say whose bio it skipped, so every such device that was busy is told.
                if view.takes_bios && !tick.cells.is_empty() {
                    tick.events.lost += skipped;
                }
                ticks.push(tick);
            }
            let is_busy = ticks[first..].iter().any(|tick| !tick.cells.is_empty());
            let has_fallen_idle = std::mem::replace(&mut disk.was_busy, is_busy) && !is_busy;
            if disk.takes_requests && (has_fallen_idle || moment.is_last) {
                let unfinished =
                    in_flight::unfinished(&self.probe.in_flight, &disk.block, sequence);
                for tick in &mut ticks[first..] {
                    tick.events.lost += unfinished;
                }
            }
            for ((_, view), tick) in disk.watched().zip(&mut ticks[first..]) {
                if view.hides_makers {
                    tick.forget_makers();
                }
            }
        }
        ticks
    }

    /// A thread that waits for a device also waits for those below it.
    fn add_queueing(&mut self, ticks: &mut [Epoch], slept: &[Slept]) {
        let mut views: Vec<_> =
            self.disks.values_mut().flat_map(Disk::watched).map(|(_, view)| view).collect();
        let mut positions = FxHashMap::default();
        for sleep in slept {
            for &position in &*positions
                .entry(&sleep.device)
                .or_insert_with(|| at_or_below(ticks, &sleep.device))
            {
                if let Some(actors) = &mut views[position].actors {
                    actors.note(sleep);
                }
            }
        }
        let (now_ns, mut parents) = (in_flight::monotonic_ns(), Parents::default());
        for (view, tick) in views.into_iter().zip(ticks) {
            if let Some(actors) = &mut view.actors {
                tick.health.queueing =
                    actors.take(now_ns, &mut self.probe.names, &mut self.tenants, &mut parents);
            }
        }
    }

    /// `ticks` are in the order of the disks and their views.
    fn add_health(&mut self, ticks: &mut [Epoch], moment: Moment) {
        let mut limits_by_disk = self.throttles.read(&self.tenants);
        let in_flight = Snapshot::of(&self.probe.in_flight);
        let mut trimmers = match &mut self.probe.processes {
            Some(processes) => processes.trimmers(&mut self.tenants),
            None => Default::default(),
        };
        self.turns.next_second();
        let mut ticks = ticks.iter_mut();
        for (&sequence, disk) in &mut self.disks {
            let limits = limits_by_disk.remove(&disk.number).unwrap_or_default();

            let watched = (0..).zip(&mut disk.views).filter(|(_, view)| !view.gone);
            for ((position, view), tick) in watched.zip(&mut ticks) {
                let pending = pending_on(view, &disk.sequences, &in_flight);
                let waits = self.host_samplers.waits.as_ref();
                let stuck = waits.and_then(|waits| waits.stuck.get(&*view.device.name));
                let trimmers = trimmers.remove(&table_key(sequence, position));
                let is_stirring = pending.requests > 0
                    || stuck.is_some()
                    || trimmers.is_some()
                    || !limits.is_empty();
                if view.rest.goes_on(tick, is_stirring, &mut self.turns) {
                    view.samplers.pass();
                    view.rest.repeat(tick);
                    continue;
                }
                tick.health = view.samplers.take(Look {
                    second: moment.second,
                    pending,
                    limits: &limits,
                    trimmers,
                    mounts: &self.probe.names.mounts,
                    is_brief: self.options.is_brief,
                    stuck,
                    tenants: &mut self.tenants,
                });
                view.weighing.finish(&mut tick.health);
                if view.hides_makers {
                    tick.health.forget_makers();
                }
                if !self.options.files {
                    tick.health.hide_paths();
                }
                view.rest.note(tick);
                if let Some(waits) = &mut self.host_samplers.waits {
                    for limit in
                        limits.iter().filter(|limit| limit.greatest_use() >= HELD_BACK_FROM)
                    {
                        waits.blame_limit(&view.device.name, &limit.tenant);
                    }
                }
            }
        }
    }
}
