//! What a way of using a fast disk brings, and what it costs.

use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Span};
use serde::Serialize;

use super::tier::{Service, Tier};

/// What a device was asked for, and for how long it was watched.
#[derive(Clone, Copy, Default)]
pub(super) struct Demand {
    pub service: Service,
    pub observed: Span,
}

impl Demand {
    pub fn add(&mut self, other: &Self) {
        self.service.add(&other.service);
        self.observed += other.observed;
    }

    /// An amount for the time observed, scaled to a day.
    pub fn a_day(&self, amount: f64) -> f64 {
        a_day(amount, self.observed)
    }

    /// Null where latencies are not known.
    pub fn share_of_waiting(&self, saved_ns: f64) -> Option<f64> {
        (self.service.waited_ns > 0.0).then(|| saved_ns / self.service.waited_ns)
    }
}

pub(super) fn a_day(amount: f64, time: Span) -> f64 {
    if time > Span::ZERO {
        amount * Span::DAY.seconds() / time.seconds()
    } else {
        0.0
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Effect {
    pub fast_share: f64,
    /// Of the time that requests took at the device. Null where latencies are not known.
    pub wait_saved_share: Option<f64>,
    /// What is copied once, to fill the fast disk.
    pub filled_bytes: Bytes,
    /// What goes on being copied after that, in either direction.
    pub copied_bytes_per_day: Bytes,
    /// What those copies and the load write to the fast disk.
    pub written_bytes_per_day: Bytes,
    /// How often a day that writes the whole fast disk. SSDs are rated in this.
    pub drive_writes_per_day: f64,
}

impl Effect {
    /// What a tier did for `demand`. It copies no more than `budget` a day, however short the history is.
    pub(super) fn of_tier(tier: &Tier, demand: &Demand, budget: Option<Bytes>) -> Self {
        let filled = tier.bytes_of(tier.residents.len() as u64);
        let exchanged = tier.bytes_of(tier.copies) - filled;
        let copied = Bytes(demand.a_day(exchanged.0 as f64) as u64);
        let copied = budget.map_or(copied, |budget| copied.min(budget));
        // Half of the copies go to the fast disk, and half leave it.
        let written = copied.0 as f64 / 2.0 + demand.a_day(tier.served.written_bytes as f64);
        let effect = Self {
            fast_share: share(tier.served.requests, demand.service.requests),
            wait_saved_share: demand.share_of_waiting(tier.served.savable_ns),
            filled_bytes: filled,
            copied_bytes_per_day: copied,
            written_bytes_per_day: Bytes(written as u64),
            drive_writes_per_day: 0.0,
        };
        effect.on_disk_of(tier.capacity())
    }

    /// An SSD spreads its wear over all its cells, whatever part of it is in use.
    pub(super) fn on_disk_of(self, size: Bytes) -> Self {
        Self {
            drive_writes_per_day: self.written_bytes_per_day.0 as f64 / size.0.max(1) as f64,
            ..self
        }
    }
}
