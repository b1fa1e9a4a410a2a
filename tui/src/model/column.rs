//! One column of the screen: a device's epochs over some span of time, in less memory than epochs take.

use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Cell, Coverage, Direction, Epoch, Events, Files, Flow, Grid, Health, Latencies,
    Lead, ProcessLoad, TenantLoad,
};
use blkheat_model::sorted::merge_sorted;
use blkheat_model::units::{Bytes, Extent, Span};
use blkheat_model::vote::Vote;

/// A column rolls up its smallest files beyond these: at first, and when memory is short.
const MOST_FILES: usize = 256;
const LEAST_FILES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr, strum::VariantArray)]
pub enum Metric {
    /// The time that requests spent at the device, added up.
    #[strum(serialize = "Device time")]
    Time,
    Requests,
    Bytes,
    #[strum(serialize = "Mean latency")]
    Latency,
}

/// One extent's sums, each for reads and for writes. Single precision is plenty for a screen.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub extent: u32,
    pub requests: ByDirection<f32>,
    pub bytes: ByDirection<f32>,
    timed: ByDirection<f32>,
    latency_ns: ByDirection<f32>,
    /// The leader is a position in the column's `leaders`.
    vote: Vote<u32, f32>,
}

impl Point {
    fn add(&mut self, other: &Self) {
        for side in Direction::BOTH {
            self.requests[side] += other.requests[side];
            self.bytes[side] += other.bytes[side];
            self.timed[side] += other.timed[side];
            self.latency_ns[side] += other.latency_ns[side];
        }
        self.vote = self.vote.joined(other.vote);
    }

    /// A rate a second, or a mean latency. It is zero where there is none.
    #[inline]
    pub fn value(&self, metric: Metric, direction: Option<Direction>, seconds: f32) -> f32 {
        match metric {
            Metric::Time => self.latency_ns.pick(direction) / seconds,
            Metric::Requests => self.requests.pick(direction) / seconds,
            Metric::Bytes => self.bytes.pick(direction) / seconds,
            Metric::Latency => {
                self.latency_ns.pick(direction) / self.timed.pick(direction).max(1.0)
            }
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    pub observed: Span,
    pub coverage: Coverage,
    /// By extent.
    pub points: Vec<Point>,
    /// Above zero, only the busiest reader and writer of each `2^thinned` extents are kept.
    pub thinned: u32,
    /// Whether some of its points are sums over such a band, since they come from a recorder's thinned seconds.
    pub is_pooled: bool,
    leaders: Vec<Arc<str>>,
    pub totals: ByDirection<Flow>,
    pub events: Events,
    pub latencies: Latencies,
    pub tenants: Vec<TenantLoad>,
    pub processes: Vec<ProcessLoad>,
    pub files: Files,
    pub health: Health,
}

impl Column {
    pub fn add(&mut self, epoch: &Epoch) {
        let mut last = 0;
        let mut position = |lead: &Lead| {
            if self
                .leaders
                .get(last)
                .is_none_or(|name| !Arc::ptr_eq(name, &lead.tenant) && *name != lead.tenant)
            {
                last = self.leaders.iter().position(|name| *name == lead.tenant).unwrap_or_else(
                    || {
                        self.leaders.push(lead.tenant.clone());
                        self.leaders.len() - 1
                    },
                );
            }
            (last as u32, lead.requests as f32)
        };
        let point = |cell: &Cell| {
            let each = |count: fn(&Flow) -> u64| cell.flows.map(|flow| count(flow) as f32);
            let (leader, lead) = cell.lead.as_ref().map_or((0, 0.0), &mut position);
            Point {
                extent: cell.extent.0.min(u32::MAX.into()) as u32,
                requests: each(|flow| flow.requests),
                bytes: each(|flow| flow.bytes),
                timed: each(|flow| flow.timed),
                latency_ns: each(|flow| flow.latency_ns),
                vote: Vote { leader, lead },
            }
        };
        let points = epoch.cells.iter().map(point).collect();
        merge_sorted(
            &mut self.points,
            points,
            |left, right| left.extent.cmp(&right.extent),
            Point::add,
        );
        self.totals.add_with(&epoch.totals(), Flow::add);
        self.observed += epoch.observed;
        self.coverage.add(&Coverage::of(epoch));
        self.health.add(&epoch.health);
        self.files.add_copy(&epoch.files, MOST_FILES);
        self.events.add(&epoch.events);
        self.latencies.add(&epoch.latencies);
        merge_sorted(&mut self.tenants, epoch.tenants.clone(), TenantLoad::order, TenantLoad::add);
        merge_sorted(
            &mut self.processes,
            epoch.processes.clone(),
            ProcessLoad::order,
            ProcessLoad::add,
        );
    }

    /// Adds a second whose extents may be of another size than the screen's.
    pub fn add_second(&mut self, second: &Epoch, extent: Bytes) {
        let grid = Grid { extent, ..second.grid };
        if second.grid.extent == extent {
            return self.add(second);
        }
        if extent.0.is_multiple_of(second.grid.extent.0) {
            return self.add(&second.clone().coarsen(grid));
        }
        let mut placed = second.clone();
        let place = |coarse: &mut Extent| *coarse = grid.extent_at(second.grid.offset_of(*coarse));
        placed.cells.iter_mut().for_each(|cell| place(&mut cell.extent));
        for part in placed.files.0.iter_mut().flat_map(|load| &mut load.extents) {
            place(&mut part.extent);
        }
        self.thinned = self.thinned.max((second.grid.extent.0 / extent.0).max(1).ilog2().min(31));
        self.is_pooled = true;
        self.add(&placed);
    }

    pub fn is_recorded(&self) -> bool {
        self.observed > Span::ZERO
    }

    pub fn seconds(&self) -> f32 {
        self.observed.seconds() as f32
    }

    /// The device's own value, over all extents.
    pub fn total(&self, metric: Metric, direction: Option<Direction>) -> f64 {
        let sum = |count: fn(&Flow) -> u64| self.totals.map(count).pick(direction);
        match metric {
            Metric::Time => self.observed.rate(sum(|flow| flow.latency_ns)),
            Metric::Requests => self.observed.rate(sum(|flow| flow.requests)),
            Metric::Bytes => self.observed.rate(sum(|flow| flow.bytes)),
            Metric::Latency => {
                sum(|flow| flow.latency_ns) as f64 / sum(|flow| flow.timed).max(1) as f64
            }
        }
    }

    /// The points that stand for these extents.
    pub fn points_in(&self, extents: std::ops::Range<u64>) -> &[Point] {
        let band = |extent: u64| extent >> self.thinned;
        let first = self
            .points
            .partition_point(|point| band(point.extent.into()) < band(extents.start));
        let length = self.points[first..].partition_point(|point| {
            band(point.extent.into()) <= band(extents.end.saturating_sub(1))
        });
        &self.points[first..first + length]
    }

    /// The tenant that dominates a point, and the share that it has at least.
    pub fn leader(&self, point: &Point) -> Option<(&str, f64)> {
        let share = f64::from(point.vote.lead / point.requests.pick(None));
        self.leaders
            .get(point.vote.leader as usize)
            // The root cgroup is whoever has no tenant, and tells a reader nothing.
            .filter(|name| share >= Lead::TELLING_SHARE && &***name != "/")
            .map(|name| (&**name, share))
    }

    /// Widens the bands until at most `most` points are left. A hot extent is never the one to go.
    pub fn thin(&mut self, most: usize) {
        while self.points.len() > most.max(2) {
            self.thinned += 1;
            let bands = self.points.chunk_by(|left, right| {
                left.extent >> self.thinned.min(31) == right.extent >> self.thinned.min(31)
            });
            let busiest = bands.flat_map(|band| {
                let top = |side: Direction| {
                    band.iter()
                        .max_by(|left, right| left.requests[side].total_cmp(&right.requests[side]))
                        .filter(|top| top.requests[side] > 0.0)
                };
                let kept = Direction::BOTH.map(top).map(|top| top.map(|point| point.extent));
                band.iter().filter(move |point| kept.contains(&Some(point.extent))).copied()
            });
            self.points = busiest.collect();
            if self.thinned >= 32 {
                break;
            }
        }
        self.points.shrink_to_fit();
        self.files.bound((most / 8).max(LEAST_FILES));
    }

    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.points)
            + self.latencies.weight()
            + self.files.weight()
            + self.health.weight()
            + size_of_val(&*self.tenants)
            + size_of_val(&*self.processes)
    }
}

/// What one extent got in some columns.
#[derive(Clone, Copy, Default)]
pub struct ExtentLoad {
    pub extent: u64,
    pub requests: f64,
    pub bytes: f64,
}

/// Adds up the extents within `range` that got any request. In a very long range, neighbours are added together.
pub fn loads_by_extent<'a>(
    columns: impl Iterator<Item = &'a Column>,
    range: std::ops::Range<u64>,
) -> Vec<ExtentLoad> {
    let shift = ((range.end - range.start) >> 17).next_power_of_two().ilog2();
    let first = range.start >> shift;
    let mut loads = vec![ExtentLoad::default(); ((range.end >> shift) - first + 1) as usize];
    for point in columns.flat_map(|column| column.points_in(range.clone())) {
        let extent = u64::from(point.extent).clamp(range.start, range.end);
        let load = &mut loads[((extent >> shift) - first) as usize];
        load.extent = extent;
        load.requests += f64::from(point.requests.sum());
        load.bytes += f64::from(point.bytes.sum());
    }
    loads.retain(|load| load.requests > 0.0);
    loads
}
