//! What a cache of any size would have done, if it began empty and dropped the least recently used block.

mod dm_cache;

use std::collections::{BTreeSet, VecDeque};

use blkheat_model::epoch::{
    ByDirection, Coverage, Direction, Distances, Epoch, Measure, Partial, Reuse,
};
use blkheat_model::units::{Bytes, Span};
use serde::Serialize;

pub use self::dm_cache::{DmCache, Traffic};
use crate::Analysis;

/// The working set is followed through each epoch in so many steps.
const STEPS: u32 = 16;
/// Most loads repeat within a day, so what is new after that will stay new.
const LONG_ENOUGH: Span = Span::DAY;
/// While most touches are still the first of their block, the curve says more about the window than about the load.
const MOSTLY_NEW: f64 = 0.5;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct CachePoint {
    pub cache_bytes: Bytes,
    pub hit_share: f64,
    /// Zero where there were no reads.
    pub read_hit_share: f64,
    pub written_back_bytes: Bytes,
    /// What is copied into the cache on its misses.
    pub loaded_bytes: Bytes,
}

#[derive(Clone, Debug, Serialize)]
pub struct Cache {
    pub block_bytes: Bytes,
    pub working_set_bytes: Bytes,
    /// The time for which reuse was followed.
    pub observed_seconds: Span,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
    pub touches: u64,
    pub read_touches: u64,
    /// Requests that were counted but not followed, because they came too fast.
    pub missed_requests: u64,
    /// How often the recorder began again. The cache is emptied each time, and blocks count again in the working set.
    pub restarts: u64,
    /// The share of the touches in the last quarter of a window of under a day that were the first of their block.
    pub late_new_share: Option<f64>,
    /// If so, the hit ratios are those of a cache that is still filling, and say nothing about a warm one.
    pub window_too_short: bool,
    pub curve: Vec<CachePoint>,
}

/// How many touches in one direction hit a cache of so many blocks.
fn hits(reuse: &Reuse, direction: Direction, blocks: f64) -> f64 {
    let Reuse { touches, first_touches, distances, exact_below, .. } = reuse;
    let distances = &distances[direction];
    let touches = touches[direction] as f64;
    let exact = distances.count_below(blocks.min(*exact_below as f64));
    // The number of the other touches is known exactly, so the samples only have to say how those are spread.
    let sampled = distances.count() as f64 + first_touches[direction] as f64
        - distances.count_below(*exact_below as f64);
    let sampled_share = (distances.count_below(blocks) - exact) / sampled.max(1.0);
    (exact + sampled_share * (touches - exact).max(0.0)).min(touches)
}

#[derive(Clone, Copy)]
struct Touches {
    all: u64,
    first: u64,
}

/// Adds up the reuse distances for one size of block.
#[derive(Clone)]
pub struct CacheCurve {
    sum: Reuse,
    coverage: Coverage,
    /// Whether the recorder knew blocks from before the first epoch here.
    began_earlier: bool,
    restarts: u64,
    /// Of each epoch in the last quarter, while the window is under a day.
    late: VecDeque<Touches>,
    epochs: usize,
    /// The sizes of block that the epochs had, for telling the user.
    pub recorded_blocks: BTreeSet<Bytes>,
}

impl CacheCurve {
    pub fn new(block: Bytes) -> Self {
        Self {
            sum: Reuse {
                block,
                exact_below: u64::MAX,
                known_blocks: u64::MAX,
                ..Reuse::default()
            },
            coverage: Coverage::default(),
            began_earlier: false,
            restarts: 0,
            late: VecDeque::new(),
            epochs: 0,
            recorded_blocks: BTreeSet::new(),
        }
    }

    pub fn block(&self) -> Bytes {
        self.sum.block
    }

    /// The time for which reuse was followed.
    pub fn covered(&self) -> Span {
        self.coverage.covered(Measure::Reuse)
    }

    pub fn partial(&self) -> Vec<Partial> {
        self.coverage.partial(&[Measure::Reuse])
    }

    pub fn touches(&self) -> u64 {
        self.sum.touches.read.saturating_add(self.sum.touches.write)
    }

    fn working_set(&self) -> u64 {
        self.sum.first_touches.read.saturating_add(self.sum.first_touches.write)
    }

    /// A touch is the first since the cache was empty if its distance is no less than the number of blocks
    /// touched since then. This turns such touches into first touches.
    fn forget_earlier_blocks(&self, reuse: &mut Reuse) {
        let beyond = |distances: &Distances, blocks: f64| {
            distances.count() as f64 - distances.count_below(blocks)
        };
        let first_touches = reuse.first_touches.map(|&count| count as f64).sum();
        let mut blocks = self.working_set() as f64;
        let mut new = ByDirection::<f64>::default();
        for _ in 0..STEPS {
            let part =
                reuse.distances.map(|distances| beyond(distances, blocks) / f64::from(STEPS));
            // The set grows during the step, which the middle of the step stands for.
            let middle = blocks + (part.sum() + first_touches / f64::from(STEPS)) / 2.0;
            let part =
                reuse.distances.map(|distances| beyond(distances, middle) / f64::from(STEPS));
            new.add_with(&part, |sum, more| *sum += more);
            blocks += part.sum() + first_touches / f64::from(STEPS);
        }
        for direction in Direction::BOTH {
            let moved = reuse.distances[direction].remove_largest(new[direction].round() as u64);
            reuse.first_touches[direction] = reuse.first_touches[direction].saturating_add(moved);
        }
    }

    pub fn at(&self, size: Bytes) -> CachePoint {
        let block = self.sum.block;
        let blocks = (size.0 / block.0) as f64;
        let hits = ByDirection::from_fn(|direction| hits(&self.sum, direction, blocks));
        let written_back =
            self.sum.sunk_from.count_below(blocks) - self.sum.sunk_to.count_below(blocks);
        let ever_fills = blocks < self.working_set() as f64;
        CachePoint {
            cache_bytes: size,
            hit_share: hits.sum() / self.touches().max(1) as f64,
            read_hit_share: hits.read / self.sum.touches.read.max(1) as f64,
            written_back_bytes: block.times(if ever_fills {
                (written_back.round() as u64).min(self.sum.touches.write)
            } else {
                0
            }),
            loaded_bytes: block.times((self.touches() as f64 - hits.sum()).round() as u64),
        }
    }

    fn note_late(&mut self, reuse: &Reuse) {
        let both = |counts: ByDirection<u64>| counts.read.saturating_add(counts.write);
        if self.covered() >= LONG_ENOUGH {
            return self.late.clear();
        }
        if both(reuse.touches) > 0 {
            self.epochs += 1;
            self.late.push_back(Touches {
                all: both(reuse.touches),
                first: both(reuse.first_touches),
            });
            self.late.drain(..self.late.len().saturating_sub(self.epochs.div_ceil(4)));
        }
    }

    fn late_new_share(&self) -> Option<f64> {
        let sum = |count: fn(&Touches) -> u64| {
            self.late.iter().map(|touches| count(touches) as f64).sum::<f64>()
        };
        (!self.late.is_empty())
            .then(|| (sum(|touches| touches.first) / sum(|touches| touches.all)).min(1.0))
    }

    /// All the touches so far.
    pub fn sum(&self) -> &Reuse {
        &self.sum
    }

    /// Without `sizes`, the curve has the powers of two from 1 MiB up to one that holds the working set.
    pub fn curve(&self, sizes: &[Bytes]) -> Cache {
        let working_set = self.sum.block.times(self.working_set());
        let largest = working_set.0.clamp(Bytes::MIB.0, 1 << 60).next_power_of_two().ilog2();
        let usual = (largest.saturating_sub(15).max(20)..=largest).map(|power| Bytes(1 << power));
        let sizes: Vec<_> = if sizes.is_empty() {
            usual.collect()
        } else {
            sizes.to_vec()
        };
        Cache {
            block_bytes: self.sum.block,
            working_set_bytes: working_set,
            observed_seconds: self.covered(),
            partial: self.partial(),
            touches: self.touches(),
            read_touches: self.sum.touches.read,
            missed_requests: self.sum.missed_requests,
            restarts: self.restarts,
            late_new_share: self.late_new_share(),
            window_too_short: self.late_new_share() > Some(MOSTLY_NEW),
            curve: sizes.into_iter().map(|size| self.at(size)).collect(),
        }
    }
}

impl Analysis for CacheCurve {
    type Outcome = Self;

    fn push(&mut self, epoch: &Epoch) {
        self.coverage.add(&Coverage::of(epoch));
        self.recorded_blocks.extend(epoch.reuse.iter().map(|reuse| reuse.block));
        let Some(reuse) = epoch.reuse.iter().find(|reuse| reuse.block == self.sum.block) else {
            return;
        };
        if self.touches() == 0 {
            self.began_earlier = reuse.known_blocks > 0;
        } else if reuse.known_blocks == 0
            && reuse.first_touches != ByDirection::default()
            && self.working_set() > 0
        {
            self.restarts += 1;
        }
        let mut reuse = reuse.clone();
        if self.began_earlier {
            self.forget_earlier_blocks(&mut reuse);
        }
        self.note_late(&reuse);
        self.sum.add(&reuse);
    }

    fn outcome(&mut self) -> Self {
        self.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap};

    use blkheat_model::reuse::{DEEP, ReuseTracker};
    use blkheat_model::testing::{epoch, seeded};
    use proptest::prelude::*;

    use super::*;

    const BLOCK: Bytes = Bytes(4096);

    /// The first block, the number of blocks, and whether it writes.
    type Request = (u64, u64, bool);

    #[derive(Debug, Default, PartialEq)]
    struct Outcome {
        hits: u64,
        read_hits: u64,
        written_back: u64,
    }

    /// A real cache of one size.
    fn simulate(requests: &[Request], room: u64) -> Outcome {
        let mut by_age = BTreeMap::new();
        let mut held = HashMap::new();
        let mut outcome = Outcome::default();
        let touches = requests.iter().flat_map(|&(first, count, writes)| {
            (first..first + count).map(move |block| (block, writes))
        });
        for (now, (block, writes)) in touches.enumerate() {
            let mut is_dirty = writes;
            if let Some((then, was_dirty)) = held.remove(&block) {
                by_age.remove(&then);
                is_dirty |= was_dirty;
                outcome.hits += 1;
                outcome.read_hits += u64::from(!writes);
            }
            by_age.insert(now, block);
            held.insert(block, (now, is_dirty));
            if held.len() as u64 > room {
                let (_, oldest) = by_age.pop_first().unwrap();
                outcome.written_back += u64::from(held.remove(&oldest).unwrap().1);
            }
        }
        outcome
    }

    /// The curve of the epochs from `first` on, where `requests` make `count` epochs.
    fn measure(requests: &[Request], count: usize, first: usize, affordable: u64) -> CacheCurve {
        let mut tracker = ReuseTracker::new(BLOCK, DEEP);
        let mut curve = CacheCurve::new(BLOCK);
        let parts: Vec<_> = requests.chunks(requests.len().div_ceil(count)).collect();
        for (number, part) in parts.iter().enumerate() {
            for &(block, blocks, writes) in *part {
                tracker.request(
                    BLOCK.times(block),
                    BLOCK.0 * blocks,
                    Direction::BOTH[usize::from(writes)],
                );
            }
            let reuse = tracker.take(number + 1 == parts.len()).unwrap();
            tracker.pace(reuse.touches.sum(), affordable);
            if number >= first {
                curve.push(&Epoch { reuse: vec![reuse], ..epoch(number as i64, &[]) });
            }
        }
        curve
    }

    proptest! {
        #![proptest_config(seeded(48))]
        #[test]
        fn short_distances_are_exact(requests in prop::collection::vec((0..90u64, 1..5u64, any::<bool>()), 1..400), epochs in 1..9usize, room in 1..32u64) {
            let curve = measure(&requests, epochs, 0, u64::MAX);
            let point = curve.at(BLOCK.times(room));
            let found = Outcome {
                hits: (point.hit_share * curve.touches() as f64).round() as u64,
                read_hits: (point.read_hit_share * curve.sum.touches.read as f64).round() as u64,
                written_back: point.written_back_bytes.0 / BLOCK.0,
            };
            prop_assert_eq!(found, simulate(&requests, room));
        }
    }

    /// Skewed small requests over a million blocks, beside a scan that goes round 100,000 others.
    fn large_load() -> Vec<Request> {
        let mut random = fastrand::Rng::with_seed(9);
        let request = |step: u64| match step % 8 {
            0 => (2_000_000 + step * 2 % 100_000, 16, false),
            _ => (1e6f64.powf(random.f64()) as u64 * 7919 % 1_000_003, 1, random.bool()),
        };
        (0..200_000).map(request).collect()
    }

    #[test]
    fn sampled_distances_stay_near_a_real_cache_at_any_pace_and_from_any_epoch() {
        let requests = large_load();
        for (first, affordable) in [(0, u64::MAX), (0, 3000), (20, u64::MAX)] {
            let curve = measure(&requests, 40, first, affordable);
            let selected = &requests[first * 5000..];
            for room in [2000, 30_000, 90_000, 400_000] {
                let exact = simulate(selected, room);
                let point = curve.at(BLOCK.times(room));
                let touches = curve.touches() as f64;
                assert!(
                    (point.hit_share - exact.hits as f64 / touches).abs() < 0.015,
                    "{first} {affordable} {point:?} {exact:?}"
                );
                let written_back = point.written_back_bytes.0 / BLOCK.0;
                assert!(
                    first > 0
                        || written_back.abs_diff(exact.written_back) <= exact.written_back / 10,
                    "{point:?} {exact:?}"
                );
            }
            let distinct = curve.touches() - simulate(selected, u64::MAX).hits;
            assert!(
                curve.working_set().abs_diff(distinct) < distinct / 20,
                "{} for {distinct}",
                curve.working_set()
            );
        }
    }
}
