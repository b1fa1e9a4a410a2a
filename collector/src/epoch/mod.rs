//! The closed epoch: what every source yields, and all that anything after a source sees.

mod binning;
mod cell;
pub(crate) mod codec;
mod epocher;
mod grid;
mod histogram;
mod tenant;

use std::sync::Arc;

use serde::Serialize;

pub(crate) use binning::{Request, bin};
pub use cell::{Cell, Direction, Flow, Lead};
pub use epocher::Epocher;
pub use grid::Grid;
pub use histogram::{Histogram, Latencies, Percentiles, Stage};
pub use tenant::{ProcessLoad, TenantFlow, TenantLoad};

use crate::units::{Bytes, EpochNumber, Extent, Span, Time};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Origin {
    #[default]
    Live,
    /// A trace that also tells of flushes and discards.
    KernelTrace,
    /// A trace of reads and writes alone.
    RequestTrace,
    Demo,
}

impl Origin {
    const NAMES: [(Self, &str); 4] = [
        (Self::Live, "live"),
        (Self::KernelTrace, "kernel-trace"),
        (Self::RequestTrace, "request-trace"),
        (Self::Demo, "demo"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    pub(crate) fn named(name: &str) -> Self {
        Self::NAMES.iter().find(|(_, known)| *known == name).map_or(Self::Live, |(origin, _)| *origin)
    }

    pub fn is_trace(self) -> bool {
        matches!(self, Self::KernelTrace | Self::RequestTrace)
    }

    pub fn sees_events(self) -> bool {
        self != Self::RequestTrace
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Device {
    pub host: String,
    /// The name that people know: `sda`, or `vg-lv` for a mapped device.
    pub name: String,
    /// The kernel's name, where that differs: `dm-3`.
    pub alias: Option<String>,
    /// What survives a reboot: a WWID, a serial number, a UUID or a backing file.
    pub identity: Option<String>,
    pub capacity: Bytes,
    /// False where the highest offset of a trace stands in for the capacity.
    pub capacity_known: bool,
    pub origin: Origin,
}

impl Device {
    /// The same device, though it may have grown.
    pub fn is(&self, other: &Self) -> bool {
        self.name == other.name && self.identity == other.identity && self.host == other.host
    }
}

/// What happened beside reads and writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Events {
    pub flushes: u64,
    /// Writes without data, which only ask for a flush. `/proc/diskstats` counts them as writes.
    pub empty_writes: u64,
    pub discards: u64,
    pub discard_bytes: u64,
    /// Write-zeroes, secure erase and zone commands.
    pub other_requests: u64,
    pub errors: u64,
    /// Requests that could not be counted, or rows that could not be read.
    pub lost: u64,
}

impl Events {
    pub(crate) fn to_array(self) -> [u64; 7] {
        [
            self.flushes,
            self.empty_writes,
            self.discards,
            self.discard_bytes,
            self.other_requests,
            self.errors,
            self.lost,
        ]
    }

    pub(crate) fn from_array(counts: [u64; 7]) -> Self {
        let [flushes, empty_writes, discards, discard_bytes, other_requests, errors, lost] = counts;
        Self { flushes, empty_writes, discards, discard_bytes, other_requests, errors, lost }
    }

    pub fn add(&mut self, other: &Self) {
        let mut counts = self.to_array();
        add_counts(&mut counts, other.to_array());
        *self = Self::from_array(counts);
    }
}

pub(crate) fn add_counts<const N: usize>(sums: &mut [u64; N], counts: [u64; N]) {
    for (sum, count) in sums.iter_mut().zip(counts) {
        *sum = sum.saturating_add(count);
    }
}

/// One device in one epoch. A one-second tick is an epoch too.
#[derive(Clone, Debug, PartialEq)]
pub struct Epoch {
    pub device: Arc<Device>,
    pub grid: Grid,
    pub start: Time,
    /// How long the device was watched. Rates divide by this, not by the epoch's length.
    pub observed: Span,
    /// The cells that saw a request, by extent.
    pub cells: Vec<Cell>,
    pub events: Events,
    pub latencies: Latencies,
    /// By cgroup.
    pub tenants: Vec<TenantLoad>,
    pub processes: Vec<ProcessLoad>,
}

impl Epoch {
    pub fn idle(device: Arc<Device>, grid: Grid, start: Time, observed: Span) -> Self {
        Self {
            device,
            grid,
            start,
            observed,
            cells: Vec::new(),
            events: Events::default(),
            latencies: Latencies::default(),
            tenants: Vec::new(),
            processes: Vec::new(),
        }
    }

    pub fn number(&self) -> EpochNumber {
        self.grid.epoch_at(self.start)
    }

    pub fn end(&self) -> Time {
        self.start + self.grid.epoch
    }

    /// Reads and writes over all cells.
    pub fn totals(&self) -> [Flow; 2] {
        let mut totals = Cell::default();
        for cell in &self.cells {
            totals.add_flows(cell);
        }
        totals.flows
    }

    /// Adds an epoch of the same device and extent size.
    pub fn absorb(&mut self, other: Epoch) {
        self.device = other.device;
        self.observed += other.observed;
        self.events.add(&other.events);
        self.latencies.add(&other.latencies);
        merge_sorted(&mut self.cells, other.cells, |left, right| left.extent.cmp(&right.extent), Cell::add);
        merge_sorted(&mut self.tenants, other.tenants, TenantLoad::order, TenantLoad::add);
        merge_sorted(&mut self.processes, other.processes, ProcessLoad::order, ProcessLoad::add);
    }

    /// Moves the epoch to a grid whose steps are whole multiples of its own.
    pub fn coarsen(mut self, grid: Grid) -> Self {
        let factor = grid.extent.0 / self.grid.extent.0;
        if factor > 1 {
            for cell in &mut self.cells {
                cell.extent = Extent(cell.extent.0 / factor);
            }
            sum_neighbours(&mut self.cells, |left, right| left.extent == right.extent, Cell::add);
        }
        self.start = self.start.floor(grid.epoch);
        self.grid = grid;
        self
    }

    /// Forgets the other direction.
    pub(crate) fn keep_only(&mut self, direction: Direction) {
        let other = direction.other();
        self.cells.retain_mut(|cell| cell.forget(other));
        self.latencies.forget(other);
        self.tenants.retain_mut(|tenant| {
            tenant.flows[other as usize] = TenantFlow::default();
            tenant.requests() > 0
        });
        self.processes.retain_mut(|process| {
            (process.requests[other as usize], process.bytes[other as usize]) = (0, 0);
            process.requests[direction as usize] > 0
        });
    }

    /// Roughly the memory that the epoch holds.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.cells)
            + size_of_val(&*self.tenants)
            + size_of_val(&*self.processes)
            + self.latencies.weight()
    }
}

pub(crate) fn sum_neighbours<T>(items: &mut Vec<T>, same: impl Fn(&T, &T) -> bool, add: impl Fn(&mut T, &T)) {
    items.dedup_by(|later, earlier| {
        let merged = same(earlier, later);
        if merged {
            add(earlier, later);
        }
        merged
    });
}

/// Merges two sorted lists, adding items that are equal in order. Where every item of `more` has its
/// like in `sums`, as on a steady load, nothing moves.
pub fn merge_sorted<T>(
    sums: &mut Vec<T>,
    mut more: Vec<T>,
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
    add: impl Fn(&mut T, &T),
) {
    if sums.is_empty() {
        *sums = more;
        return;
    }
    let mut position = 0;
    more.retain(|item| {
        while sums.get(position).is_some_and(|sum| order(sum, item).is_lt()) {
            position += 1;
        }
        let like = sums.get_mut(position).filter(|sum| order(sum, item).is_eq());
        like.map(|sum| add(sum, item)).is_none()
    });
    if more.is_empty() {
        return;
    }
    let mut merged = Vec::with_capacity(sums.len() + more.len());
    let mut more = more.into_iter().peekable();
    for sum in sums.drain(..) {
        while let Some(item) = more.next_if(|item| order(item, &sum).is_lt()) {
            merged.push(item);
        }
        merged.push(sum);
    }
    merged.extend(more);
    *sums = merged;
}
