//! Latency histograms, kept sparse, with the probe's buckets.

use crate::scales::{BUCKETS, bucket, bucket_floor};
use serde::{Deserialize, Serialize};

use super::{ByDirection, Direction};
use crate::sorted::add_sorted;

/// Where a request spent its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Stage {
    /// From issue to completion.
    Device,
    /// From entering the block layer's queue to issue.
    Queue,
}

impl Stage {
    pub const BOTH: [Self; 2] = [Self::Device, Self::Queue];

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// Pairs of bucket and count, by bucket. A bucket is at most 6.25% wide.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<(u32, u64)>")]
pub struct Histogram(pub(super) Vec<(u32, u64)>);

/// Stored buckets may be damaged, so those that do not exist go.
impl From<Vec<(u32, u64)>> for Histogram {
    fn from(mut buckets: Vec<(u32, u64)>) -> Self {
        buckets.retain(|&(bucket, _)| bucket < BUCKETS);
        Self(buckets)
    }
}

/// Each value is the middle of its bucket, and so within about 3% of the true time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Percentiles {
    pub timed: u64,
    pub p50_ns: u64,
    pub p90_ns: u64,
    pub p99_ns: u64,
    pub p999_ns: u64,
    pub max_ns: u64,
}

impl Histogram {
    /// From one count a bucket.
    pub fn from_dense(counts: impl IntoIterator<Item = u64>) -> Self {
        Self((0..BUCKETS).zip(counts).filter(|&(_, count)| count > 0).collect())
    }

    /// Adds `count` requests that each took so long.
    pub fn record(&mut self, nanoseconds: u64, count: u64) {
        let bucket = bucket(nanoseconds);
        match self.0.binary_search_by_key(&bucket, |&(bucket, _)| bucket) {
            Ok(position) => self.0[position].1 = self.0[position].1.saturating_add(count),
            Err(position) => self.0.insert(position, (bucket, count)),
        }
    }

    pub fn add(&mut self, other: &Self) {
        let add = |sum: &mut (u32, u64), more: &(u32, u64)| sum.1 = sum.1.saturating_add(more.1);
        add_sorted(&mut self.0, &other.0, |left, right| left.0.cmp(&right.0), add);
    }

    /// Each bucket's range of nanoseconds, and its count.
    pub fn buckets(&self) -> impl Iterator<Item = (std::ops::Range<u64>, u64)> {
        self.0
            .iter()
            .map(|&(bucket, count)| (bucket_floor(bucket)..bucket_floor(bucket + 1), count))
    }

    pub fn count(&self) -> u64 {
        self.0.iter().fold(0, |sum, &(_, count)| sum.saturating_add(count))
    }

    /// One quantile, in nanoseconds. This is much quicker than all [`Self::percentiles`].
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut left = self.count() as f64 * share;
        let (range, _) = self.buckets().find(|(_, count)| {
            left -= *count as f64;
            left <= 0.0
        })?;
        Some((range.start + range.end) as f64 / 2.0)
    }

    /// `None` where nothing was timed.
    pub fn percentiles(&self) -> Option<Percentiles> {
        // With one significant figure, HdrHistogram's buckets are exactly ours.
        let mut values =
            hdrhistogram::Histogram::<u64>::new_with_max(bucket_floor(BUCKETS), 1).ok()?;
        for (range, count) in self.buckets() {
            values.saturating_record_n(range.start, count);
        }
        let at = |quantile| values.median_equivalent(values.value_at_quantile(quantile));
        (!values.is_empty()).then(|| Percentiles {
            timed: values.len(),
            p50_ns: at(0.5),
            p90_ns: at(0.9),
            p99_ns: at(0.99),
            p999_ns: at(0.999),
            max_ns: at(1.0),
        })
    }
}

/// A histogram for each stage and direction.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Latencies {
    device: ByDirection<Histogram>,
    queue: ByDirection<Histogram>,
}

impl Latencies {
    /// Every stage and direction, in the order in which the probe, the journal and the archive list them.
    pub const KINDS: [(Stage, Direction); 4] = [
        (Stage::Device, Direction::Read),
        (Stage::Device, Direction::Write),
        (Stage::Queue, Direction::Read),
        (Stage::Queue, Direction::Write),
    ];

    pub fn get(&self, stage: Stage, direction: Direction) -> &Histogram {
        match stage {
            Stage::Device => &self.device[direction],
            Stage::Queue => &self.queue[direction],
        }
    }

    pub fn get_mut(&mut self, stage: Stage, direction: Direction) -> &mut Histogram {
        match stage {
            Stage::Device => &mut self.device[direction],
            Stage::Queue => &mut self.queue[direction],
        }
    }

    /// One direction, or both together.
    pub fn select(&self, stage: Stage, direction: Option<Direction>) -> Histogram {
        let mut histogram = self.get(stage, direction.unwrap_or(Direction::Read)).clone();
        if direction.is_none() {
            histogram.add(self.get(stage, Direction::Write));
        }
        histogram
    }

    pub fn add(&mut self, other: &Self) {
        self.device.add_with(&other.device, Histogram::add);
        self.queue.add_with(&other.queue, Histogram::add);
    }

    pub(super) fn forget(&mut self, direction: Direction) {
        for stage in Stage::BOTH {
            *self.get_mut(stage, direction) = Histogram::default();
        }
    }

    pub fn weight(&self) -> usize {
        self.device
            .iter()
            .chain(self.queue.iter())
            .map(|histogram| size_of_val(&*histogram.0))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn percentiles_are_within_half_a_bucket(mut times in prop::collection::vec((1..1000u64, 0..32u32), 1..300)) {
            let mut times: Vec<u64> = times.drain(..).map(|(value, shift)| value << shift).collect();
            let mut histogram = Histogram::default();
            for &time in &times {
                histogram.record(time, 1);
                prop_assert!((bucket_floor(bucket(time))..bucket_floor(bucket(time) + 1)).contains(&time));
            }
            times.sort();
            let found = histogram.percentiles().unwrap();
            for (value, rank) in [(found.p50_ns, times.len().div_ceil(2)), (found.max_ns, times.len())] {
                prop_assert!(value.abs_diff(times[rank - 1]) <= times[rank - 1] / 32 + 1);
            }
        }
    }
}
