//! Follows a device's epochs, and knows which extents belong on the fast tier.

use anyhow::Result;

use super::adaptive::Adaptive;
use super::forecast::Decayed;
use super::tier::{Slot, Tier};
use super::{Backtest, TierOptions};
use crate::epoch::{Device, Direction, Epoch, Grid};
use crate::text::share;
use crate::units::{Extent, Time};

/// An extent is advised once the policy has held it so long, which keeps advice from flickering.
const SETTLED_EPOCHS: u8 = 3;
/// Of the fast tier that was asked for.
const SIZING_FACTORS: [f64; 5] = [0.25, 0.5, 2.0, 4.0, 8.0];

pub struct Advisor {
    pub(super) options: TierOptions,
    pub(super) backtest: Backtest,
    pub(super) other_sizes: Vec<Adaptive>,
    /// Writes and all requests, by slot, over the same stretch of time.
    pub(super) mix: [(Decayed, Vec<f32>); 2],
    /// By slot: for how many epochs the policy has held it.
    held_for: Vec<u8>,
    pub(super) extents: u64,
    pub(super) now: Time,
}

impl Advisor {
    pub fn new(device: &Device, grid: Grid, options: TierOptions) -> Result<Self> {
        let (backtest, mix) =
            (Backtest::new(device, grid, &options)?, [(); 2].map(|()| (Decayed::new(240.0), Vec::new())));
        Ok(Self {
            options,
            backtest,
            other_sizes: Vec::new(),
            mix,
            held_for: Vec::new(),
            extents: grid.extents_in(device.capacity),
            now: Time(0),
        })
    }

    /// Also backtests smaller and larger tiers.
    pub fn with_sizing(mut self) -> Self {
        let (room, grid) = (self.backtest.adaptive.tier.room, self.backtest.forecast.grid);
        let mut rooms = SIZING_FACTORS
            .map(|factor| ((room as f64 * factor) as usize).clamp(1, self.extents as usize))
            .to_vec();
        rooms.dedup();
        rooms.retain(|&other| other != room);
        self.other_sizes = rooms
            .into_iter()
            .map(|room| Adaptive::new(Tier::new(room, grid, self.options.copy_rate), grid.epoch))
            .collect();
        self
    }

    /// Epochs must rise.
    pub fn push(&mut self, epoch: &Epoch) {
        let load = self.backtest.push_beside(epoch, &mut self.other_sizes);
        let slots = self.backtest.forecast.extents.len();
        let writes: Vec<_> = load
            .iter()
            .zip(&epoch.cells)
            .map(|(&(slot, _), cell)| (slot, cell.flow(Direction::Write).requests()))
            .collect();
        for ((decay, rates), load) in self.mix.iter_mut().zip([&writes, &load]) {
            rates.resize(slots, 0.0);
            decay.push(rates, load);
        }
        self.held_for.resize(slots, 0);
        for (slot, epochs) in (0..).zip(&mut self.held_for) {
            *epochs = if self.backtest.adaptive.tier.holds(slot) { epochs.saturating_add(1) } else { 0 };
        }
        (self.extents, self.now) = (self.grid().extents_in(epoch.device.capacity), epoch.end());
    }

    pub(super) fn grid(&self) -> Grid {
        self.backtest.forecast.grid
    }

    /// The requests that an extent is expected to get in an epoch.
    pub(crate) fn heat(&self, extent: Extent) -> f64 {
        let expected = self.backtest.adaptive.expected(&self.backtest.scores);
        self.backtest
            .forecast
            .known_slot(extent)
            .and_then(|slot| expected.get(slot as usize))
            .map_or(0.0, |&heat| heat.into())
    }

    pub(super) fn all_heat(&self) -> f64 {
        self.backtest
            .adaptive
            .expected(&self.backtest.scores)
            .iter()
            .map(|&heat| f64::from(heat))
            .sum::<f64>()
            .max(f64::MIN_POSITIVE)
    }

    /// The extents that belong on the fast tier, hottest first: those that the policy holds, and the
    /// best of the rest while its copies have not yet filled the tier.
    pub(crate) fn wanted(&self) -> Vec<Extent> {
        let (tier, forecast) = (&self.backtest.adaptive.tier, &self.backtest.forecast);
        let expected = self.backtest.adaptive.expected(&self.backtest.scores);
        let mut slots: Vec<Slot> =
            (0..expected.len() as Slot).filter(|&slot| expected[slot as usize] > 0.0).collect();
        slots.sort_by(|&left, &right| expected[right as usize].total_cmp(&expected[left as usize]));
        let (mut spare, settled) =
            (tier.room - tier.residents.len(), if forecast.epochs > 10 { SETTLED_EPOCHS } else { 0 });
        slots.retain(|&slot| match tier.holds(slot) {
            true => self.held_for[slot as usize] >= settled,
            false => spare.checked_sub(1).inspect(|&left| spare = left).is_some() && forecast.epochs <= 10,
        });
        slots.into_iter().map(|slot| forecast.extents[slot as usize]).collect()
    }

    /// Whether the backtest shows that a fast tier gets clearly more than its share of capacity.
    pub(crate) fn pays(&self) -> bool {
        let (adaptive, backtest) = (&self.backtest.adaptive, &self.backtest);
        let by_chance = adaptive.tier.room as f64 / self.extents as f64;
        let achieved = match backtest.forecast.epochs {
            // Too few epochs to have served any from the tier.
            0..=5 => backtest.best_fixed(adaptive.tier.room),
            _ => adaptive.recent_share().max(share(adaptive.tier.hits, backtest.requests)),
        };
        backtest.requests > 0 && (by_chance >= 0.5 || achieved > 1.25 * by_chance + 0.02)
    }
}
