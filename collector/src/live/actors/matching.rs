//! Finds the bio that each finished request began as, and so its process and when it was submitted.
//!
//! The block layer merges and splits bios, so they are matched by the sectors that they cover.

use std::collections::BTreeMap;

use blkheat_probe::record::{Access, Operation};

/// A bio that has waited longer was never seen to end.
const LONGEST_NS: u64 = 30_000_000_000;
const MOST_PENDING: usize = 1 << 16;
/// So many shorter bios may lie between a request's start and that of the bio which covers it.
const MOST_NESTED: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bio {
    pub is_write: bool,
    pub sector: u64,
    pub bytes: u64,
    pub submitted_ns: u64,
    /// The position of its actor.
    pub actor: usize,
    pub weight: u64,
}

impl Bio {
    fn end(&self) -> u64 {
        self.sector + (self.bytes >> 9)
    }
}

#[derive(Default)]
pub(super) struct Matcher {
    submitted: Vec<Bio>,
    /// Each with the time of its end.
    finished: Vec<(u64, Access)>,
    /// By direction, sector and time, each with the sectors of it that have not been seen to end.
    pending: BTreeMap<(bool, u64, u64), (Bio, u64)>,
}

impl Matcher {
    #[inline]
    pub fn submit(&mut self, bio: Bio) {
        self.submitted.push(bio);
    }

    #[inline]
    pub fn finish(&mut self, end_ns: u64, request: &Access) {
        self.finished.push((end_ns, *request));
    }

    /// Ticks off the sectors from `start` towards `end` in the bio that covers `start`. Of two it takes the later,
    /// so that one whose end was missed does not shift all that follow.
    fn tick_off(&mut self, is_write: bool, start: u64, end: u64) -> Option<Bio> {
        let before = self.pending.range_mut((is_write, 0, 0)..=(is_write, start, u64::MAX));
        let (&key, (bio, left)) =
            before.rev().take(MOST_NESTED).find(|(_, (bio, _))| bio.end() > start)?;
        let bio = *bio;
        *left = left.saturating_sub(bio.end().min(end) - start);
        if *left == 0 {
            self.pending.remove(&key);
        }
        Some(bio)
    }

    /// Tells each request, with its end and its first bio. All bios of those requests must have been submitted.
    pub fn match_up(&mut self, mut tell: impl FnMut(u64, &Access, Option<Bio>)) {
        let (mut submitted, mut finished) =
            (std::mem::take(&mut self.submitted), std::mem::take(&mut self.finished));
        // Each CPU's records are in order already, which this sort makes use of.
        submitted.sort_by_key(|bio| bio.submitted_ns);
        finished.sort_by_key(|(end_ns, _)| *end_ns);
        let mut bios = submitted.into_iter().peekable();
        for (end_ns, request) in &finished {
            while let Some(bio) = bios.next_if(|bio| bio.submitted_ns <= *end_ns) {
                self.admit(bio);
            }
            let is_write = request.operation == Operation::Write;
            let end = request.transfer.sector + (request.transfer.bytes >> 9);
            let first = self.tick_off(is_write, request.transfer.sector, end);
            let mut merged = first;
            while let Some(bio) = merged
                && bio.end() < end
            {
                merged = self.tick_off(is_write, bio.end(), end);
            }
            tell(*end_ns, request, first);
        }
        for bio in bios {
            self.admit(bio);
        }
    }

    #[inline]
    fn admit(&mut self, bio: Bio) {
        if self.pending.len() < MOST_PENDING {
            self.pending
                .insert((bio.is_write, bio.sector, bio.submitted_ns), (bio, bio.bytes >> 9));
        }
    }

    pub fn forget_the_lost(&mut self, now_ns: u64) {
        self.pending.retain(|_, (bio, _)| bio.submitted_ns + LONGEST_NS > now_ns);
    }

    pub fn pending(&self) -> impl Iterator<Item = &Bio> {
        self.pending.values().map(|(bio, _)| bio)
    }
}

#[cfg(test)]
mod tests {
    use blkheat_probe::counting::Transfer;
    use blkheat_probe::pace::Weight;
    use proptest::prelude::*;

    use super::*;

    fn bio(actor: usize, sectors: std::ops::Range<u64>, submitted_ns: u64) -> Bio {
        Bio {
            is_write: false,
            sector: sectors.start,
            bytes: (sectors.end - sectors.start) << 9,
            submitted_ns,
            actor,
            weight: 1,
        }
    }

    fn read(sectors: std::ops::Range<u64>) -> Access {
        let transfer = Transfer {
            sector: sectors.start,
            bytes: (sectors.end - sectors.start) << 9,
            latency: 1,
            queued: 0,
            cgroup: 0,
        };
        Access {
            disk: 1,
            owner: 0,
            transfer,
            operation: Operation::Read,
            status: 0,
            hints: 0,
            carries_flush: false,
            weight: Weight::ONE,
        }
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(128))]

        /// Each round has another actor on the same sectors, which are cut differently into bios and into requests.
        #[test]
        fn split_and_merged_requests_find_their_actor_and_leave_nothing(
            rounds in prop::collection::vec(prop::array::uniform2(prop::collection::btree_set(1..64u64, 0..9)), 1..6),
            seed: u64,
        ) {
            let pieces = |cuts: &std::collections::BTreeSet<u64>| {
                let bounds = Vec::from_iter([0].into_iter().chain(cuts.iter().copied()).chain([64]));
                let mut pieces = Vec::from_iter(bounds.windows(2).map(|pair| pair[0]..pair[1]));
                fastrand::Rng::with_seed(seed).shuffle(&mut pieces);
                (0..).zip(pieces)
            };
            let mut matcher = Matcher::default();
            for (round, [bios, requests]) in rounds.iter().enumerate().rev() {
                let start = 100 * round as u64;
                pieces(bios).for_each(|(step, sectors)| matcher.submit(bio(round, sectors, start + step)));
                pieces(requests).for_each(|(step, sectors)| matcher.finish(start + 50 + step, &read(sectors)));
            }
            matcher.match_up(|end_ns, _, bio| assert_eq!(bio.unwrap().actor as u64, end_ns / 100));
            prop_assert_eq!(matcher.pending().count(), 0);
        }
    }

    #[test]
    fn a_bio_whose_end_was_missed_does_not_lengthen_later_waits() {
        let mut matcher = Matcher::default();
        matcher.submit(bio(0, 0..8, 0));
        for round in 1..5 {
            matcher.submit(bio(0, 0..8, 100 * round));
            matcher.finish(100 * round + 7, &read(0..8));
        }
        matcher.match_up(|end_ns, _, bio| assert_eq!(end_ns - bio.unwrap().submitted_ns, 7));
        matcher.forget_the_lost(LONGEST_NS);
        assert_eq!(matcher.pending().count(), 0);
    }
}
