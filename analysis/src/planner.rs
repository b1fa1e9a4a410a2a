//! Turns wishes about ranges into steps that LVM can take, one after another.

use std::ops::Range;

use blkheat_model::units::Bytes;
use blkheat_model::volume::{Segment, Step, Volume};

/// No step is larger, so that an interrupted run never has long to wait.
const LARGEST_STEP: Bytes = Bytes::GIB;

/// Collects steps on a copy of the volume, within a budget of bytes and a limit on segments.
pub struct Planner {
    original: Volume,
    /// As it will be after the steps so far.
    volume: Volume,
    steps: Vec<Step>,
    budget: Bytes,
    most_segments: usize,
    pub held_back_by_budget: bool,
    /// How many moves were left out for the limit on segments.
    pub over_segments: usize,
    held_back_by_room: bool,
    held_back_by_harm: bool,
}

impl Planner {
    /// LVM's default metadata area holds a few thousand segments for a whole group.
    pub const MOST_SEGMENTS: usize = 512;

    pub fn new(volume: Volume, budget: Option<Bytes>, most_segments: usize) -> Self {
        Self {
            original: volume.clone(),
            volume,
            steps: Vec::new(),
            budget: budget.unwrap_or(Bytes(u64::MAX)),
            most_segments,
            held_back_by_budget: false,
            over_segments: 0,
            held_back_by_room: false,
            held_back_by_harm: false,
        }
    }

    pub fn volume(&self) -> &Volume {
        &self.volume
    }

    pub fn budget_left(&self) -> Bytes {
        self.budget
    }

    /// A unit goes with the range that holds its first byte. None moves twice in one plan.
    fn pieces(&self, range: Range<Bytes>) -> Vec<Segment> {
        let mut pieces: Vec<_> = self
            .original
            .units_of(range)
            .into_iter()
            .flat_map(|units| self.original.pieces(units))
            .collect();
        pieces.retain(|piece| self.volume.pieces(piece.first..piece.end()) == [*piece]);
        pieces
    }

    /// Moves whatever part of a range is not on `disk` yet, as far as room and budget allow.
    pub fn move_to(&mut self, range: Range<Bytes>, disk: usize, reason: &str) {
        for piece in self.pieces(range).into_iter().filter(|piece| piece.disk != disk) {
            self.move_piece(piece, disk, reason);
        }
    }

    /// Takes a range off `disk`: to where it came from if that is free, else to the volume's emptiest other disk.
    pub fn move_off(&mut self, range: Range<Bytes>, disk: usize, reason: &str) {
        for piece in self.pieces(range).into_iter().filter(|piece| piece.disk == disk) {
            let volume = &self.volume;
            let others = (0..volume.disks.len()).filter(|&other| {
                other != disk && volume.free_on(other).0 > 0 && volume.check_may_hold(other).is_ok()
            });
            match others.max_by_key(|&other| {
                (volume.is_home(piece, other), volume.used_on(other).0 > 0, volume.free_on(other))
            }) {
                Some(other) => self.move_piece(piece, other, reason),
                None => self.held_back_by_room = true,
            }
        }
    }

    fn move_piece(&mut self, mut piece: Segment, disk: usize, reason: &str) {
        let unit = self.volume.unit;
        while piece.count > 0 {
            let affordable = self.budget.0 / unit.0;
            let Some(place) = self.volume.allocate(piece, disk).filter(|_| affordable > 0) else {
                self.held_back_by_budget |= affordable == 0;
                self.held_back_by_room |= affordable > 0;
                return;
            };
            let to = Segment {
                count: place.count.min(affordable).min((LARGEST_STEP.0 / unit.0).max(1)),
                ..place
            };
            if self.volume.check_move(to, false).is_err() {
                self.held_back_by_harm = true;
                return;
            }
            let mut after = self.volume.clone();
            after.relocate(to);
            if after.segments.len() > self.most_segments.max(self.volume.segments.len()) {
                self.over_segments += 1;
                return;
            }
            self.volume = after;
            self.budget = self.budget - unit.times(to.count);
            self.steps.push(Step {
                from: Segment { count: to.count, ..piece },
                to,
                reason: reason.to_owned(),
            });
            piece = Segment {
                first: to.end(),
                count: piece.count - to.count,
                at: piece.at + to.count,
                ..piece
            };
        }
    }

    /// The layout after the steps, and the steps, for a volume that is only imagined.
    pub(crate) fn rehearse(self) -> (Volume, Vec<Step>) {
        (self.volume, self.steps)
    }

    /// The layout before the steps, and the steps. It says why any wishes were left out.
    pub fn finish(self) -> (Volume, Vec<Step>) {
        let reasons = [
            (self.held_back_by_budget, "some moves wait: the day's --budget is used up"),
            (
                self.over_segments > 0,
                "some moves are left out: they would cut the volume into too many segments",
            ),
            (self.held_back_by_room, "some moves are left out: their target has no room"),
            (
                self.held_back_by_harm,
                "some moves are left out: they would change the volume's sector size, or store encrypted data in the clear",
            ),
        ];
        for (_, reason) in reasons.iter().filter(|(holds, _)| *holds) {
            log::warn!("{reason}");
        }
        (self.original, self.steps)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn volume() -> Volume {
        Volume::concatenation(Bytes(4), [("slow", 60, 0), ("more", 40, 5), ("fast", 0, 30)])
    }

    #[test]
    fn no_step_changes_the_sector_size() {
        let with_sectors = |sizes: [u64; 3]| {
            let mut volume = volume();
            for (disk, size) in volume.disks.iter_mut().zip(sizes) {
                disk.sector_size = Bytes(size);
            }
            Planner::new(volume, None, 512)
        };
        let mut to_larger = with_sectors([512, 512, 4096]);
        to_larger.move_to(Bytes(0)..Bytes(40), 2, "");
        assert_eq!(to_larger.finish().1, []);

        // Smaller sectors do no harm as long as a part of the volume stays on the larger ones.
        let mut to_smaller = with_sectors([512, 4096, 512]);
        to_smaller.volume.disks[2].release(30..60);
        to_smaller.move_to(Bytes(240)..Bytes(320), 2, "");
        to_smaller.move_to(Bytes(320)..Bytes(400), 2, "");
        assert_eq!(to_smaller.volume().used_on(2), Bytes(80));
        assert_eq!(to_smaller.volume().sector_size(), Bytes(4096));
    }

    #[test]
    fn ranges_that_come_home_heal_the_volume() {
        let mut planner = Planner::new(volume(), None, 512);
        for range in [40..60, 8..20, 230..260] {
            planner.move_to(Bytes(range.start)..Bytes(range.end), 2, "");
        }
        assert_eq!(planner.volume().used_on(2), Bytes(60));
        let mut back = Planner::new(planner.volume().clone(), None, 512);
        for range in [0..48, 48..240, 240..400] {
            back.move_off(Bytes(range.start)..Bytes(range.end), 2, "");
        }
        assert_eq!(back.volume(), &volume());
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(300))]

        #[test]
        fn steps_overwrite_nothing_and_keep_the_limits(wishes in prop::collection::vec((0..420u64, 1..80u64, 0..3usize), 0..30), budget in 0..500u64, most in 2..20usize) {
            let mut planner = Planner::new(volume(), Some(Bytes(budget)), most);
            wishes.iter().for_each(|&(start, length, disk)| planner.move_to(Bytes(start)..Bytes(start + length), disk, ""));
            let after = planner.volume().clone();
            let mut disks: Vec<Vec<Option<u64>>> = vec![(0..60).map(Some).collect(), (60..100).map(Some).chain([None; 5]).collect(), vec![None; 30]];
            let (_, steps) = planner.finish();
            for (step, unit) in steps.iter().flat_map(|step| (0..step.to.count).map(move |unit| (step, unit))) {
                let data = disks[step.from.disk][(step.from.at + unit) as usize].take();
                prop_assert_eq!(data, Some(step.from.first + unit));
                prop_assert_eq!(std::mem::replace(&mut disks[step.to.disk][(step.to.at + unit) as usize], data), None);
            }
            for unit in 0..100 {
                let piece = after.pieces(unit..unit + 1)[0];
                prop_assert_eq!(disks[piece.disk][piece.at as usize], Some(unit));
            }
            prop_assert!(after.segments.len() <= most && steps.iter().map(|step| step.to.count * 4).sum::<u64>() <= budget);
        }
    }
}
