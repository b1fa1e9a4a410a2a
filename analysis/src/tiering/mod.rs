//! Keeping the right extents on a fast tier: the policies, their backtest, and the advice that follows.

mod adaptive;
mod advise;
mod advisor;
mod autopilot;
mod backtest;
mod caching;
mod choice;
mod effect;
mod heat;
mod hourly;
mod lasting;
mod limits;
mod parts;
mod reasons;
mod rehearsal;
#[cfg(test)]
mod tests;
mod tier;
mod trial;
mod verdict;
mod ways;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Device, Grid};
use blkheat_model::units::{Bytes, Span};

use crate::spikes::SpikeOptions;

pub use self::advise::{Action, Advice, Recommendation, SizingPoint};
pub use self::advisor::Advisor;
pub use self::autopilot::Tiering;
pub use self::backtest::{Backtest, Move, Score, Scores, Side};
pub use self::effect::Effect;
pub use self::limits::{Budget, Cadence, Limits};
pub use self::parts::Spread;
pub use self::ways::{Choice, Way};

#[derive(Clone, Copy, Debug)]
pub struct TierOptions {
    /// By default 5% of the device.
    pub capacity: Option<Bytes>,
    /// Bytes a second.
    pub copy_rate: Bytes,
    /// Of the `decay` policy.
    pub half_life: Span,
    /// The time that it takes to notice an area, as part of the cost of tiering it.
    pub notice: Span,
    /// What a `pvmove` takes beside its copying.
    pub move_overhead: Span,
    /// What a small request takes on the fast disk.
    pub fast_latency: Span,
    /// How often a day the fast disk may be written whole.
    pub rated_drive_writes: f64,
    pub limits: Limits,
    /// Whether the backtest holds every policy to autopilot's interval and budget.
    pub limits_all: bool,
    pub spikes: SpikeOptions,
    pub keep_moves: bool,
}

impl Default for TierOptions {
    fn default() -> Self {
        Self {
            capacity: None,
            copy_rate: Bytes::MIB.times(100),
            half_life: Span::HOUR,
            notice: Span::MINUTE,
            move_overhead: Span::SECOND.times(2),
            fast_latency: Span(100),
            rated_drive_writes: 1.0,
            limits: Limits::default(),
            limits_all: false,
            spikes: SpikeOptions::default(),
            keep_moves: false,
        }
    }
}

impl TierOptions {
    /// How many extents the fast tier holds.
    fn room(&self, device: &Device, grid: Grid) -> Result<usize> {
        ensure!(self.copy_rate.0 > 0, "--copy-rate must be above zero");
        let Some(capacity) = self.capacity else {
            return Ok((grid.extents_in(device.capacity) / 20).max(1) as usize);
        };
        ensure!(
            capacity >= grid.extent,
            "--fast-capacity of {capacity} cannot hold one extent of {}; give more, or a smaller --extent",
            grid.extent
        );
        Ok((capacity.0 / grid.extent.0) as usize)
    }
}
