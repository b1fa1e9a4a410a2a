//! What is remembered of a device's earlier epochs: the last few as they were, and the baselines of the healthy ones.

use std::collections::VecDeque;

use blkheat_model::epoch::{ByDirection, Direction, Queueing};
use blkheat_model::finding::Unit;
use blkheat_model::price::Price;

use crate::baselines::Baselines;
use crate::sample::{Load, Sample, quantile};

const RECENT_EPOCHS: usize = 16;
const HEALTHY_EPOCHS: usize = 60;
/// Bursts that recur are part of the usual load, so that is taken high.
const USUAL_PEAK: f64 = 0.8;
/// A volume's counters are read once a minute, so a rise holds for that long.
const OVER_LIMIT_SECONDS: f64 = 60.0;
/// A device that has been slower for so long has changed for good.
const LASTING_SECONDS: f64 = 86_400.0;

/// How much a device served in an epoch, and with how many requests at it.
#[derive(Clone, Copy)]
pub struct Throughput {
    pub load: Load,
    pub depth: f64,
    /// The requests in flight at its end.
    pub waiting: f64,
    pub quick_ns: ByDirection<Option<f64>>,
    pub flush_ns: Option<f64>,
}

impl Throughput {
    pub fn of(sample: &Sample) -> Self {
        Self {
            load: sample.load,
            depth: sample.depth(),
            waiting: sample.waiting,
            quick_ns: sample.sides.map(|side| side.quick_ns),
            flush_ns: sample.flush_ns,
        }
    }
}

#[derive(Default)]
pub struct Past {
    pub baselines: Baselines,
    /// The latest first.
    recent: VecDeque<Throughput>,
    healthy_loads: VecDeque<Load>,
    troubled_seconds: f64,
    /// The limit that the volume last said it had exceeded, and how many seconds ago that was.
    over_limit: Option<(Unit, f64)>,
}

impl Past {
    /// The present epoch, and then the latest before it.
    pub fn window(&self, now: &Sample) -> impl Iterator<Item = Throughput> + Clone {
        std::iter::once(Throughput::of(now)).chain(self.recent.iter().copied())
    }

    /// The device time of the quickest requests of the window.
    pub fn quickest_ns(&self, now: &Sample, direction: Direction) -> Option<f64> {
        self.window(now).filter_map(|epoch| epoch.quick_ns[direction]).reduce(f64::min)
    }

    pub fn has_a_healthy_load(&self) -> bool {
        self.healthy_loads.len() >= 2
    }

    /// The load that most healthy epochs stayed below.
    pub fn usual_peak(&self, price: Price) -> Option<Load> {
        let peak = quantile(self.healthy_loads.iter().map(|load| load.work(price)), USUAL_PEAK)?;
        let found = self.healthy_loads.iter().find(|load| load.work(price) == peak);
        if self.has_a_healthy_load() {
            found.copied()
        } else {
            None
        }
    }

    pub fn over_limit(&self) -> Option<Unit> {
        let (unit, age) = self.over_limit?;
        (age < OVER_LIMIT_SECONDS).then_some(unit)
    }

    pub fn push(&mut self, now: &Sample, queueing: &Queueing, is_healthy: bool) {
        let latest = now.over_limit.map(|unit| (unit, 0.0)).or(self.over_limit);
        self.over_limit = latest.map(|(unit, age)| (unit, age + now.seconds));
        self.recent.truncate(RECENT_EPOCHS - 1);
        self.recent.push_front(Throughput::of(now));
        if !is_healthy {
            self.troubled_seconds += now.seconds;
            if self.troubled_seconds > LASTING_SECONDS {
                *self = Self::default();
            }
        } else if now.requests > 0 {
            self.troubled_seconds = 0.0;
            self.healthy_loads.truncate(HEALTHY_EPOCHS - 1);
            self.healthy_loads.push_front(now.load);
            self.baselines.learn(now, queueing);
        }
    }
}
