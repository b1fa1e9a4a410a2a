//! What lies under the areas' boxes: in each epoch, and for each extent. Boxes that overlap count once.

use std::collections::BTreeMap;
use std::ops::Range;

use super::tracker::Patch;

/// The recorded epochs, as runs of numbers.
#[derive(Default)]
pub(super) struct Recorded {
    /// Each run, and the number of recorded epochs before it.
    runs: Vec<(Range<i64>, u64)>,
}

impl Recorded {
    pub fn push(&mut self, epoch: i64) {
        let before = self.count();
        match self.runs.last_mut() {
            Some((run, _)) if run.end == epoch => run.end += 1,
            _ => self.runs.push((epoch..epoch + 1, before)),
        }
    }

    pub fn count(&self) -> u64 {
        self.before(i64::MAX)
    }

    fn before(&self, epoch: i64) -> u64 {
        let started = &self.runs[..self.runs.partition_point(|(run, _)| run.start < epoch)];
        started
            .last()
            .map_or(0, |(run, before)| before + (run.end.min(epoch) - run.start) as u64)
    }
}

#[derive(Default)]
pub(super) struct Cover {
    /// Summed over the recorded epochs.
    pub areas_alive: u64,
    /// How many epochs had so many extents under boxes.
    epochs_by_extents: BTreeMap<u64, u64>,
    /// The change, from one extent to the next, in the number of epochs spent under a box.
    steps: rustc_hash::FxHashMap<u64, i64>,
}

impl Cover {
    /// Sweeps over time, stopping only where a box starts or ends.
    pub fn of<'a>(areas: impl Iterator<Item = &'a Patch>, recorded: &Recorded) -> Self {
        let mut waiting: Vec<_> = areas.collect();
        waiting.sort_by_key(|area| std::cmp::Reverse(area.first));
        let mut cover = Self::default();
        let mut alive = Vec::<&Patch>::new();
        let mut now = i64::MIN;
        let mut covered = 0;
        while let Some(next) = alive
            .iter()
            .map(|area| area.last.0 + 1)
            .chain(waiting.last().map(|area| area.first.0))
            .min()
        {
            let epochs = recorded.before(next) - recorded.before(now);
            if !alive.is_empty() && epochs > 0 {
                cover.add(&alive, epochs);
                covered += epochs;
            }
            now = next;
            alive.retain(|area| area.last.0 >= now);
            alive.extend(std::iter::from_fn(|| waiting.pop_if(|area| area.first.0 == now)));
            alive.sort_by_key(|area| area.low);
        }
        *cover.epochs_by_extents.entry(0).or_default() += recorded.count() - covered;
        cover
    }

    fn add(&mut self, alive: &[&Patch], epochs: u64) {
        self.areas_alive += alive.len() as u64 * epochs;
        let mut extents = 0;
        let mut reached = 0;
        for area in alive {
            let from = area.low.0.max(reached);
            let to = area.high.0 + 1;
            if from < to {
                *self.steps.entry(from).or_default() += epochs as i64;
                *self.steps.entry(to).or_default() -= epochs as i64;
                extents = extents + to - from;
                reached = to;
            }
        }
        *self.epochs_by_extents.entry(extents).or_default() += epochs;
    }

    /// The number of (extent, epoch) pairs under a box.
    pub fn pairs(&self) -> u64 {
        self.epochs_by_extents.iter().map(|(extents, epochs)| extents * epochs).sum()
    }

    /// The extents under boxes that this share of the epochs does not exceed.
    pub fn quantile(&self, share: f64) -> u64 {
        let mut left = (self.epochs_by_extents.values().sum::<u64>() as f64 * share).ceil() as u64;
        let reached = self.epochs_by_extents.iter().find(|&(_, &epochs)| {
            left = left.saturating_sub(epochs);
            left == 0
        });
        reached.map_or(0, |(&extents, _)| extents)
    }

    /// Runs of extents that were ever under a box, each with its number of epochs there.
    pub fn by_extent(&self) -> Vec<(Range<u64>, u64)> {
        let mut steps: Vec<_> = self.steps.iter().filter(|(_, change)| **change != 0).collect();
        steps.sort_unstable();
        let mut epochs = 0;
        let runs = steps.windows(2).map(|pair| {
            epochs += pair[0].1;
            (*pair[0].0..*pair[1].0, epochs as u64)
        });
        runs.filter(|(_, epochs)| *epochs > 0).collect()
    }
}
