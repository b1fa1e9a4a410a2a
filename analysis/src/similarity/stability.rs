//! Whether the extents that move together in the first period still do in later ones.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::series::Series;
use blkheat_model::text::share;
use blkheat_model::units::{Span, Time};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{EpochVector, Similar, SimilarOptions, Similarity};
use crate::Analysis;

const SHUFFLES: usize = 20;

#[derive(Clone, Debug, Serialize)]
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
pub struct Stability {
    pub period_seconds: Span,
    /// The first is compared with itself.
    pub periods: Vec<Period>,
}

/// Vectors by their time within the period.
type Vectors = BTreeMap<Span, EpochVector>;

/// Compares each period with the first, as soon as the period is over.
pub struct StabilityFinder {
    grid: Grid,
    options: SimilarOptions,
    period: Span,
    /// Any start of a period. Without one, the first epoch is.
    anchor: Option<Time>,
    first: Option<Vectors>,
    /// The first period's result over some of its times.
    reference: Option<(Vec<Span>, Similar)>,
    current: Option<(Time, Vectors)>,
    periods: Vec<Period>,
    /// Why a period could not be compared, which ends the analysis.
    refusal: Option<String>,
}

impl StabilityFinder {
    pub fn new(
        grid: Grid,
        options: SimilarOptions,
        period: Span,
        anchor: Option<Time>,
    ) -> Result<Self> {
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
            refusal: None,
        })
    }

    /// For a recording. With `--hours`, its periods start where those do, even if they wrap around midnight.
    pub fn for_series(series: &Series, options: SimilarOptions, period: Span) -> Result<Self> {
        let selection = series.selection();
        let zone_offset = selection.zone.to_offset(series.span.start.timestamp());
        let utc_midnight = Time(0) - Span::SECOND.times(zone_offset.seconds().into());
        let anchor = selection
            .hours
            .map(|hours| (utc_midnight + hours.start()).floor(series.grid.epoch));
        Self::new(series.grid, options, period, anchor)
    }

    fn push_vector(&mut self, vector: EpochVector) {
        let anchor = *self.anchor.get_or_insert(vector.start);
        let within = Span((vector.start - anchor).0.rem_euclid(self.period.0));
        let period_start = vector.start - within;
        if let Some((start, vectors)) = self.current.take_if(|(start, _)| *start != period_start)
            && self.refusal.is_none()
        {
            self.first.get_or_insert_with(|| vectors.clone());
            match self.compare(start, &vectors) {
                Ok(period) => self.periods.push(period),
                Err(refusal) => self.refusal = Some(refusal.to_string()),
            }
        }
        let (_, vectors) = self.current.get_or_insert((period_start, Vectors::new()));
        vectors.insert(within, vector);
    }

    fn compare(&mut self, start: Time, columns: &Vectors) -> Result<Period> {
        let first = self.first.as_ref().unwrap_or(columns);
        // A period with fewer epochs would have shorter distances, so both are cut to the times they share.
        let times: Vec<Span> =
            columns.keys().copied().filter(|time| first.contains_key(time)).collect();
        let over = |columns: &Vectors| {
            let mut similarity = Similarity::new(self.grid, self.options);
            for time in times.iter() {
                similarity.push_vector(&columns[time]);
            }
            similarity
        };
        let before = match self.reference.take_if(|(known, _)| *known == times) {
            Some((_, similar)) => similar,
            None => over(first).similar()?,
        };
        let mut later = over(columns);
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
        let variance = mean.filter(|_| count > 1.0).map(|mean| {
            rates.iter().map(|rate| (rate - mean).powi(2)).sum::<f64>() / (count - 1.0)
        });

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
        let period = Period {
            start,
            epochs: times.len() as u64,
            dist_rate_mean: mean,
            dist_rate_variance: variance,
            dist_rate_interval: mean.zip(variance).map(|(mean, variance)| {
                [-1.96, 1.96].map(|side| mean + side * (variance / count).sqrt())
            }),
            pairs: rates.len() as u64,
            pairs_left_out: left_out.len() as u64,
            intersect_rate: intersect,
            shuffled_intersect_rate: shuffled.sum::<Option<f64>>().map(|sum| sum / SHUFFLES as f64),
        };
        self.reference = Some((times, before));
        Ok(period)
    }
}

impl Analysis for StabilityFinder {
    type Outcome = Result<Stability>;

    fn push(&mut self, epoch: &Epoch) {
        self.push_vector(self.options.vector(epoch));
    }

    fn push_series(&mut self, series: &Series) {
        let options = self.options;
        for vector in series.digests(|epoch| options.vector(epoch)) {
            self.push_vector(vector);
        }
    }

    fn outcome(&mut self) -> Self::Outcome {
        if let Some(refusal) = &self.refusal {
            anyhow::bail!("{refusal}");
        }
        let mut periods = self.periods.clone();
        if let Some((start, vectors)) = self.current.take() {
            let open_period = self.compare(start, &vectors);
            self.current = Some((start, vectors));
            // The first period may still grow, so what was computed from it must not be reused.
            self.reference = None;
            periods.push(open_period?);
        }
        Ok(Stability { period_seconds: self.period, periods })
    }
}

/// An extent that has gone idle is in no later cluster, and so shares none.
pub(super) fn intersect_rate(earlier: &[usize], later: &[Option<usize>]) -> Option<f64> {
    let mut shared = FxHashMap::<_, u64>::default();
    let mut most = FxHashMap::<_, u64>::default();
    for (earlier, later) in earlier.iter().zip(later).filter(|(_, later)| later.is_some()) {
        let count = shared.entry((earlier, later)).or_default();
        *count += 1;
        most.entry(earlier).and_modify(|most| *most = (*most).max(*count)).or_insert(1);
    }
    (!earlier.is_empty()).then(|| share(most.values().sum(), earlier.len() as u64))
}
