//! The running kernel as a source of one-second ticks.

mod btf;
mod cast;
mod collect;
mod deletions;
mod disk;
mod file_counts;
mod health_counts;
mod in_flight;
mod lacks;
mod mapping;
mod names;
mod own_shard;
mod probe;
mod processes;
mod reuse_counts;
mod rings;
mod shape;
mod snoop;
mod table;
#[cfg(test)]
mod tests;
mod vitals;

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::AsFd;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use blkheat_model::epoch::{Epoch, Health, ProcessLoad};
use blkheat_model::remedy::explain;
use blkheat_model::sorted::sum_neighbours;
use blkheat_model::units::Bytes;
use blkheat_probe::layout::in_flight::Entry;
use blkheat_probe::layout::table_key;

use self::disk::{Disk, View};
use self::in_flight::Snapshot;
use self::probe::Probe;
use self::processes::Processes;
use self::shape::Budget;
use crate::host::Block;
use crate::host::blocks::Geometry;
use crate::host::cgroups::Tenants;
use crate::host::throttles::Throttles;
use crate::pipeline::{Alarm, Moment, Ticker};

pub use self::lacks::{Lack, Measure};
pub use self::snoop::{Snoop, SnoopFilter, SnoopedRequest};

/// 128 MiB of counters for one device.
const MAX_EXTENTS: u64 = 1 << 20;

#[derive(Clone, Debug, Default)]
pub struct LiveOptions {
    /// As people type them. With none, every real device.
    pub devices: Vec<String>,
    pub extent: Option<Bytes>,
    pub processes: bool,
    pub files: bool,
    /// The sizes of block whose reuse is followed, the smallest first.
    pub reuse_blocks: Vec<Bytes>,
    /// Makes the probe send single requests instead of counting them.
    pub snoop: Option<SnoopFilter>,
}

/// The attached probe and the devices that it watches. Dropping it detaches the probe.
pub struct Live {
    options: LiveOptions,
    probe: Probe,
    /// What each of the named devices is now.
    named: Vec<Option<Block>>,
    /// By sequence number.
    disks: BTreeMap<u64, Disk>,
    tenants: Tenants,
    throttles: Throttles,
    complaints: BTreeSet<String>,
    attached: Option<Instant>,
}

impl Live {
    /// Loads the probe and starts to watch. A named device that cannot be watched is an error.
    pub fn attach(options: LiveOptions) -> Result<Self> {
        let named = options
            .devices
            .iter()
            .map(|typed| Block::find(typed).map(Some))
            .collect::<Result<_>>()?;
        let mut live = Self {
            probe: Probe::load(&options)?,
            options,
            named,
            disks: BTreeMap::new(),
            tenants: Tenants::new(),
            throttles: Throttles::default(),
            complaints: BTreeSet::new(),
            attached: None,
        };
        live.warn_of_lacks();
        let failures = live.follow_devices();
        if !live.named.is_empty() || live.disks.values().all(|disk| disk.views.is_empty()) {
            failures.into_iter().next().map_or(Ok(()), Err)?;
        }
        live.probe.attach()?;
        live.attached = Some(Instant::now());
        Ok(live)
    }

    /// Loads the probe and lets it go again, to see whether this host accepts it. It returns what cannot be measured.
    pub fn trial() -> Result<Vec<Lack>> {
        let mut probe = Probe::load(&LiveOptions {
            processes: true,
            files: true,
            ..LiveOptions::default()
        })?;
        probe.attach()?;
        Ok(probe.kernel.lacks)
    }

    fn warn_of_lacks(&self) {
        let is_wanted = |lack: &&Lack| match lack.measure {
            Measure::Files => self.options.files,
            Measure::Processes => self.options.processes || self.options.snoop.is_some(),
            _ => true,
        };
        for lack in self.probe.kernel.lacks.iter().filter(is_wanted) {
            log::warn!("{lack}");
        }
    }

    /// The devices that should be watched now, which may have come, gone or grown since the last
    /// tick.
    fn wanted(&mut self) -> Vec<(Block, Geometry)> {
        let measured = |block: Block| block.geometry().map(|geometry| (block, geometry));
        if self.named.is_empty() {
            return Block::all().into_iter().filter_map(measured).collect();
        }
        let named = self.named.iter_mut().zip(&self.options.devices);
        named
            .filter_map(|(block, typed)| {
                // The folder of an unmounted file system would lead to its parent's device instead.
                let again =
                    || Block::find(typed).ok().filter(|_| !std::path::Path::new(typed).is_dir());
                let found = block.take().and_then(measured).or_else(|| again().and_then(measured));
                *block = found.as_ref().map(|(block, _)| block.clone());
                found
            })
            .collect()
    }

    /// Starts to watch devices that have appeared, notes those that have gone, and follows their size.
    fn follow_devices(&mut self) -> Vec<anyhow::Error> {
        let wanted = self.wanted();
        for view in self.disks.values_mut().flat_map(|disk| &mut disk.views) {
            view.present = false;
        }
        let budget = Budget::among(wanted.len());
        let follow = |(block, geometry): (Block, Geometry)| {
            self.follow(&block, geometry, budget)
                .with_context(|| format!("cannot watch {}", block.name()))
                .err()
        };
        let mut failures: Vec<_> = wanted.into_iter().filter_map(follow).collect();
        let moved = self
            .disks
            .iter_mut()
            .filter_map(|(&own, disk)| disk.new_sequences(own).map(|sequences| (disk, sequences)));
        failures.extend(disk::enter_side_by_side(
            moved.collect(),
            self.probe.tables_descriptor.as_fd(),
        ));
        self.probe.watch(self.disks.values().flat_map(|disk| {
            let takes_bios = disk.views.iter().any(|view| view.takes_bios);
            disk.sequences.iter().map(move |&sequence| (sequence, takes_bios))
        }));
        failures
    }

    fn follow(&mut self, block: &Block, geometry: Geometry, budget: Budget) -> Result<()> {
        let disk = self.disks.entry(geometry.disk_sequence);
        let disk = disk.or_insert_with(|| Disk::new(block));

        let position = disk
            .views
            .iter()
            .position(|view| !view.gone && view.geometry.start == geometry.start);
        let known = position.map(|position| &mut disk.views[position]);
        let extent = known.as_ref().map(|view| view.grid.extent).or(self.options.extent);
        if let Some(view) = known {
            view.present = true;
            if view.geometry == geometry {
                return Ok(());
            }
        }
        let extent = extent.unwrap_or_else(|| budget.extent_for(geometry.capacity));
        ensure!(
            geometry.capacity.0.div_ceil(extent.0) <= MAX_EXTENTS,
            "{} makes too many extents of {extent}; give --extent {} or more",
            geometry.capacity,
            Bytes(geometry.capacity.0.div_ceil(MAX_EXTENTS).next_power_of_two()).as_flag()
        );
        let view = View::new(
            block,
            geometry,
            extent,
            budget,
            &self.probe.kernel,
            &self.options.reuse_blocks,
        )?;
        log::debug!("watching {} ({}) in extents of {extent}", view.device.name, geometry.capacity);
        let takes_bios = view.takes_bios;
        disk.place(position, view, &mut self.probe.tables)?;
        if takes_bios {
            self.probe.attach_to_bios()
        } else {
            Ok(())
        }
    }

    fn complain_once(&mut self, error: &anyhow::Error) {
        if self.complaints.insert(error.to_string()) {
            log::warn!("{}", explain(error));
        }
    }

    /// Takes everything that was counted since the last tick.
    fn drain(&mut self, moment: Moment) -> Vec<Epoch> {
        self.tenants.next_tick();
        self.collect();
        let in_flight = Snapshot::of(&self.probe.in_flight);
        let read = |processes: &mut Processes| processes.read(&mut self.tenants);
        let mut processes = self.probe.processes.as_mut().map(read).unwrap_or_default();
        let skipped = self.probe.newly_skipped_bios();
        let mut ticks = Vec::new();
        for (&own_sequence, disk) in &mut self.disks {
            let first = ticks.len();
            for (position, view) in disk.views.iter_mut().enumerate().filter(|(_, view)| !view.gone)
            {
                let idle =
                    Epoch::idle(view.device.clone(), view.grid, moment.second, moment.observed);
                let mut tick = idle.clone();
                let unnamed = view.table.drain(&mut tick, &mut self.tenants);
                if let Some(mut table) = view.replaced.take() {
                    let mut rest = Epoch { observed: Default::default(), ..idle };
                    table.drain(&mut rest, &mut self.tenants);
                    tick.absorb(rest);
                }
                if self.probe.names_files {
                    view.files.drain(
                        &mut tick,
                        &self.probe.names,
                        &mut self.tenants,
                        moment.is_last,
                    );
                }
                view.reuse.drain(&mut tick, moment.is_last);
                // The entry of a request holds its end, and that of a bio its start.
                let last_sector =
                    |entry: &Entry| entry.sector.saturating_sub((!view.takes_bios).into());
                let pending = in_flight.pending(|entry| {
                    disk.sequences.contains(&entry.disk)
                        && view.offset_at(last_sector(entry)).is_some()
                });
                let (occupancy, waiting) =
                    view.vitals.look(pending, view.health.completions, &mut self.tenants);
                tick.health = Health {
                    occupancy,
                    waiting: Some(waiting),
                    stack: view.stack.look(),
                    ..view.health.take(moment.second)
                };
                // The kernel does not say whose bio it skipped, so every such device that was busy is told.
                if view.takes_bios && !tick.cells.is_empty() {
                    tick.events.lost += skipped;
                }
                tick.processes =
                    processes.remove(&table_key(own_sequence, position as u64)).unwrap_or_default();
                tick.processes.sort_by(ProcessLoad::order);
                sum_neighbours(
                    &mut tick.processes,
                    |left, right| left.order(right).is_eq(),
                    ProcessLoad::add,
                );
                if unnamed > 0 {
                    log::warn!(
                        "too many processes: {unnamed} bios on {} have none named",
                        view.device.name
                    );
                }
                ticks.push(tick);
            }
            let is_busy = ticks[first..].iter().any(|tick| !tick.cells.is_empty());
            let was_busy = std::mem::replace(&mut disk.was_busy, is_busy);
            if (moment.is_last || was_busy && !is_busy) && disk.takes_requests {
                let unfinished =
                    in_flight::unfinished(&self.probe.in_flight, &disk.block, own_sequence);
                for tick in ticks[first..].iter_mut() {
                    tick.events.lost += unfinished;
                }
            }
        }
        ticks
    }

    fn add_limits(&mut self, ticks: &mut [Epoch]) {
        let limits = self.throttles.read(&self.tenants);
        for disk in self.disks.values().filter(|_| !limits.is_empty()) {
            // A limit is set on a whole disk, and binds each of its partitions.
            let Some(limits) = disk.block.number().and_then(|number| limits.get(&number)) else {
                continue;
            };
            for tick in ticks
                .iter_mut()
                .filter(|tick| disk.views.iter().any(|view| view.device.is(&tick.device)))
            {
                tick.health.limits = limits.clone();
            }
        }
    }

    fn forget_vanished(&mut self) -> Result<()> {
        for disk in self.disks.values_mut() {
            for view in disk.views.iter_mut().filter(|view| !view.present && !view.gone) {
                log::info!("{} has gone", view.device.name);
                view.gone = true;
            }
            if disk.views.iter().all(|view| view.gone) {
                disk.enter_under(Vec::new(), &mut self.probe.tables)?;
                disk.views.clear();
            }
        }
        self.disks.retain(|_, disk| !disk.views.is_empty());
        Ok(())
    }

    pub fn device_names(&self) -> Vec<String> {
        self.disks
            .values()
            .flat_map(|disk| &disk.views)
            .map(|view| view.device.name.clone())
            .collect()
    }
}

impl Ticker for Live {
    fn counts_since(&self) -> Option<Instant> {
        self.attached
    }

    fn alarm(&self) -> Result<Option<Alarm>> {
        self.probe.names.alarm().map(Some)
    }

    fn collect(&mut self) {
        self.empty_rings();
    }

    fn tick(&mut self, moment: Moment) -> Vec<Epoch> {
        self.probe.forward_diagnostics();
        let known = self.disks.values().flat_map(|disk| &disk.views).filter(|view| !view.gone);
        let known: Vec<_> = known.map(|view| view.device.clone()).collect();
        let mut failures = self.follow_devices();
        let mut ticks = self.drain(moment);
        self.add_limits(&mut ticks);
        // A device that has only just appeared was not watched during this second.
        ticks.retain(|tick| {
            !tick.cells.is_empty() || known.iter().any(|device| device.is(&tick.device))
        });
        failures.extend(self.forget_vanished().err());
        if self.probe.names_files {
            failures.extend(self.probe.names.next_tick().err());
        }
        for failure in failures.iter() {
            self.complain_once(failure);
        }
        ticks
    }
}
