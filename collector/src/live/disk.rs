//! The tables of one disk: its own, and those of any partitions that are watched.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use aya::maps::{HashOfMaps, Map, MapData};
use blkheat_model::epoch::{ByDirection, Device, Grid};
use blkheat_model::units::{Bytes, Sectors, Span};
use blkheat_probe::layout::{MAX_VIEWS, config, table_key};
use blkheat_probe::pace::Pace;
use blkheat_probe::record::Access;

use super::LiveOptions;
use super::actors::Actors;
use super::file_counts::FileCounts;
use super::kernel_layout::{KernelLayout, has_field_now};
use super::lacks::Ability;
use super::rest::Rest;
use super::reuse_counts::ReuseCounts;
use super::ring_counts::RingCounts;
use super::samplers::Samplers;
use super::shape::Budget;
use super::slots::Slots;

use super::table::Table;
use super::weighing::{Weighing, direction_of};
use crate::host::Block;
use crate::host::blocks::Geometry;

/// One watched device on a disk: the disk itself, or one of its partitions.
pub(super) struct View {
    pub geometry: Geometry,
    pub device: Arc<Device>,
    pub grid: Grid,
    pub table: Table,
    /// The table that this one replaced, until its last counts are taken.
    pub replaced: Option<Table>,
    pub counts: RingCounts,
    pub weighing: Weighing,

    pub rest: Rest,
    pub files: FileCounts,
    /// `None` where processes are not known.
    pub actors: Option<Actors>,
    pub samplers: Samplers,
    pub reuse: ReuseCounts,
    pub takes_bios: bool,
    /// Whether its requests carry the name of whoever happened to send them, and not that of whoever caused them.
    pub hides_makers: bool,
    /// A removed partition keeps its place in the chain of views until a new one needs it.
    pub present: bool,
    pub gone: bool,
}

/// Until md came to clone every bio, these levels handed theirs down and never saw them end.
fn loses_bios(block: &Block) -> bool {
    let level = block.disk().text("md/level");
    matches!(level.as_deref(), Some("linear" | "faulty")) && !has_field_now("md_io_clone.orig_bio")
}

impl View {
    pub fn new(
        block: &Block,
        geometry: Geometry,
        extent: Bytes,
        budget: Budget,
        kernel: &KernelLayout,
        options: &LiveOptions,
    ) -> Result<Self> {
        let takes_bios = block.takes_bios();
        ensure!(
            !takes_bios || kernel.gives(Ability::MappedDevices),
            "this kernel does not show its bios; name a disk below it"
        );
        let hides_completions = block.hides_completions()
            || loses_bios(block)
            || takes_bios && !kernel.gives(Ability::MappedDeviceTime);
        let zfs_caveat = block.zfs_caveat().inspect(|caveat| log::warn!("{caveat}"));
        let flags = u64::from(takes_bios) * config::TAKES_BIOS
            + u64::from(hides_completions) * config::NO_COMPLETIONS;
        let knows_processes = options.processes
            && kernel.gives(Ability::Processes)
            && zfs_caveat.is_none()
            && !hides_completions;
        let mut device = block.describe(geometry.capacity);
        if !options.files {
            device.hide_paths();
        }
        Ok(Self {
            table: Table::new(geometry, extent, flags, budget)?,
            device: device.into(),
            grid: Grid { extent, epoch: Span::SECOND },
            geometry,
            replaced: None,
            counts: RingCounts::new(budget.cgroups()),
            weighing: Weighing::default(),

            rest: Rest::default(),
            files: FileCounts::new(),
            actors: knows_processes.then(Actors::new),
            samplers: Samplers::new(block),
            reuse: ReuseCounts::new(if budget.is_tight {
                &[]
            } else {
                &options.reuse_blocks
            }),
            takes_bios,
            hides_makers: zfs_caveat.is_some(),
            present: true,
            gone: false,
        })
    }

    /// A device that has only changed its size keeps all that has been counted.
    fn give_way_to(&mut self, new: Self, is_same_device: bool) {
        if is_same_device {
            self.replaced = Some(std::mem::replace(&mut self.table, new.table));
            self.device = new.device;
            self.geometry = new.geometry;
        } else {
            *self = new;
        }
    }

    /// Counts a plain read or write.
    #[inline(always)]
    pub fn count_transfer(&mut self, access: &Access, offset: Bytes) {
        self.counts
            .count(self.grid.extent_at(offset), direction_of(access), &access.transfer);
        self.reuse.count(access, offset);
    }

    /// Where on this device an access to its disk begins, if it does so on this device.
    #[inline]
    pub fn offset_of(&self, access: &Access) -> Option<Bytes> {
        self.offset_at(access.transfer.sector)
    }

    /// A flush has no position, so it concerns every partition.
    pub fn concerns(&self, access: &Access) -> bool {
        access.transfer.bytes == 0 || self.offset_of(access).is_some()
    }

    #[inline]
    pub fn offset_at(&self, sector: u64) -> Option<Bytes> {
        match self.geometry.start {
            None => Some(Sectors(sector).bytes()),
            Some(start) => Some(Sectors(sector.checked_sub(start.0)?).bytes())
                .filter(|offset| *offset < self.geometry.capacity),
        }
    }
}

pub(super) struct Disk {
    pub block: Block,
    /// `major:minor`.
    pub number: String,
    /// The sequence numbers under which the tables are entered: the disk's own, and those of any paths.
    pub sequences: Vec<u64>,
    pub multipath: bool,
    pub takes_requests: bool,
    /// In the last tick.
    pub was_busy: bool,
    /// In the coming second.
    pub is_sampled: bool,

    pub views: Vec<View>,
}

type Tables = HashOfMaps<MapData, u64>;

/// The kernel takes tens of milliseconds for each table that is entered, and waits for many as long as for one.
pub(super) fn enter_side_by_side(
    mut wanted: Vec<(&mut Disk, Vec<u64>)>,
    tables: BorrowedFd<'_>,
) -> Vec<anyhow::Error> {
    const MOST_THREADS: usize = 64;
    let enter = |share: &mut [(&mut Disk, Vec<u64>)]| {
        let handle = MapData::from_fd(tables.try_clone_to_owned()?)?;
        let mut tables = Map::HashOfMaps(handle).try_into()?;
        share.iter_mut().try_for_each(|(disk, sequences)| {
            disk.enter_under(std::mem::take(sequences), &mut tables)
                .with_context(|| format!("cannot watch {}", disk.block.name()))
        })
    };
    let each = wanted.len().div_ceil(MOST_THREADS).max(1);
    std::thread::scope(|scope| {
        let threads: Vec<_> = wanted
            .chunks_mut(each)
            .map(|share| std::thread::Builder::new().spawn_scoped(scope, || enter(share)))
            .collect();
        let outcomes = threads
            .into_iter()
            .map(|thread| thread?.join().map_err(|_| anyhow!("a thread failed"))?);
        outcomes.filter_map(Result::err).collect()
    })
}

impl Disk {
    /// The disk that `block` is, or lies on.
    pub fn new(block: &Block) -> Self {
        let multipath = block.is_multipath_head();
        Self {
            block: block.disk(),
            number: block.disk().number().unwrap_or_default(),
            sequences: Vec::new(),
            multipath,
            takes_requests: !multipath && !block.takes_bios(),
            was_busy: false,
            is_sampled: false,

            views: Vec::new(),
        }
    }

    /// Whether the probe sees requests for it, on itself or on its paths.
    pub fn sees_requests(&self) -> bool {
        self.takes_requests || self.multipath
    }

    pub fn set_paces(&mut self, paces: ByDirection<Pace>, slots: &Slots) {
        let is_sampled = paces.iter().any(|pace| *pace != Pace::FULL);
        for actors in self.views.iter_mut().flat_map(|view| &mut view.actors) {
            actors.is_sampled = is_sampled;
        }
        if std::mem::replace(&mut self.is_sampled, is_sampled) || is_sampled {
            for &sequence in &self.sequences {
                slots.set_paces(sequence, paces);
            }
        }
    }

    /// The views that have not gone, each with its position among all.
    pub fn watched(&mut self) -> impl Iterator<Item = (u64, &mut View)> {
        (0..).zip(&mut self.views).filter(|(_, view)| !view.gone)
    }

    /// The sequence numbers that its tables belong under, if they are not there. Bios are submitted to a multipath
    /// head, and its requests go to the paths.
    pub fn new_sequences(&self, own: u64) -> Option<Vec<u64>> {
        let mut sequences = if self.multipath {
            self.block.path_sequences()
        } else {
            Vec::new()
        };
        sequences.push(own);
        (sequences != self.sequences && self.views.iter().any(|view| view.present))
            .then_some(sequences)
    }

    /// Makes the probe find this disk's tables under exactly these sequence numbers.
    pub fn enter_under(&mut self, sequences: Vec<u64>, tables: &mut Tables) -> Result<()> {
        for (position, view) in self.views.iter().enumerate() {
            for &old in self.sequences.iter().filter(|old| !sequences.contains(old)) {
                tables.remove(&table_key(old, position as u64))?;
            }
            for &new in sequences.iter().filter(|new| !self.sequences.contains(new)) {
                tables.insert(table_key(new, position as u64), view.table.map(), 0)?;
            }
        }
        self.sequences = sequences;
        Ok(())
    }

    /// Adds a view, or replaces the one at `position`. The kernel returns from a replacement only
    /// when no program uses the old table any more, so that table's counts are final.
    pub fn place(
        &mut self,
        position: Option<usize>,
        view: View,
        tables: &mut Tables,
    ) -> Result<()> {
        let free = self.views.iter().position(|view| view.gone).unwrap_or(self.views.len());
        let slot = position.unwrap_or(free);
        ensure!(
            (slot as u64) < MAX_VIEWS,
            "at most {MAX_VIEWS} partitions of one disk can be watched; name the disk"
        );
        if slot + 1 < self.views.len() {
            view.table.announce_next_view();
        }
        for &sequence in &self.sequences {
            tables.insert(table_key(sequence, slot as u64), view.table.map(), 0)?;
        }
        if slot == self.views.len() {
            if let Some(last) = self.views.last() {
                last.table.announce_next_view();
            }
            self.views.push(view);
        } else {
            self.views[slot].give_way_to(view, position.is_some());
        }
        Ok(())
    }
}
