//! The closed epoch: what every source yields, and all that anything after a source sees.
//!
//! Epochs of one device can be added up and moved to a coarser grid without losing a request, so a
//! one-second tick, a stored minute and a column of the screen are all the same kind of value.

/// Adds each named count of one value to the same count of another. The sums saturate, since a count may
/// come from a damaged file.
macro_rules! add_fields {
    ($sum:ident, $more:ident: $($field:ident),+) => {
        $($sum.$field = $sum.$field.saturating_add($more.$field);)+
    };
}

mod binning;
mod cell;
pub mod codec;
mod coverage;
mod device;
mod direction;
mod distances;
mod epocher;
mod events;
mod file_tally;
mod files;
mod grid;
mod health;
mod histogram;
mod host;
mod measured;
mod notable;
mod purpose;
mod reuse;
mod snapshot;
mod tally;
mod tenant;

use std::ops::Range;
use std::sync::Arc;

pub use self::binning::{Request, bin};
pub use self::cell::{Cell, Flow, Lead, SizeMix};
pub use self::coverage::{Coverage, GapFinder, Gaps, Measure, Partial};
pub use self::device::{Device, DeviceKey, Origin, without_path};
pub use self::direction::{ByDirection, Direction};
pub use self::distances::Distances;
pub use self::epocher::{Epocher, HostEpocher};
pub use self::events::Events;
pub use self::file_tally::FileTally;
pub use self::files::{FileExtent, FileFlow, FileKind, FileLoad, FileName, Files};
pub use self::grid::Grid;
pub use self::health::*;
pub use self::histogram::{Histogram, Latencies, Percentiles, Stage};
pub use self::host::*;
pub use self::measured::Measured;
pub use self::notable::{Notable, Operation};
pub use self::purpose::{Purpose, PurposeMix};
pub use self::reuse::Reuse;
pub use self::snapshot::Snapshot;
pub use self::tally::Tally;
pub use self::tenant::{ProcessLoad, TenantFlow, TenantLoad};
use crate::sorted::{add_sorted, merge_sorted, sum_neighbours};
use crate::units::{EpochNumber, Extent, Span, Time};

/// One device in one epoch. A one-second tick is an epoch too.
#[derive(Clone, Debug, PartialEq)]
pub struct Epoch {
    pub device: Arc<Device>,
    pub grid: Grid,
    pub start: Time,
    /// How long the device was watched. Rates divide by this, not by the epoch's length.
    pub observed: Span,
    /// How much of that time lacks each measure.
    pub gaps: Gaps,
    /// The cells that saw a request, by extent.
    pub cells: Vec<Cell>,
    pub events: Events,
    pub latencies: Latencies,
    /// By cgroup.
    pub tenants: Vec<TenantLoad>,
    pub processes: Vec<ProcessLoad>,
    pub files: Files,
    pub health: Health,
    /// One for each size of block that was followed, the smallest first.
    pub reuse: Vec<Reuse>,
}

impl Epoch {
    /// An epoch that was watched and saw nothing.
    pub fn idle(device: Arc<Device>, grid: Grid, start: Time, observed: Span) -> Self {
        Self {
            device,
            grid,
            start,
            observed,
            gaps: Gaps::default(),
            cells: Vec::new(),
            events: Events::default(),
            latencies: Latencies::default(),
            tenants: Vec::new(),
            processes: Vec::new(),
            files: Files::default(),
            health: Health::default(),
            reuse: Vec::new(),
        }
    }

    pub fn number(&self) -> EpochNumber {
        self.grid.epoch_at(self.start)
    }

    pub fn end(&self) -> Time {
        self.start + self.grid.epoch
    }

    /// The time that it stands for. A tick that came a little late also holds the counts of the second before it. One
    /// after a longer stop does too, but nobody looked at waits and stalls meanwhile.
    pub fn measured_span(&self) -> Range<Time> {
        const MOST_LATE: Span = Span::SECOND.times(2);
        let late = Span::from_seconds((self.observed - self.grid.epoch).seconds().round().max(0.0));
        if late <= MOST_LATE {
            self.start - late..self.end()
        } else {
            self.start..self.end()
        }
    }

    /// The reads and the writes of all cells together.
    pub fn totals(&self) -> ByDirection<Flow> {
        let mut totals = Cell::default();
        for cell in &self.cells {
            totals.add_flows(cell);
        }
        totals.flows
    }

    /// Leaves one cell that stands for all.
    pub fn pool_cells(&mut self) {
        if !self.cells.is_empty() {
            self.cells = vec![Cell { flows: self.totals(), ..Cell::default() }];
        }
    }

    pub fn requests(&self) -> u64 {
        self.cells.iter().fold(0, |sum, cell| sum.saturating_add(cell.requests()))
    }

    /// Adds an epoch of the same device and extent size.
    pub fn absorb(&mut self, mut other: Epoch) {
        let cells = std::mem::take(&mut other.cells);
        merge_sorted(&mut self.cells, cells, Cell::order, Cell::add);
        self.files.add(std::mem::take(&mut other.files), Files::MOST);
        self.add(&other);
    }

    /// The same for an epoch that others still need.
    pub fn add(&mut self, other: &Epoch) {
        self.device = other.device.clone();
        self.observed += other.observed;
        self.gaps.add(&other.gaps);
        self.events.add(&other.events);
        self.latencies.add(&other.latencies);
        add_sorted(&mut self.cells, &other.cells, Cell::order, Cell::add);
        add_sorted(&mut self.tenants, &other.tenants, TenantLoad::order, TenantLoad::add);
        ProcessLoad::merge(&mut self.processes, other.processes.clone());
        self.files.add_copy(&other.files, Files::MOST);
        self.health.add(&other.health);
        add_sorted(
            &mut self.reuse,
            &other.reuse,
            |left, right| left.block.cmp(&right.block),
            Reuse::add,
        );
    }

    /// A copy whose extents are `2^doublings` times as large. Its cells are never copied one by one.
    pub fn in_wider_extents(&self, doublings: u32) -> Self {
        let band = |cell: &Cell| Extent(cell.extent.0 >> doublings);
        let mut cells = Vec::new();
        for neighbours in self.cells.chunk_by(|left, right| band(left) == band(right)) {
            let sum = cells.push_mut(Cell {
                extent: band(&neighbours[0]),
                ..neighbours[0].clone()
            });
            for cell in &neighbours[1..] {
                sum.add(cell);
            }
        }
        let mut files = self.files.clone();
        files.coarsen(1 << doublings);
        Self {
            device: self.device.clone(),
            grid: Grid {
                extent: self.grid.extent.times(1 << doublings),
                ..self.grid
            },
            cells,
            latencies: self.latencies.clone(),
            tenants: self.tenants.clone(),
            processes: self.processes.clone(),
            files,
            health: self.health.clone(),
            reuse: self.reuse.clone(),
            ..*self
        }
    }

    /// Moves the epoch to a grid whose steps are whole multiples of its own.
    pub fn coarsen(mut self, grid: Grid) -> Self {
        let factor = grid.extent.0 / self.grid.extent.0;
        if factor > 1 {
            for cell in &mut self.cells {
                cell.extent = Extent(cell.extent.0 / factor);
            }
            sum_neighbours(&mut self.cells, |left, right| left.extent == right.extent, Cell::add);
            self.files.coarsen(factor);
        }
        self.start = self.start.floor(grid.epoch);
        self.grid = grid;
        self
    }

    /// Forgets the other direction.
    pub fn keep_only(&mut self, direction: Direction) {
        let other = direction.other();
        self.cells.retain_mut(|cell| cell.forget(other));
        self.latencies.forget(other);
        self.files.forget(other);
        self.health.forget(other);
        for reuse in &mut self.reuse {
            reuse.forget(other);
        }
        self.tenants.retain_mut(|tenant| {
            tenant.flows[other] = TenantFlow::default();
            tenant.requests() > 0
        });
        self.processes.retain_mut(|process| {
            process.requests[other] = 0;
            process.bytes[other] = 0;
            process.requests[direction] > 0
        });
    }

    /// Drops a queue time that rests on the kernel's timestamp of a request's issue, which a whole batch may share.
    pub fn forget_unmeasured_queue_time(&mut self) {
        if self.health.sampling().stamped == 0 {
            return;
        }
        for direction in Direction::BOTH {
            *self.latencies.get_mut(Stage::Queue, direction) = Histogram::default();
            for tenant in &mut self.tenants {
                tenant.flows[direction].queued = 0;
                tenant.flows[direction].queue_ns = 0;
            }
        }
    }

    /// Forgets the tenants, processes and files, for a device on which they would mislead.
    pub fn forget_makers(&mut self) {
        self.tenants.clear();
        self.processes.clear();
        self.files = Files::default();
        for cell in &mut self.cells {
            cell.lead = None;
        }
    }

    /// Forgets every file's path, for results that leave the host.
    pub fn hide_paths(&mut self) {
        self.files.hide_paths();
        self.health.hide_paths();
    }

    /// Roughly how many bytes of memory the epoch holds, for those who keep many.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.cells)
            + size_of_val(&*self.tenants)
            + size_of_val(&*self.processes)
            + self.latencies.weight()
            + self.files.weight()
            + self.health.weight()
            + self.reuse.iter().map(Reuse::weight).sum::<usize>()
    }
}
