//! Histograms of reuse distances. A loop makes a cliff in a cache's curve, so they are finer than those of latency.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::sorted::merge_sorted;

/// There are two to the power of this many buckets to each doubling. Archives store them, so it never changes.
const FINE_BITS: u32 = 6;

/// Pairs of bucket and count, by bucket. A bucket is at most 1.6% wide, and below 128 it holds one value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<(u32, u64)>")]
pub struct Distances(Vec<(u32, u64)>);

/// Stored buckets may be damaged, so those that do not exist go.
impl From<Vec<(u32, u64)>> for Distances {
    fn from(mut buckets: Vec<(u32, u64)>) -> Self {
        buckets.retain(|&(bucket, count)| bucket < Self::BUCKETS as u32 && count > 0);
        Self(buckets)
    }
}

impl Distances {
    /// Enough for distances of 2^38 blocks.
    pub const BUCKETS: usize = 33 << FINE_BITS;

    #[inline]
    pub fn bucket(distance: u64) -> usize {
        let shift = (distance | 1 << FINE_BITS).ilog2() - FINE_BITS;
        (((shift as usize) << FINE_BITS) + (distance >> shift) as usize).min(Self::BUCKETS - 1)
    }

    /// The least distance in a bucket.
    #[inline]
    pub fn floor_of(bucket: u32) -> u64 {
        let shift = (bucket >> FINE_BITS).saturating_sub(1);
        u64::from(bucket - (shift << FINE_BITS)) << shift
    }

    /// From one count a bucket.
    pub fn from_dense(counts: impl IntoIterator<Item = u64>) -> Self {
        Self((0..).zip(counts).filter(|&(_, count)| count > 0).collect())
    }

    pub fn record(&mut self, distance: u64, count: u64) {
        let bucket = Self::bucket(distance) as u32;
        match self.0.binary_search_by_key(&bucket, |&(bucket, _)| bucket) {
            Ok(position) => self.0[position].1 = self.0[position].1.saturating_add(count),
            Err(position) if count > 0 => self.0.insert(position, (bucket, count)),
            Err(_) => {}
        }
    }

    pub fn add(&mut self, other: &Self) {
        let add = |sum: &mut (u32, u64), more: &(u32, u64)| sum.1 = sum.1.saturating_add(more.1);
        merge_sorted(&mut self.0, other.0.clone(), |left, right| left.0.cmp(&right.0), add);
    }

    /// Each bucket's range of distances, and its count.
    pub fn buckets(&self) -> impl Iterator<Item = (Range<u64>, u64)> {
        self.0
            .iter()
            .map(|&(bucket, count)| (Self::floor_of(bucket)..Self::floor_of(bucket + 1), count))
    }

    pub fn count(&self) -> u64 {
        self.0.iter().fold(0, |sum, &(_, count)| sum.saturating_add(count))
    }

    pub fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// How many values are below `limit`. Those of the bucket that holds it are taken to be spread evenly.
    pub fn count_below(&self, limit: f64) -> f64 {
        let part = |range: Range<u64>| {
            ((limit - range.start as f64) / (range.end - range.start) as f64).min(1.0)
        };
        let below = self.buckets().take_while(|(range, _)| (range.start as f64) < limit);
        below.map(|(range, count)| count as f64 * part(range)).sum()
    }

    /// Takes out the `count` largest values, and says how many there were to take.
    pub fn remove_largest(&mut self, count: u64) -> u64 {
        let mut left = count;
        while left > 0
            && let Some((_, largest)) = self.0.last_mut()
        {
            let taken = left.min(*largest);
            left -= taken;
            *largest -= taken;
            self.0.pop_if(|(_, count)| *count == 0);
        }
        count - left
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn a_distance_lies_in_its_bucket(value in 0..1000u64, shift in 0..28u32) {
            let bucket = Distances::bucket(value << shift) as u32;
            let floor_of = Distances::floor_of;
            prop_assert!((floor_of(bucket)..floor_of(bucket + 1)).contains(&(value << shift)));
            prop_assert!(floor_of(bucket + 1) - floor_of(bucket) <= 1.max((value << shift) / 64));
        }
    }
}
