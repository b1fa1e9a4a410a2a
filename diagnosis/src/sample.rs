//! An epoch boiled down to the rates and times that are compared.

use blkheat_model::epoch::{ByDirection, DeviceClass, Direction, Epoch, Flow, Stage};
use blkheat_model::finding::Unit;
use blkheat_model::price::Price;
use blkheat_model::units::Span;

/// Devices differ a thousandfold, so most thresholds are ratios. This one is a clear rise.
pub const MUCH_MORE: f64 = 3.0;
/// A device that is busy for this share of the time has no rest.
const ALWAYS_BUSY: f64 = 0.85;
/// Requests of this size stream, wherever they lie.
pub const STREAMING_BYTES: f64 = 128.0 * 1024.0;
/// This share of the requests are the quick ones.
const QUICK_SHARE: f64 = 0.1;
/// With fewer timed requests, an epoch's times say nothing.
pub const FEW: u64 = 4;
/// The upper ends of the size classes within which requests are alike. The last class has none.
const CLASS_ENDS: [u64; 3] = [16 << 10, 64 << 10, 256 << 10];
pub const CLASSES: usize = CLASS_ENDS.len() + 1;
pub const FIRST_BULK_CLASS: usize = 2;

/// Requests that are larger than this on average move data in bulk.
pub const BULK_BYTES: f64 = 65_536.0;

pub fn class_of(requests: u64, bytes: u64) -> usize {
    // This is asked of every cell, so it does without a division.
    let is_beyond = |end: &&u64| bytes >= (**end + 1).saturating_mul(requests.max(1));
    CLASS_ENDS.iter().filter(is_beyond).count()
}

/// Whether two sizes are within a factor of two.
pub fn are_alike(left: f64, right: f64) -> bool {
    left <= 2.0 * right && right <= 2.0 * left
}

pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let position = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(position, f64::total_cmp).1)
}

/// In a second.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub requests: f64,
    pub bytes: f64,
}

impl Load {
    pub fn of(requests: u64, bytes: u64, observed: Span) -> Self {
        Self {
            requests: observed.rate(requests),
            bytes: observed.rate(bytes),
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            bytes: self.bytes + other.bytes,
        }
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            requests: self.requests * factor,
            bytes: self.bytes * factor,
        }
    }

    pub fn work(self, price: Price) -> f64 {
        price.work(self.requests, self.bytes)
    }

    pub fn request_size(self) -> f64 {
        self.bytes / self.requests.max(1e-9)
    }
}

/// The device time of some requests.
#[derive(Clone, Copy, Default)]
pub struct Timing {
    pub timed: u64,
    pub sum_ns: f64,
}

impl Timing {
    pub fn add(&mut self, flow: &Flow) {
        self.timed = self.timed.saturating_add(flow.timed);
        self.sum_ns += flow.latency_ns as f64;
    }

    pub fn mean_ns(self) -> Option<f64> {
        (self.timed >= FEW).then(|| self.sum_ns / self.timed as f64)
    }
}

/// The reads or the writes of an epoch.
#[derive(Clone, Default)]
pub struct Side {
    pub load: Load,
    pub timed: u64,
    /// Medians, which a few stray requests do not move.
    pub device_ns: Option<f64>,
    pub queue_ns: f64,
    /// The device time of the quick ones.
    pub quick_ns: Option<f64>,
    /// The mean number at the device.
    pub depth: f64,
    pub classes: [Timing; CLASSES],
}

impl Side {
    fn of(epoch: &Epoch, direction: Direction, flow: &Flow) -> Self {
        let median = |stage| epoch.latencies.get(stage, direction).quantile(0.5);
        let mut classes = [Timing::default(); CLASSES];
        for flow in epoch
            .cells
            .iter()
            .map(|cell| &cell.flows[direction])
            .filter(|flow| flow.timed > 0)
        {
            classes[class_of(flow.requests, flow.bytes)].add(flow);
        }
        Self {
            load: Load::of(flow.requests, flow.bytes, epoch.observed),
            timed: flow.timed,
            device_ns: median(Stage::Device).filter(|_| flow.timed >= FEW),
            queue_ns: median(Stage::Queue).unwrap_or(0.0),
            quick_ns: epoch.latencies.get(Stage::Device, direction).quantile(QUICK_SHARE),
            depth: epoch.observed.rate(flow.latency_ns) / 1e9,
            classes,
        }
    }

    /// However few requests there were.
    pub fn any_mean_ns(&self) -> Option<f64> {
        (self.timed > 0).then(|| self.depth / self.load.requests * 1e9)
    }

    /// Among requests of very different sizes, the median jumps from one size to the other as their mix shifts.
    fn is_of_mixed_sizes(&self) -> bool {
        let most = self.classes.iter().map(|class| class.timed).max().unwrap_or(0);
        most < self.timed / 4 * 3
    }

    /// The device time of one size class. Where that is most of the requests, a few stray ones do not move it.
    pub fn time_of(&self, class: usize) -> Option<f64> {
        let timing = self.classes[class];
        match self.device_ns {
            Some(median_ns) if timing.timed >= self.timed / 4 * 3 => {
                Some(timing.mean_ns()?.min(median_ns))
            }
            _ => timing.mean_ns(),
        }
    }

    /// The device times of like requests here and in `other`: of all if their sizes agree, else of one size class.
    pub fn beside(&self, other: &Self) -> Option<(f64, f64)> {
        let mut classes = self.classes.iter().zip(&other.classes);
        let by_class = classes.find_map(|(ours, theirs)| ours.mean_ns().zip(theirs.mean_ns()));
        if !are_alike(self.load.request_size(), other.load.request_size()) {
            return by_class;
        }
        if by_class.is_some() && (self.is_of_mixed_sizes() || other.is_of_mixed_sizes()) {
            return by_class;
        }
        self.device_ns.zip(other.device_ns)
    }
}

#[derive(Clone)]
pub struct Sample {
    pub class: DeviceClass,
    pub seconds: f64,
    pub requests: u64,
    pub totals: ByDirection<Flow>,
    pub load: Load,
    pub sides: ByDirection<Side>,
    pub is_sequential: bool,
    /// Where the kernel does not tell, the depth stands in for it.
    pub busy_share: f64,
    /// The requests in flight at its end, or else on average.
    pub waiting: f64,
    pub flush_ns: Option<f64>,
    /// The mean numbers of flushes and of discards at the device.
    pub flush_depth: f64,
    pub discard_depth: f64,
    pub discards_per_second: f64,
    /// The limit over which the volume itself was just found to have spent time.
    pub over_limit: Option<Unit>,
}

impl Sample {
    pub fn of(epoch: &Epoch) -> Self {
        let totals = epoch.totals();
        let sides =
            ByDirection::from_fn(|direction| Side::of(epoch, direction, &totals[direction]));
        let requests = totals.read.requests.saturating_add(totals.write.requests);
        Self {
            class: epoch.health.setup().class,
            seconds: epoch.observed.seconds(),
            requests,
            totals,
            load: Load::of(
                requests,
                totals.read.bytes.saturating_add(totals.write.bytes),
                epoch.observed,
            ),
            is_sequential: epoch.health.sequentiality().share() >= Some(0.5),
            busy_share: epoch
                .health
                .occupancy()
                .busy_share()
                .unwrap_or((sides.read.depth + sides.write.depth).min(1.0)),
            waiting: (epoch.health.waiting().requests as f64)
                .max(epoch.health.occupancy().mean_in_flight().unwrap_or(0.0)),
            flush_ns: epoch.health.flushes().times.quantile(0.5),
            flush_depth: epoch.observed.rate(epoch.health.flushes().total_ns) / 1e9,
            discard_depth: epoch.observed.rate(epoch.health.discards().total_ns) / 1e9,
            discards_per_second: epoch.observed.rate(epoch.events.discards),
            over_limit: epoch.health.drive().exceeded_limit(),
            sides,
        }
    }

    pub fn depth(&self) -> f64 {
        self.sides.read.depth + self.sides.write.depth
    }

    /// In a second.
    pub fn work(&self, price: Price) -> f64 {
        self.load.work(price) + self.discards_per_second
    }

    pub fn is_always_busy(&self) -> bool {
        self.busy_share >= ALWAYS_BUSY
    }

    /// Whether hardly any request had another before it at the device.
    pub fn has_room(&self) -> bool {
        self.depth() + self.discard_depth <= 1.5 * self.busy_share.max(0.01)
    }

    pub fn is_streaming(&self) -> bool {
        self.is_sequential || self.load.request_size() >= STREAMING_BYTES
    }

    /// Whether flushes and discards take enough of the device's time to hold reads and writes up.
    pub fn is_held_up_by_commands(&self) -> bool {
        self.flush_depth + self.discard_depth >= 0.25 * self.depth().min(1.0)
    }

    /// The direction with more timed requests.
    pub fn main_direction(&self) -> Direction {
        if self.sides.write.timed > self.sides.read.timed {
            Direction::Write
        } else {
            Direction::Read
        }
    }

    pub fn main_side(&self) -> &Side {
        &self.sides[self.main_direction()]
    }
}
