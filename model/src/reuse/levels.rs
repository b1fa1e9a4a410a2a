//! Which blocks each level follows.

/// Each level takes one block out of two to the power of this.
pub(super) const LEVEL_BITS: u32 = 3;

/// How many blocks each block of a level stands for.
#[inline]
pub(super) fn weight_of(level: usize) -> u64 {
    1 << (LEVEL_BITS * level as u32)
}

/// Of each eight neighbours of the level before, a level follows exactly one. A sequential run is thus
/// sampled at exactly the level's rate. This gives the one of `group`.
#[inline]
pub(super) fn chosen_in(group: u64, level: usize) -> u64 {
    let mixed = (group ^ (level as u64) << 58).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let hash = (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    group << LEVEL_BITS | hash >> (64 - LEVEL_BITS)
}

/// The blocks that a request touches.
#[derive(Clone, Copy)]
pub(super) struct Blocks {
    pub first: u64,
    pub last: u64,
}

impl Blocks {
    #[inline]
    pub fn len(self) -> u64 {
        self.last - self.first + 1
    }

    #[inline]
    pub fn contains(self, block: u64) -> bool {
        block.wrapping_sub(self.first) < self.len()
    }

    /// The groups that they fall into, of each of which that level follows one block.
    #[inline]
    pub fn at_level(self, level: usize) -> Self {
        let shift = LEVEL_BITS * level as u32;
        Self {
            first: self.first >> shift,
            last: self.last >> shift,
        }
    }

    /// If not, that level surely follows none of them.
    #[inline]
    pub fn may_be_followed(self, level: usize) -> bool {
        let groups = self.at_level(level);
        let below = self.at_level(level.saturating_sub(1));
        (level == 0)
            | (groups.first != groups.last)
            | below.contains(chosen_in(groups.first, level))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::epoch::Direction;
    use crate::reuse::{ReuseTracker, SHALLOW};
    use crate::units::Bytes;

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]

        #[test]
        fn sifting_many_requests_gives_what_following_each_does(
            drawn in prop::collection::vec((0..1u64 << 23, 1..70_000u64, 0..2usize), 1..600), level in 0..4u32,
        ) {
            let requests: Vec<_> =
                drawn.iter().map(|&(offset, bytes, side)| (Bytes(offset), bytes, Direction::BOTH[side])).collect();
            let [mut each, mut many] = [(); 2].map(|()| ReuseTracker::new(Bytes(4096), SHALLOW));
            for tracker in [&mut each, &mut many] {
                tracker.pace(8u64.pow(level), 1);
            }
            for &(offset, bytes, direction) in &requests {
                each.request(offset, bytes, direction);
            }
            many.requests(&requests);
            prop_assert_eq!(many.take(true), each.take(true));
        }
    }
}
