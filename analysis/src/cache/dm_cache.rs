//! What the kernel's dm-cache would have done, with its policy `smq`.
//!
//! It differs from a plain cache in three ways. A chunk comes in only after it has been missed several times.
//! Chunks that are touched once or twice therefore take no room, so those that have come in stay longer. And
//! a part of the disk holds its metadata. Once it is full, a chunk must also stay busy for many seconds first.

use blkheat_model::epoch::{Direction, Distances, Reuse};
use blkheat_model::units::Bytes;

use super::hits;

/// LVM takes at least so much of a cache's volume for its metadata, and so much for each chunk.
const LEAST_METADATA: Bytes = Bytes::MIB.times(8);
const METADATA_A_CHUNK: u64 = 44;
/// The depths that are looked at lie so many to a doubling, from so many doublings below the cache's size
/// to so many above it.
const STEPS_A_DOUBLING: i32 = 8;
const DOUBLINGS_BELOW: i32 = 8;
const DOUBLINGS_ABOVE: i32 = 2;
/// Some chunks settle by chance, and dm-cache does not take those in. This was fitted to a real one.
const PROMOTED_SHARE: f64 = 0.8;
/// Where settling was not recorded: a chunk that is touched so often in a row has been brought in by then.
const LONGEST_RUN: f64 = 64.0;

/// A dm-cache of one size under one load.
#[derive(Clone, Copy, Debug)]
pub struct DmCache {
    with_room: Manner,
    when_full: Manner,
    /// The share of the chunks coming in that find a free place.
    share_with_room: f64,
}

/// The distances that decide whether a touch hits.
type Admission = fn(&Reuse) -> Option<&Distances>;

/// How it would do if it always let chunks in by one rule.
#[derive(Clone, Copy, Debug)]
struct Manner {
    /// A chunk that has come in stays until so many others have been touched.
    reach: f64,
    /// `None` where the recording lacks those distances. The prediction is then rougher, and tends to be high.
    admission: Option<Admission>,
}

/// What it did for some touches.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub touches: f64,
    pub hits: f64,
    pub loaded_chunks: f64,
}

fn all_touches(reuse: &Reuse) -> f64 {
    reuse.touches.map(|&count| count as f64).sum()
}

fn plain_hits(reuse: &Reuse, depth: f64) -> f64 {
    Direction::BOTH.into_iter().map(|direction| hits(reuse, direction, depth)).sum()
}

fn counted_below(reuse: &Reuse, depth: f64) -> f64 {
    reuse.distances.iter().map(|distances| distances.count_below(depth)).sum()
}

/// One of the depths that are looked at.
struct Step {
    /// How many depths it stands for.
    width: f64,
    plain_hits: f64,
}

impl DmCache {
    pub fn new(all: &Reuse, size: Bytes) -> Self {
        let data = size - LEAST_METADATA.min(Bytes(size.0 / 2));
        let chunks = (data.0 / (all.block.0 + METADATA_A_CHUNK)) as f64;
        let with_room = Manner::new(all, chunks, |reuse| reuse.settled.as_ref());
        let wanting_in = PROMOTED_SHARE * with_room.traffic(all).loaded_chunks;
        Self {
            with_room,
            when_full: Manner::new(all, chunks, |reuse| reuse.proven.as_ref()),
            share_with_room: (chunks / wanting_in.max(1.0)).min(1.0),
        }
    }

    /// `reuse` is the whole load, or its first part.
    pub fn traffic(self, reuse: &Reuse) -> Traffic {
        let [early, late] = [self.with_room, self.when_full].map(|manner| manner.traffic(reuse));
        let blend = |early: f64, late: f64| late + self.share_with_room * (early - late);
        Traffic {
            touches: early.touches,
            hits: blend(early.hits, late.hits),
            // A chunk that comes in late is still copied only once.
            loaded_chunks: early.loaded_chunks,
        }
    }
}

impl Manner {
    /// Finds the reach at which the chunks that have come in just fill the cache.
    fn new(all: &Reuse, chunks: f64, admission: Admission) -> Self {
        let mut cache = Self {
            reach: chunks,
            admission: admission(all).map(|_| admission),
        };
        if cache.admission.is_none() {
            return cache;
        }
        let mut steps = Vec::new();
        let mut last_depth = 0.0;
        for number in -DOUBLINGS_BELOW * STEPS_A_DOUBLING..=DOUBLINGS_ABOVE * STEPS_A_DOUBLING {
            let depth = chunks * (f64::from(number) / f64::from(STEPS_A_DOUBLING)).exp2();
            steps.push(Step {
                width: depth - last_depth,
                plain_hits: plain_hits(all, (depth + last_depth) / 2.0),
            });
            last_depth = depth;
            if number > 0 {
                let further = Self { reach: depth, ..cache };
                if further.chunks_held(all, &steps) > chunks {
                    break;
                }
                cache = further;
            }
        }
        cache
    }

    /// Adds up, for each depth within reach, the share of the chunks passing it that are in the cache. Those are
    /// the ones that will be hit from further down, and the ones on their way out.
    fn chunks_held(self, all: &Reuse, steps: &[Step]) -> f64 {
        let traffic = self.traffic(all);
        let within_reach = plain_hits(all, self.reach).max(1.0);
        let mut held = 0.0;
        for step in steps {
            let to_be_hit = traffic.hits * (1.0 - step.plain_hits / within_reach).max(0.0);
            let passing = (traffic.touches - step.plain_hits).max(1.0);
            held += step.width * ((to_be_hit + traffic.loaded_chunks) / passing).min(1.0);
        }
        held
    }

    fn traffic(self, reuse: &Reuse) -> Traffic {
        let touches = all_touches(reuse);
        let plain = plain_hits(reuse, self.reach);
        let misses = touches - plain;
        match self.admission.and_then(|admission| admission(reuse)) {
            Some(settled) => {
                let share =
                    settled.count_below(self.reach) / counted_below(reuse, self.reach).max(1.0);
                // An empty sum is a negative zero, which would be printed with its sign.
                let hits = plain * share.abs().min(1.0);
                let loaded_chunks = ((plain - hits) / Reuse::SETTLING_TOUCHES as f64).min(misses);
                Traffic { touches, hits, loaded_chunks }
            }
            // All that is known is that the touches which follow a miss at once miss too.
            _ => {
                let following = counted_below(reuse, Reuse::AT_ONCE.into());
                let missed_too = following * misses / (touches - following).max(1.0);
                let hits = (plain - missed_too.min(misses * LONGEST_RUN)).max(0.0);
                Traffic { touches, hits, loaded_chunks: misses }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use blkheat_model::reuse::{ReuseTracker, SHALLOW};

    use blkheat_model::units::Time;

    use super::*;

    const CHUNK: Bytes = Bytes::KIB.times(64);

    fn followed(chunks: &[u64]) -> Reuse {
        let mut tracker = ReuseTracker::new(CHUNK, SHALLOW);
        for (number, &chunk) in (0..).zip(chunks) {
            // Two hundred requests a second.
            tracker.set_time(Time(number * 5000));
            tracker.request(CHUNK.times(chunk), 4096, Direction::Read);
        }
        tracker.take(true).unwrap()
    }

    fn hit_share(chunks: &[u64], mebibytes: u64) -> f64 {
        let reuse = followed(chunks);
        let traffic = DmCache::new(&reuse, Bytes::MIB.times(mebibytes)).traffic(&reuse);
        traffic.hits / traffic.touches
    }

    #[test]
    fn settled_touches_are_those_after_the_fifth_at_any_depth() {
        let mut random = fastrand::Rng::with_seed(3);
        for range in [500, 30_000] {
            let chunks: Vec<_> = (0..10 * range).map(|_| random.u64(..range)).collect();
            let mut counts = HashMap::<u64, u64>::new();
            for &chunk in &chunks {
                *counts.entry(chunk).or_default() += 1;
            }
            let expected: u64 = counts.values().map(|count| count.saturating_sub(5)).sum();
            let found = followed(&chunks).settled.unwrap().count();
            assert!(found.abs_diff(expected) < expected / 30, "{found} for {expected}");
        }
    }

    #[test]
    fn no_policy_beats_its_share_of_an_even_load() {
        let mut random = fastrand::Rng::with_seed(4);
        let chunks: Vec<_> = (0..200_000).map(|_| random.u64(..2048)).collect();
        let share = hit_share(&chunks, 72);
        assert!((0.35..0.52).contains(&share), "{share}");
    }

    #[test]
    fn bursts_of_seconds_hit_only_while_there_is_room() {
        let mut random = fastrand::Rng::with_seed(5);
        let chunks: Vec<_> =
            (0..40_000).map(|touch| touch / 2000 * 16 + random.u64(..16)).collect();
        let [small, large] = [4, 64].map(|mebibytes| hit_share(&chunks, mebibytes));
        assert!(small < 0.2 && large > 0.9, "{small} {large}");
    }

    #[test]
    fn a_scan_misses_and_a_lone_hot_chunk_hits() {
        let scan: Vec<_> = (0..64_000).map(|touch| touch / 16).collect();
        assert_eq!(hit_share(&scan, 64), 0.0);
        assert!(hit_share(&[7; 10_000], 64) > 0.99);
    }
}
