//! One column of the screen: a device's epochs over some span of time, in less memory than epochs take.

use std::sync::Arc;

use blkheat_collector::epoch::{
    Cell, Direction, Epoch, Events, Flow, Latencies, Lead, ProcessLoad, TenantLoad, merge_sorted,
};
use blkheat_collector::units::Span;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Metric {
    Requests,
    Bytes,
    Latency,
}

/// One extent's sums, each for reads and for writes. Single precision is plenty for a screen.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub extent: u32,
    pub requests: [f32; 2],
    pub bytes: [f32; 2],
    timed: [f32; 2],
    latency_ns: [f32; 2],
    /// A position in the column's `leaders`, and that tenant's lead in the vote.
    leader: u32,
    lead: f32,
}

pub fn pick<T: std::ops::Add<Output = T> + Copy>(both: [T; 2], direction: Option<Direction>) -> T {
    direction.map_or(both[0] + both[1], |direction| both[direction as usize])
}

impl Point {
    fn add(&mut self, other: &Self) {
        for side in 0..2 {
            self.requests[side] += other.requests[side];
            self.bytes[side] += other.bytes[side];
            self.timed[side] += other.timed[side];
            self.latency_ns[side] += other.latency_ns[side];
        }
        self.lead += if self.leader == other.leader { other.lead } else { -other.lead };
        if self.lead < 0.0 {
            (self.leader, self.lead) = (other.leader, -self.lead);
        }
    }

    /// A rate a second, or a mean latency. It is zero where there is none.
    #[inline]
    pub fn value(&self, metric: Metric, direction: Option<Direction>, seconds: f32) -> f32 {
        match metric {
            Metric::Requests => pick(self.requests, direction) / seconds,
            Metric::Bytes => pick(self.bytes, direction) / seconds,
            Metric::Latency => pick(self.latency_ns, direction) / pick(self.timed, direction).max(1.0),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    pub observed: Span,
    /// By extent.
    pub points: Vec<Point>,
    /// Above zero, only the busiest reader and writer of each `2^thinned` extents are kept.
    pub thinned: u32,
    leaders: Vec<Arc<str>>,
    pub totals: [Flow; 2],
    pub events: Events,
    pub latencies: Latencies,
    pub tenants: Vec<TenantLoad>,
    pub processes: Vec<ProcessLoad>,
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
                last = self.leaders.iter().position(|name| *name == lead.tenant).unwrap_or_else(|| {
                    self.leaders.push(lead.tenant.clone());
                    self.leaders.len() - 1
                });
            }
            (last as u32, lead.requests as f32)
        };
        let point = |cell: &Cell| {
            let each = |count: fn(&Flow) -> u64| cell.flows.each_ref().map(|flow| count(flow) as f32);
            let (leader, lead) = cell.lead.as_ref().map_or((0, 0.0), &mut position);
            Point {
                extent: cell.extent.0.min(u32::MAX.into()) as u32,
                requests: each(Flow::requests),
                bytes: each(|flow| flow.bytes),
                timed: each(|flow| flow.timed),
                latency_ns: each(|flow| flow.latency_ns),
                leader,
                lead,
            }
        };
        let points = epoch.cells.iter().map(point).collect();
        merge_sorted(&mut self.points, points, |left, right| left.extent.cmp(&right.extent), Point::add);
        self.totals.iter_mut().zip(epoch.totals()).for_each(|(sum, flow)| sum.add(&flow));
        self.observed += epoch.observed;
        self.events.add(&epoch.events);
        self.latencies.add(&epoch.latencies);
        merge_sorted(&mut self.tenants, epoch.tenants.clone(), TenantLoad::order, TenantLoad::add);
        merge_sorted(&mut self.processes, epoch.processes.clone(), ProcessLoad::order, ProcessLoad::add);
    }

    pub fn is_recorded(&self) -> bool {
        self.observed > Span::ZERO
    }

    pub fn seconds(&self) -> f32 {
        self.observed.seconds() as f32
    }

    /// The device's own value, over all extents.
    pub fn total(&self, metric: Metric, direction: Option<Direction>) -> f64 {
        let sum = |count: fn(&Flow) -> u64| pick(self.totals.each_ref().map(count), direction);
        match metric {
            Metric::Requests => self.observed.rate(sum(Flow::requests)),
            Metric::Bytes => self.observed.rate(sum(|flow| flow.bytes)),
            Metric::Latency => sum(|flow| flow.latency_ns) as f64 / sum(|flow| flow.timed).max(1) as f64,
        }
    }

    /// The points that stand for these extents.
    pub fn points_in(&self, extents: std::ops::Range<u64>) -> &[Point] {
        let band = |extent: u64| extent >> self.thinned;
        let first = self.points.partition_point(|point| band(point.extent.into()) < band(extents.start));
        let length = self.points[first..]
            .partition_point(|point| band(point.extent.into()) <= band(extents.end.saturating_sub(1)));
        &self.points[first..first + length]
    }

    /// The tenant that dominates a point, and the share that it has at least.
    pub fn leader(&self, point: &Point) -> Option<(&str, f64)> {
        let share = f64::from(point.lead / pick(point.requests, None));
        self.leaders
            .get(point.leader as usize)
            .filter(|_| share >= Lead::TELLING_SHARE)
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
                let top = |side: usize| {
                    band.iter()
                        .max_by(|left, right| left.requests[side].total_cmp(&right.requests[side]))
                        .filter(|top| top.requests[side] > 0.0)
                };
                let kept = [top(0), top(1)].map(|top| top.map(|point| point.extent));
                band.iter().filter(move |point| kept.contains(&Some(point.extent))).copied()
            });
            self.points = busiest.collect();
            if self.thinned >= 32 {
                break;
            }
        }
        self.points.shrink_to_fit();
    }

    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&*self.points)
            + self.latencies.weight()
            + size_of_val(&*self.tenants)
            + size_of_val(&*self.processes)
    }
}
