//! Whether the extents that move together in the first period still do in later ones.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{Column, Similar, SimilarOptions, Similarity};
use crate::epoch::Grid;
use crate::text::share;
use crate::units::{Span, Time};

const SHUFFLES: usize = 20;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Period {
    pub start: Time,
    /// Those recorded both in this period and at the same time of the first.
    pub epochs: u64,
    pub dist_rate_mean: Option<f64>,
    pub dist_rate_variance: Option<f64>,
    /// The 95% confidence interval of the mean.
    pub dist_rate_interval: Option<[f64; 2]>,
    pub pairs: u64,
    /// For a distance of zero in this period.
    pub pairs_left_out: u64,
    pub intersect_rate: Option<f64>,
    pub shuffled_intersect_rate: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stability {
    pub period_seconds: Span,
    /// The first is compared with itself.
    pub periods: Vec<Period>,
}

/// Columns by their time within the period.
type Columns = BTreeMap<Span, Column>;

pub struct StabilityFinder {
    grid: Grid,
    options: SimilarOptions,
    period: Span,
    /// Any start of a period. Without one, the first epoch is.
    anchor: Option<Time>,
    first: Option<Columns>,
    /// The first period's result over some of its times.
    reference: Option<(Vec<Span>, Similar)>,
    current: Option<(Time, Columns)>,
    periods: Vec<Period>,
}

impl StabilityFinder {
    pub fn new(grid: Grid, options: SimilarOptions, period: Span, anchor: Option<Time>) -> Result<Self> {
        ensure!(
            period >= grid.epoch && period.0 % grid.epoch.0 == 0,
            "--period must be a whole multiple of the epoch, {}",
            grid.epoch
        );
        Ok(Self {
            grid,
            options,
            period,
            anchor,
            first: None,
            reference: None,
            current: None,
            periods: Vec::new(),
        })
    }

    pub fn push(&mut self, column: Column) -> Result<()> {
        let within =
            Span((column.start - *self.anchor.get_or_insert(column.start)).0.rem_euclid(self.period.0));
        let period_start = column.start - within;
        if let Some((start, columns)) = self.current.take_if(|(start, _)| *start != period_start) {
            self.compare(start, columns)?;
        }
        self.current.get_or_insert((period_start, Columns::new())).1.insert(within, column);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Stability> {
        if let Some((start, columns)) = self.current.take() {
            self.compare(start, columns)?;
        }
        Ok(Stability { period_seconds: self.period, periods: self.periods })
    }

    fn compare(&mut self, start: Time, columns: Columns) -> Result<()> {
        let first = self.first.get_or_insert_with(|| columns.clone());
        // A period with fewer epochs would have shorter distances, so both are cut to the times they share.
        let times: Vec<Span> = columns.keys().copied().filter(|time| first.contains_key(time)).collect();
        let over = |columns: &Columns| {
            let mut similarity = Similarity::new(self.grid, self.options);
            times.iter().for_each(|time| similarity.push(&columns[time]));
            similarity
        };
        let before = match self.reference.take_if(|(known, _)| *known == times) {
            Some((_, similar)) => similar,
            None => over(first).similar()?,
        };
        let mut later = over(&columns);
        let after = later.similar()?;

        let slot = |offset| later.slots.get(&self.grid.extent_at(offset)).copied();
        let distance_now = |left, right| match (slot(left), slot(right)) {
            (Some(left), Some(right)) => later.gram.distance(left, right),
            (Some(only), None) | (None, Some(only)) => later.gram.dot(only, only).sqrt(),
            (None, None) => 0.0,
        };
        let pairs = before.extents.iter().filter_map(|member| {
            Some((member.distance?, distance_now(member.offset, member.nearest_offset?)))
        });
        let (usable, left_out): (Vec<_>, Vec<_>) = pairs.partition(|&(_, now)| now > 0.0);
        let rates: Vec<f64> = usable.iter().map(|(then, now)| then / now).collect();
        let count = rates.len() as f64;
        let mean = (count > 0.0).then(|| rates.iter().sum::<f64>() / count);
        let variance = mean
            .filter(|_| count > 1.0)
            .map(|mean| rates.iter().map(|rate| (rate - mean).powi(2)).sum::<f64>() / (count - 1.0));

        let earlier: Vec<usize> = before.extents.iter().map(|member| member.cluster).collect();
        let mut now: Vec<_> = before
            .extents
            .iter()
            .map(|member| after.member(member.offset).map(|member| member.cluster))
            .collect();
        let intersect = intersect_rate(&earlier, &now);
        let mut random = fastrand::Rng::with_seed(0);
        let shuffled = (0..SHUFFLES).map(|_| {
            random.shuffle(&mut now);
            intersect_rate(&earlier, &now)
        });
        self.periods.push(Period {
            start,
            epochs: times.len() as u64,
            dist_rate_mean: mean,
            dist_rate_variance: variance,
            dist_rate_interval: mean
                .zip(variance)
                .map(|(mean, variance)| [-1.96, 1.96].map(|side| mean + side * (variance / count).sqrt())),
            pairs: rates.len() as u64,
            pairs_left_out: left_out.len() as u64,
            intersect_rate: intersect,
            shuffled_intersect_rate: shuffled.sum::<Option<f64>>().map(|sum| sum / SHUFFLES as f64),
        });
        self.reference = Some((times, before));
        Ok(())
    }
}

/// An extent that has gone idle is in no later cluster, and so shares none.
pub(super) fn intersect_rate(earlier: &[usize], later: &[Option<usize>]) -> Option<f64> {
    let (mut shared, mut most) = (FxHashMap::<_, u64>::default(), FxHashMap::<_, u64>::default());
    for (earlier, later) in earlier.iter().zip(later).filter(|(_, later)| later.is_some()) {
        let count = shared.entry((earlier, later)).or_default();
        *count += 1;
        most.entry(earlier).and_modify(|most| *most = (*most).max(*count)).or_insert(1);
    }
    (!earlier.is_empty()).then(|| share(most.values().sum(), earlier.len() as u64))
}
