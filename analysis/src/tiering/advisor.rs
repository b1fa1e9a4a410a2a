//! Follows a device's epochs, and knows which extents belong on the fast tier.

use std::ops::Range;

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::Series;
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent, Time};
use jiff::tz::TimeZone;

use super::adaptive::Adaptive;
use super::forecast::Rates;
use super::tier::{Slot, Tier};
use super::{Advice, Backtest, TierOptions};
use crate::Analysis;

/// An extent is advised once the policy has held it so long, which keeps advice from flickering.
const SETTLED_EPOCHS: u8 = 3;
/// Of the fast tier that was asked for.
const SIZING_FACTORS: [f64; 5] = [0.25, 0.5, 2.0, 4.0, 8.0];

const MIX_HALF_LIFE_EPOCHS: f64 = 240.0;

/// Runs the backtest, and keeps what is needed to explain the adaptive policy's choices.
pub struct Advisor {
    pub(super) options: TierOptions,
    pub(super) backtest: Backtest,
    pub(super) other_sizes: Vec<Adaptive>,
    /// Writes and all requests over the same stretch of time, which give the share of writes.
    pub(super) writes: Rates,
    pub(super) requests: Rates,
    /// By slot: for how many epochs the policy has held it.
    held_for: Vec<u8>,
    pub(super) extents: u64,
    pub(super) now: Time,
    /// The zone in which advice names hours of the day.
    pub zone: TimeZone,
    /// The ranges that are on the fast tier now. Without them, the tier is taken to hold what the policy put there.
    pub on_fast: Option<Vec<Range<Bytes>>>,
}

impl Advisor {
    pub fn new(device: &Device, grid: Grid, options: TierOptions) -> Result<Self> {
        Ok(Self {
            options,
            backtest: Backtest::new(device, grid, &options)?,
            other_sizes: Vec::new(),
            writes: Rates::new(MIX_HALF_LIFE_EPOCHS),
            requests: Rates::new(MIX_HALF_LIFE_EPOCHS),
            held_for: Vec::new(),
            extents: grid.extents_in(device.capacity),
            now: Time(0),
            zone: TimeZone::UTC,
            on_fast: None,
        })
    }

    /// For a recording, where there is time to backtest other sizes too.
    pub fn for_series(series: &Series, options: TierOptions) -> Result<Self> {
        let mut advisor = Self::new(&series.device, series.grid, options)?.with_sizing();
        advisor.zone = series.selection().zone.clone();
        Ok(advisor)
    }

    /// Also backtests smaller and larger tiers.
    pub fn with_sizing(mut self) -> Self {
        let room = self.backtest.adaptive.tier.room;
        let grid = self.backtest.forecast.grid;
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
        let tier = &self.backtest.adaptive.tier;
        let forecast = &self.backtest.forecast;
        let expected = self.backtest.adaptive.expected(&self.backtest.scores);
        let mut slots: Vec<Slot> = (0..expected.len() as Slot)
            .filter(|&slot| expected[slot as usize] > 0.0)
            .collect();
        slots.sort_by(|&left, &right| expected[right as usize].total_cmp(&expected[left as usize]));
        let mut spare = tier.room - tier.residents.len();
        let settled = if forecast.epochs > 10 {
            SETTLED_EPOCHS
        } else {
            0
        };
        slots.retain(|&slot| match tier.holds(slot) {
            true => self.held_for[slot as usize] >= settled,
            false => {
                spare.checked_sub(1).inspect(|&left| spare = left).is_some()
                    && forecast.epochs <= 10
            }
        });
        slots.into_iter().map(|slot| forecast.extents[slot as usize]).collect()
    }

    /// Whether the backtest shows that a fast tier gets clearly more than its share of capacity.
    pub(crate) fn pays(&self) -> bool {
        let adaptive = &self.backtest.adaptive;
        let backtest = &self.backtest;
        let by_chance = adaptive.tier.room as f64 / self.extents as f64;
        let achieved = match backtest.forecast.epochs {
            // Too few epochs to have served any from the tier.
            0..=5 => backtest.best_fixed(adaptive.tier.room),
            _ => adaptive.recent_share().max(share(adaptive.tier.hits, backtest.requests)),
        };
        backtest.requests > 0 && (by_chance >= 0.5 || achieved > 1.25 * by_chance + 0.02)
    }
}

impl Analysis for Advisor {
    type Outcome = Advice;

    fn push(&mut self, epoch: &Epoch) {
        let load = self.backtest.push_beside(epoch, &mut self.other_sizes);
        let slots = self.backtest.forecast.extents.len();
        let writes: Vec<_> = load
            .iter()
            .zip(&epoch.cells)
            .map(|(&(slot, _), cell)| (slot, cell.flows.write.requests))
            .collect();
        self.writes.push(&writes, slots);
        self.requests.push(&load, slots);
        self.held_for.resize(slots, 0);
        for (slot, epochs) in (0..).zip(&mut self.held_for) {
            *epochs = if self.backtest.adaptive.tier.holds(slot) {
                epochs.saturating_add(1)
            } else {
                0
            };
        }
        self.extents = self.grid().extents_in(epoch.device.capacity);
        self.now = epoch.end();
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.advice()
    }
}
