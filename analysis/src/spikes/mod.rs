//! Spike areas: connected sets of hot cells, followed at every threshold of a ladder at once.

mod boxes;
mod report;
mod survival;
#[cfg(test)]
mod tests;
mod tracker;

use blkheat_model::epoch::{Cell, Epoch, Grid};
use blkheat_model::units::Span;

use self::boxes::Recorded;

use crate::Analysis;

pub use self::report::{Area, Class, ClassRow, Overview, Rung, Spikes, ThresholdTable};
pub(crate) use self::survival::Survival;
pub use self::tracker::Reach;
pub(crate) use self::tracker::{Patch, Tracker};

/// Requests a minute.
const LADDER: [f64; 10] = [1.0, 6.0, 60.0, 600.0, 6e3, 6e4, 6e5, 6e6, 6e7, 6e8];

#[derive(Clone, Copy, Debug)]
pub struct SpikeOptions {
    /// Requests a minute, or `None` to choose from the ladder.
    pub threshold: Option<f64>,
    pub reach: Reach,
    pub middle_from: Span,
    pub long_from: Span,
    /// The share of capacity that hot cells may cover, for the automatic threshold and for a spiky load.
    pub hot_capacity: f64,
    /// The share of requests from which a load is spiky.
    pub spiky_share: f64,
    /// The share of all boxed pairs above which an extent is recurring.
    pub recurring_share: f64,
}

impl Default for SpikeOptions {
    fn default() -> Self {
        Self {
            threshold: None,
            reach: Reach::default(),
            middle_from: Span::MINUTE.times(3),
            long_from: Span::MINUTE.times(10),
            hot_capacity: 0.01,
            spiky_share: 0.5,
            recurring_share: 0.05,
        }
    }
}

/// Follows the areas at every threshold of the ladder, since the automatic one is known only at the
/// end.
pub struct SpikeFinder {
    options: SpikeOptions,
    grid: Grid,
    /// By rising threshold.
    trackers: Vec<Tracker>,
    /// How many closed areas each threshold remembers.
    memory: usize,
    /// Where only the chosen threshold is ever asked for, the number of epochs that will come.
    all_epochs: Option<u64>,
    recorded: Recorded,
    extents: u64,
    requests: u64,
    observed: Span,
}

impl SpikeFinder {
    pub fn new(grid: Grid, options: SpikeOptions) -> Self {
        let mut thresholds: Vec<f64> = LADDER.into_iter().chain(options.threshold).collect();
        thresholds.sort_by(f64::total_cmp);
        thresholds.dedup();
        let trackers = thresholds.into_iter().map(Tracker::new).collect();
        Self {
            options,
            grid,
            trackers,
            memory: usize::MAX,
            all_epochs: None,
            recorded: Recorded::default(),
            extents: 1,
            requests: 0,
            observed: Span::ZERO,
        }
    }

    /// For a reader of nothing but [`Self::chosen`]. It gives a threshold up once that can never be chosen again.
    pub(crate) fn for_the_chosen(
        grid: Grid,
        options: SpikeOptions,
        all_epochs: Option<u64>,
    ) -> Self {
        let mut finder = Self { memory: 0, all_epochs, ..Self::new(grid, options) };
        if let Some(given) = options.threshold {
            finder.trackers.retain(|tracker| tracker.threshold == given);
        }
        finder
    }

    /// Whether the hot cells cover on average little enough of the device, over so many epochs.
    fn is_narrow_over(&self, tracker: &Tracker, epochs: u64) -> bool {
        tracker.hot_cells as f64
            <= (self.options.hot_capacity * self.extents as f64).max(1.0) * epochs as f64
    }

    fn is_narrow(&self, tracker: &Tracker) -> bool {
        self.is_narrow_over(tracker, self.recorded.count())
    }

    /// The tracker of the given threshold, or else of the lowest one whose hot cells are few
    /// enough.
    pub(crate) fn chosen(&self) -> &Tracker {
        let is_chosen = |tracker: &&Tracker| {
            self.options
                .threshold
                .map_or_else(|| self.is_narrow(tracker), |given| given == tracker.threshold)
        };
        self.trackers
            .iter()
            .find(is_chosen)
            .unwrap_or(&self.trackers[self.trackers.len() - 1])
    }

    fn survival(&self) -> Survival {
        let tracker = &self.chosen();
        let closed = tracker.closed.iter().map(|area| (area.epochs(), !area.cut_short));
        Survival::new(closed.chain(tracker.open.values().map(|area| (area.epochs(), false))))
    }
}

impl Analysis for SpikeFinder {
    type Outcome = Spikes;

    fn push(&mut self, epoch: &Epoch) {
        self.recorded.push(epoch.number().0);
        self.extents = self.grid.extents_in(epoch.device.capacity);
        self.requests += epoch.cells.iter().map(Cell::requests).sum::<u64>();
        self.observed += epoch.observed;
        // A few requests in a sliver of an epoch are no spike.
        let seconds = epoch.observed.max(self.grid.epoch).seconds();
        let mut hot: Vec<&Cell> = epoch.cells.iter().collect();
        for tracker in &mut self.trackers {
            hot.retain(|cell| cell.requests() as f64 * 60.0 >= tracker.threshold * seconds);
            tracker.push(epoch.number(), &hot, self.options.reach);
            tracker.closed.drain(..tracker.closed.len().saturating_sub(self.memory));
        }
        if let (Some(all), [lowest, _, ..]) = (self.all_epochs, &self.trackers[..])
            && !self.is_narrow_over(lowest, all)
        {
            self.trackers.remove(0);
        }
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.spikes()
    }
}

/// A finder for a run without end. It forgets old areas, so it gives only the overview.
pub struct RecentSpikes(pub(crate) SpikeFinder);

impl RecentSpikes {
    pub fn new(grid: Grid, options: SpikeOptions, closed_areas: usize) -> Self {
        Self(SpikeFinder {
            memory: closed_areas,
            ..SpikeFinder::new(grid, options)
        })
    }

    pub fn open_count(&self) -> usize {
        self.0.chosen().open.len()
    }
}

impl Analysis for RecentSpikes {
    type Outcome = Overview;

    fn push(&mut self, epoch: &Epoch) {
        self.0.push(epoch);
    }

    fn outcome(&mut self) -> Overview {
        self.0.overview()
    }
}
