//! Keeps the watched devices in step with those of the host, which come, go and grow.

use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Result, ensure};
use blkheat_model::units::Bytes;

use super::Live;
use super::disk::{Disk, View, enter_side_by_side};
use super::host_samplers::Targets;
use super::shape::Budget;
use crate::host::Block;
use crate::host::blocks::Geometry;

/// 128 MiB of counters for one device.
const MAX_EXTENTS: u64 = 1 << 20;
/// Without a uevent, devices are listed after so many seconds, or after one for every few of them.
const LEAST_PATIENCE: usize = 5;
const DISKS_A_SECOND: usize = 4;

/// A device that is there now.
struct Present {
    block: Block,
    geometry: Geometry,
}

impl Present {
    fn of(block: Block) -> Option<Self> {
        let geometry = block.geometry()?;
        Some(Self { block, geometry })
    }

    /// Looks again for a named device that has gone.
    fn named(typed: &str) -> Option<Self> {
        // The folder of an unmounted file system would lead to its parent's device instead.
        if Path::new(typed).is_dir() {
            return None;
        }
        Self::of(Block::find(typed).ok()?)
    }
}

impl Live {
    /// The devices that should be watched now.
    fn wanted(&mut self) -> Vec<Present> {
        if self.named.is_empty() {
            return Block::all().into_iter().filter_map(Present::of).collect();
        }
        let mut wanted = Vec::new();
        for (block, typed) in self.named.iter_mut().zip(&self.options.devices) {
            if let Some(present) =
                block.take().and_then(Present::of).or_else(|| Present::named(typed))
            {
                *block = Some(present.block.clone());
                wanted.push(present);
            }
        }
        wanted
    }

    /// Starts to watch devices that have appeared, notes those that have gone, and follows their size. It
    /// returns why some cannot be watched.
    pub(super) fn follow_devices(&mut self) -> Vec<anyhow::Error> {
        let wanted = self.wanted();
        for view in self.disks.values_mut().flat_map(|disk| &mut disk.views) {
            view.present = false;
            view.rest.wake();
        }
        let budget = Budget::among(wanted.len());
        let mut failures = Vec::new();
        for Present { block, geometry } in wanted {
            if let Err(error) = self.follow(&block, geometry, budget) {
                failures.push(error.context(format!("cannot watch {}", block.name())));
            }
        }
        failures.extend(self.enter_disks());
        self.targets = Targets::among(self.device_names());
        self.seconds_unfollowed = 0;
        failures
    }

    /// Whether the host's devices should be listed again. That is costly where they are many, so it waits for a
    /// uevent. A few changes come without one, such as a partition that grows.
    pub(super) fn is_due_to_follow(&mut self) -> bool {
        self.seconds_unfollowed += 1;
        let patience = LEAST_PATIENCE.max(self.disks.len() / DISKS_A_SECOND);
        self.uevents.are_recent() || self.seconds_unfollowed >= patience
    }

    /// The paths of a multipath disk are hidden, and the kernel tells nobody when they change.
    pub(super) fn follow_paths(&mut self) -> Vec<anyhow::Error> {
        if self.disks.values().any(|disk| disk.multipath) {
            self.enter_disks()
        } else {
            Vec::new()
        }
    }

    /// Makes the probe find each disk under all its sequence numbers.
    fn enter_disks(&mut self) -> Vec<anyhow::Error> {
        let mut moved = Vec::new();
        for (&own, disk) in &mut self.disks {
            if let Some(sequences) = disk.new_sequences(own) {
                moved.push((disk, sequences));
            }
        }
        let failures = enter_side_by_side(moved, self.probe.tables_descriptor.as_fd());
        let earlier = std::mem::take(&mut self.own_sequences);
        for (&own, disk) in &self.disks {
            self.own_sequences
                .extend(disk.sequences.iter().map(|&sequence| (sequence, own)));
        }
        for gone in earlier.keys().filter(|old| !self.own_sequences.contains_key(old)) {
            self.probe.slots.release(*gone);
        }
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
        let view = View::new(block, geometry, extent, budget, &self.probe.kernel, &self.options)?;
        log::debug!("watching {} ({}) in extents of {extent}", view.device.name, geometry.capacity);
        let takes_bios = view.takes_bios;
        disk.place(position, view, &mut self.probe.tables)?;
        if takes_bios {
            self.probe.attach_to_bios()?;
        }
        Ok(())
    }

    pub(super) fn forget_vanished(&mut self) -> Result<()> {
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
}
