//! Measures the distances of [`Reuse`] in one pass and in bounded memory.
//!
//! The first level follows every block, as deep as its stack goes, so short distances are exact. Each
//! further level follows one in eight of the blocks of the level before, chosen by a hash, and so reaches
//! eight times as far (after SHARDS, by Waldspurger and others, FAST '15). A level counts only the distances
//! that the one before cannot reach. Since no rate ever changes, the counts of any epochs can be added.

mod history;
mod levels;
mod stack;

use self::levels::{Blocks, LEVEL_BITS, chosen_in, weight_of};
use self::stack::Stack;
use crate::epoch::{ByDirection, Direction, Distances, Reuse};
use crate::units::{Bytes, Time};

/// The last level reaches 128 TiB in blocks of 4 KiB.
const LEVELS: usize = 8;

/// A level of this depth takes 0.55 MiB when it is full.
pub const DEEP: u32 = 1 << 14;
pub const SHALLOW: u32 = 1 << 12;

/// A shallow tracker uses coarse buckets from this distance on, which saves room in an archive.
const COARSE_FROM: u64 = 64;

const PAGE: u64 = 4096;

type Dense = [u64; Distances::BUCKETS];

/// What has been counted since it was last taken.
struct Counts {
    /// Whether only one bucket in four is used.
    is_coarse: bool,
    touches: ByDirection<u64>,
    first_touches: ByDirection<u64>,
    distances: ByDirection<Dense>,
    settled: Dense,
    proven: Dense,
    sunk_from: Dense,
    sunk_to: Dense,
}

impl Counts {
    fn new(is_coarse: bool) -> Box<Self> {
        let zeros = [0; Distances::BUCKETS];
        Box::new(Self {
            is_coarse,
            touches: ByDirection::default(),
            first_touches: ByDirection::default(),
            distances: ByDirection::from_fn(|_| zeros),
            settled: zeros,
            proven: zeros,
            sunk_from: zeros,
            sunk_to: zeros,
        })
    }

    #[inline]
    fn bucket(&self, distance: u64) -> usize {
        let bucket = Distances::bucket(distance);
        if self.is_coarse && distance >= COARSE_FROM {
            bucket & !3 | 2
        } else {
            bucket
        }
    }

    /// Keeps the part of a dirty block's way that lies within the depths that its level counts.
    #[inline]
    fn sink(&mut self, level: usize, counted: &std::ops::Range<u32>, from: u32, to: u32) {
        let weight = weight_of(level);
        let from = u64::from(from.max(counted.start));
        let to = u64::from(to.min(counted.end));
        if from < to {
            self.sunk_from[self.bucket(from * weight)] += weight;
            self.sunk_to[self.bucket(to * weight)] += weight;
        }
    }

    /// Makes sampled counts add up to the true number of touches. A sample is wrong mostly about the few
    /// hottest blocks, and so about the shortest distances.
    fn correct_shortest(&mut self) {
        let mut totals = [&self.settled, &self.proven].map(|counts| counts.iter().sum::<u64>());
        for direction in Direction::BOTH {
            let repeats = self.touches[direction].saturating_sub(self.first_touches[direction]);
            let sampled: u64 = self.distances[direction].iter().sum();
            totals = totals.map(|total| (total + repeats).saturating_sub(sampled));
            make_add_up(&mut self.distances[direction], repeats);
        }
        make_add_up(&mut self.settled, totals[0]);
        make_add_up(&mut self.proven, totals[1]);
    }
}

/// Adds to the shortest distances, or takes from them.
fn make_add_up(counts: &mut Dense, total: u64) {
    let mut left = total;
    for count in counts.iter_mut().rev() {
        *count = left.min(*count);
        left -= *count;
    }
    counts[0] += left;
}

/// Follows the requests of one device, for one size of block.
pub struct ReuseTracker {
    block: Bytes,
    depth: u32,
    /// Empty until the first request, so that an idle device costs nothing.
    levels: Vec<Stack>,
    counts: Option<Box<Counts>>,
    /// The levels before this one are off, for a load that is too fast to follow every block of.
    first_level: usize,
    known_blocks: u64,
    touches_since_sinking: u64,
    /// How many touches have followed the last one of their block at once.
    run_touches: u64,
    /// The number of the present period, which wraps.
    period: u8,
}

impl ReuseTracker {
    /// `depth` is a power of two, and the number of blocks up to which distances are exact.
    pub fn new(block: Bytes, depth: u32) -> Self {
        Self {
            block,
            depth,
            levels: Vec::new(),
            counts: None,
            first_level: 0,
            known_blocks: 0,
            touches_since_sinking: 0,
            run_touches: 0,
            period: 0,
        }
    }

    /// One for each size. The first is the one that people ask about, and is followed most closely.
    pub fn for_each(blocks: &[Bytes], deepest: u32) -> Vec<Self> {
        let depths = std::iter::once(deepest).chain(std::iter::repeat(deepest.min(SHALLOW)));
        blocks
            .iter()
            .zip(depths)
            .map(|(&block, depth)| Self::new(block, depth))
            .collect()
    }

    #[inline]
    pub fn request(&mut self, offset: Bytes, bytes: u64, direction: Direction) {
        if bytes == 0 {
            return;
        }
        let mut counts = self.begin();
        let blocks = self.blocks_of(offset, bytes);
        counts.touches[direction] += blocks.len();
        self.follow(blocks, direction, &mut counts);
        self.counts = Some(counts);
    }

    /// The same for many, each with its offset and a length above zero. Under a fast load most touch no block that is
    /// followed, and those are sifted out without a branch, which the processor could not predict.
    pub fn requests(&mut self, requests: &[(Bytes, u64, Direction)]) {
        for some in requests.chunks(u64::BITS as usize) {
            let mut counts = self.begin();
            let (mut touches, mut writes, mut sifted) = (0, 0, 0u64);
            for (position, &(offset, bytes, direction)) in some.iter().enumerate() {
                let blocks = self.blocks_of(offset, bytes);
                touches += blocks.len();
                writes += blocks.len() * u64::from(direction == Direction::Write);
                sifted |= u64::from(blocks.may_be_followed(self.first_level)) << position;
            }
            counts.touches.read += touches - writes;
            counts.touches.write += writes;
            while sifted != 0 {
                let (offset, bytes, direction) = some[sifted.trailing_zeros() as usize];
                sifted &= sifted - 1;
                self.follow(self.blocks_of(offset, bytes), direction, &mut counts);
            }
            self.counts = Some(counts);
        }
    }

    #[inline]
    fn begin(&mut self) -> Box<Counts> {
        if self.levels.is_empty() {
            self.levels = (0..LEVELS).map(|_| Stack::new(self.depth, self.has_chunks())).collect();
        }
        self.counts.take().unwrap_or_else(|| self.no_counts())
    }

    #[inline]
    fn blocks_of(&self, offset: Bytes, bytes: u64) -> Blocks {
        Blocks {
            first: offset.in_units_of(self.block),
            last: Bytes(offset.0.saturating_add(bytes - 1)).in_units_of(self.block),
        }
    }

    #[inline]
    fn follow(&mut self, blocks: Blocks, direction: Direction, counts: &mut Counts) {
        let groups = blocks.at_level(self.first_level);
        for group in groups.first..=groups.last {
            let block = (1..=self.first_level).rev().fold(group, chosen_in);
            if blocks.contains(block) {
                self.touch(block, direction, counts);
            }
        }
    }

    /// Tells it when the next requests came.
    #[inline]
    pub fn set_time(&mut self, now: Time) {
        self.period = (now.0 / Reuse::PROVING_PERIOD.0) as u8;
    }

    fn has_chunks(&self) -> bool {
        self.block >= Reuse::SMALLEST_CHUNK
    }

    fn no_counts(&self) -> Box<Counts> {
        Counts::new(self.depth <= SHALLOW)
    }

    /// The depths that a level counts, which are those beyond the reach of the one before.
    fn counted_by(&self, level: usize) -> std::ops::Range<u32> {
        let start = if level == self.first_level {
            0
        } else {
            self.depth >> LEVEL_BITS
        };
        start..self.depth
    }

    #[inline]
    fn touch(&mut self, block: u64, direction: Direction, counts: &mut Counts) {
        let mut is_newness_known = false;
        // dm-cache counts a run of touches far less than touches that come apart. A run through all pages of a
        // chunk counts about once toward settling. So a log never settles, and a lone hot block does.
        let run_touches_for_one = self.block.0 / PAGE + 1;
        let mut counts_toward_settling = true;
        for level in self.first_level..LEVELS {
            let number = block >> (LEVEL_BITS * level as u32);
            let counted = self.counted_by(level);
            let weight = weight_of(level);
            let stack = &mut self.levels[level];
            let depth = stack.touch(number, direction == Direction::Write, |from, to| {
                counts.sink(level, &counted, from, to)
            });
            if let Some(depth) = depth.filter(|depth| counted.contains(depth)) {
                let bucket = counts.bucket(u64::from(depth) * weight);
                counts.distances[direction][bucket] += weight;
            }
            if let (Some(depth), Some(history)) = (depth, stack.top_history()) {
                if level == self.first_level && depth < Reuse::AT_ONCE {
                    self.run_touches += 1;
                    counts_toward_settling = self.run_touches.is_multiple_of(run_touches_for_one);
                }
                let greatest = history.by_touch.greatest().max(depth);
                if counted.contains(&greatest) {
                    counts.settled[counts.bucket(u64::from(greatest) * weight)] += weight;
                }
                let greatest = history.by_period.greatest().max(greatest);
                if counted.contains(&greatest) {
                    counts.proven[counts.bucket(u64::from(greatest) * weight)] += weight;
                }
                if counts_toward_settling {
                    history.by_touch.add(depth);
                }
                history.add_in_period(self.period, depth);
            }
            // The first level that has forgotten nothing is the one to tell whether a block is new.
            if !is_newness_known && (!stack.has_forgotten || level == LEVELS - 1) {
                is_newness_known = true;
                counts.first_touches[direction] += if depth.is_none() { weight } else { 0 };
            }
            if chosen_in(number >> LEVEL_BITS, level + 1) != number {
                break;
            }
        }
    }

    /// Turns levels off or on, so that a load of so many `touches` makes at most about `affordable` of them.
    pub fn pace(&mut self, touches: u64, affordable: u64) {
        let level_for = |touches: u64| {
            (0..LEVELS - 1)
                .find(|&level| touches / weight_of(level) <= affordable)
                .unwrap_or(LEVELS - 1)
        };
        // A level comes back only when the load has fallen well, since it starts empty.
        self.first_level =
            self.first_level.clamp(level_for(touches), level_for(touches.saturating_mul(4)));
        for stack in self.levels.iter_mut().take(self.first_level) {
            *stack = Stack::new(self.depth, self.block >= Reuse::SMALLEST_CHUNK);
            stack.has_forgotten = true;
        }
    }

    /// Dirty blocks sink without being touched. Looking at them all is put off until it costs little beside the touches.
    fn tell_sinking_if_due(&mut self, counts: &mut Counts, is_last: bool) {
        self.touches_since_sinking += counts.touches.sum() / weight_of(self.first_level);
        let blocks = self.levels.iter().map(Stack::blocks).sum::<usize>() as u64;
        if self.touches_since_sinking < blocks && !is_last {
            return;
        }
        self.touches_since_sinking = 0;
        for level in self.first_level..self.levels.len() {
            let counted = self.counted_by(level);
            self.levels[level].tell_sinking(|from, to| counts.sink(level, &counted, from, to));
        }
    }

    /// All that was counted since the last time, unless that is nothing.
    pub fn take(&mut self, is_last: bool) -> Option<Reuse> {
        let mut counts = self
            .counts
            .take()
            .or_else(|| (is_last && self.touches_since_sinking > 0).then(|| self.no_counts()))?;
        self.tell_sinking_if_due(&mut counts, is_last);
        if self.first_level > 0 {
            counts.correct_shortest();
        }
        let Counts {
            touches,
            first_touches,
            distances,
            sunk_from,
            sunk_to,
            ..
        } = &*counts;
        let known_blocks = self.known_blocks;
        self.known_blocks += first_touches.sum();
        // Where one way ends and another begins, the two cancel.
        let beyond = |these: &Dense, those: &Dense| {
            Distances::from_dense(
                these.iter().zip(those).map(|(this, that)| this.saturating_sub(*that)),
            )
        };
        Some(Reuse {
            block: self.block,
            touches: *touches,
            first_touches: *first_touches,
            distances: distances.map(|counts| Distances::from_dense(*counts)),
            settled: self.has_chunks().then(|| Distances::from_dense(counts.settled)),
            proven: self.has_chunks().then(|| Distances::from_dense(counts.proven)),
            exact_below: self.depth.into(),
            known_blocks,
            sunk_from: beyond(sunk_from, sunk_to),
            sunk_to: beyond(sunk_to, sunk_from),
            missed_requests: 0,
        })
    }

    /// For an epoch in which no request was followed.
    pub fn untouched(&self) -> Reuse {
        Reuse {
            block: self.block,
            exact_below: self.depth.into(),
            known_blocks: self.known_blocks,
            ..Reuse::default()
        }
    }
}
