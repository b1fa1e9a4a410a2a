//! Follows a device's epochs, and tries a fast disk on them as a tier and as a cache.

use std::ops::{Range, RangeInclusive};

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid, Partial, Reuse};
use blkheat_model::redundancy::Redundancy;
use blkheat_model::series::{CellDetail, Detail, Series};
use blkheat_model::units::{Bytes, Time};
use jiff::tz::TimeZone;

use super::backtest::long_areas;
use super::caching::CacheTrial;
use super::heat::Rates;
use super::tier::{Tier, requests_of};
use super::trial::Trial;
use super::{Advice, Backtest, TierOptions};
use crate::Analysis;
use crate::spikes::SpikeFinder;

/// Of the fast tier that was asked for.
const SIZING_FACTORS: [f64; 8] = [0.03125, 0.0625, 0.125, 0.25, 0.5, 2.0, 4.0, 8.0];
const MIX_HALF_LIFE_EPOCHS: f64 = 240.0;

/// Runs the backtest, and keeps what is needed to explain its outcome.
pub struct Advisor {
    pub(super) backtest: Backtest,
    /// One for each size of chunk, the smallest first.
    pub(super) caches: Vec<CacheTrial>,
    /// Writes and all requests over the same stretch of time, which give the share of writes.
    pub(super) writes: Rates,
    pub(super) requests: Rates,
    pub(super) extents: u64,
    pub(super) now: Time,
    /// The zone in which advice names hours of the day.
    pub zone: TimeZone,
    /// The ranges that are on the fast tier now, where the device is a volume on this host.
    pub on_fast: Option<Vec<Range<Bytes>>>,
    /// The size of the whole fast disk, where it is known.
    pub fast_disk_size: Option<Bytes>,
    pub redundancy: Redundancy,
}

impl Advisor {
    /// The sizes of block whose reuse it needs.
    pub const CHUNKS: &[Bytes] = Reuse::RECORDED_BLOCKS.split_at(1).1;

    /// `all_epochs` is the number that will come, where that is known.
    pub fn new(
        device: &Device,
        grid: Grid,
        options: TierOptions,
        all_epochs: Option<u64>,
    ) -> Result<Self> {
        let mut backtest = Backtest::new(device, grid, &options, all_epochs)?;
        let extents = grid.extents_in(device.capacity);
        let room = backtest.trial.room();
        let mut rooms = SIZING_FACTORS
            .map(|factor| ((room as f64 * factor) as usize).clamp(1, extents as usize))
            .to_vec();
        rooms.dedup();
        rooms.retain(|&other| other != room);
        let trial = |room| {
            Trial::new(
                Tier::new(room, grid, options.copy_rate),
                &backtest.heat,
                extents,
                &options,
                all_epochs,
            )
        };
        backtest.other_sizes = rooms.into_iter().map(trial).collect();
        Ok(Self {
            backtest,
            caches: Self::CHUNKS.iter().copied().map(CacheTrial::new).collect(),
            writes: Rates::new(MIX_HALF_LIFE_EPOCHS),
            requests: Rates::new(MIX_HALF_LIFE_EPOCHS),
            extents,
            now: Time(0),
            zone: TimeZone::UTC,
            on_fast: None,
            fast_disk_size: None,
            redundancy: Redundancy::NoneSeen,
        })
    }

    pub fn for_series(series: &Series, options: TierOptions) -> Result<Self> {
        let mut advisor =
            Self::new(&series.device, series.grid, options, Some(series.count_epochs()))?;
        advisor.zone = series.selection().zone.clone();
        advisor.redundancy = series.redundancy();
        Ok(advisor)
    }

    pub(super) fn grid(&self) -> Grid {
        self.backtest.heat.grid
    }

    /// What the wear is spread over.
    pub(super) fn disk_size(&self) -> Bytes {
        self.fast_disk_size.unwrap_or(self.backtest.capacity())
    }

    pub(super) fn partial(&self) -> Vec<Partial> {
        self.caches.first().map(|trial| trial.curve.partial()).unwrap_or_default()
    }

    fn step(&mut self, epoch: &Epoch, long_areas: &[RangeInclusive<u64>]) {
        self.backtest.step(epoch, long_areas);
        let load = &self.backtest.load;
        let slots = self.backtest.heat.extents.len();
        let writes = epoch.cells.iter().map(|cell| cell.flows.write.requests);
        self.writes.push(load.slots.iter().copied().zip(writes), slots);
        self.requests.push(requests_of(load), slots);
        for cache in &mut self.caches {
            cache.push(epoch);
        }
        self.now = epoch.end();
    }
}

impl Analysis for Advisor {
    type Outcome = Advice;

    fn push(&mut self, epoch: &Epoch) {
        let long_from = self.backtest.options.spikes.long_from;
        let areas = long_areas(&mut self.backtest.spikes, epoch, long_from);
        self.step(epoch, &areas);
    }

    /// The areas depend on no policy, so the core that reads follows those too.
    fn push_series(&mut self, series: &Series) {
        let options = self.backtest.options.spikes;
        let mut spikes =
            std::mem::replace(&mut self.backtest.spikes, SpikeFinder::new(series.grid, options));
        series
            .with_detail(Detail { cells: CellDetail::Times, ..Detail::REUSE })
            .read_ahead(
                |epoch| long_areas(&mut spikes, epoch, options.long_from),
                |epoch, areas| self.step(epoch, &areas),
            );
        self.backtest.spikes = spikes;
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.advice()
    }
}
