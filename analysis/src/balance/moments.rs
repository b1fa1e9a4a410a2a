//! A bounded sample of a device's epochs, in which the busy ones are the likeliest to be kept.
//!
//! This is priority sampling (Duffield, Lund and Thorup, 2007). Each kept epoch stands for as many as make
//! sums over the sample right on average.

use blkheat_model::epoch::Epoch;
use blkheat_model::units::Extent;

const MOST_MOMENTS: usize = 256;

struct Kept {
    /// Requests a second.
    rates: Vec<(Extent, f32)>,
    /// How much it still counts, from 1 down.
    freshness: f64,
    /// The square of its load, since the worst epochs matter most.
    importance: f64,
    luck: f64,
}

impl Kept {
    fn priority(&self) -> f64 {
        self.freshness * self.importance / self.luck
    }
}

/// One epoch of the sample.
#[derive(Clone, Copy)]
pub(super) struct Moment<'a> {
    pub rates: &'a [(Extent, f32)],
    /// The number of epochs that it stands for.
    pub weight: f64,
}

pub struct Moments {
    /// In time order.
    kept: Vec<Kept>,
    /// The highest priority that has been dropped.
    threshold: f64,
    random: fastrand::Rng,
}

impl Default for Moments {
    fn default() -> Self {
        Self {
            kept: Vec::new(),
            threshold: 0.0,
            random: fastrand::Rng::with_seed(0),
        }
    }
}

impl Moments {
    pub fn push(&mut self, epoch: &Epoch) {
        // A few requests in a sliver of an epoch are no peak.
        let time = epoch.observed.max(epoch.grid.epoch);
        let mut new = Kept {
            rates: Vec::new(),
            freshness: 1.0,
            importance: time.rate(epoch.requests()).powi(2),
            luck: 1.0 - self.random.f64(),
        };
        if new.priority() <= self.threshold {
            return;
        }
        let cells = epoch.cells.iter();
        new.rates = cells.map(|cell| (cell.extent, time.rate(cell.requests()) as f32)).collect();
        self.kept.push(new);
        if self.kept.len() > MOST_MOMENTS {
            let priority = |position: &usize| self.kept[*position].priority();
            let least = (0..self.kept.len())
                .min_by(|left, right| priority(left).total_cmp(&priority(right)))
                .unwrap_or(0);
            self.threshold = self.kept.remove(least).priority();
        }
    }

    /// Makes all epochs so far count only `factor` times as much.
    pub fn fade(&mut self, factor: f64) {
        self.threshold *= factor;
        for kept in &mut self.kept {
            kept.freshness *= factor;
        }
    }

    /// Idle epochs are left out.
    pub(super) fn all(&self) -> Vec<Moment<'_>> {
        let weight = |kept: &Kept| kept.freshness.max(self.threshold / kept.importance);
        self.kept
            .iter()
            .map(|kept| Moment { rates: &kept.rates, weight: weight(kept) })
            .collect()
    }
}

/// The earlier and the later half.
pub(super) fn halves<'a, 'b>(all: &'a [Moment<'b>]) -> (&'a [Moment<'b>], &'a [Moment<'b>]) {
    let mut left = all.iter().map(|moment| moment.weight).sum::<f64>() / 2.0;
    let earlier = all.iter().take_while(|moment| {
        left -= moment.weight;
        left >= 0.0
    });
    all.split_at(earlier.count())
}

#[cfg(test)]
mod tests {
    use blkheat_model::testing::epoch;

    use super::*;

    #[test]
    fn the_sample_keeps_the_peaks_and_gives_the_right_sum() {
        let requests = |number: u64| {
            if number.is_multiple_of(500) {
                600_000
            } else {
                600 + 60 * (number % 7)
            }
        };
        let mut moments = Moments::default();
        for number in 0..10_000 {
            moments.push(&epoch(number as i64, &[(0, requests(number), 0)]));
        }
        let all = moments.all();
        let (peaks, rest): (Vec<&Moment>, _) =
            all.iter().partition(|moment| moment.rates[0].1 > 100.0);
        assert_eq!((all.len(), peaks.len()), (MOST_MOMENTS, 20));
        let epochs: f64 = rest.iter().map(|moment| moment.weight).sum();
        assert!((8500.0..11_500.0).contains(&epochs), "{epochs}");
    }
}
