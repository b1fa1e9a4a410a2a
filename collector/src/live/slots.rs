//! User space's side of the disks' slots, through which it tells the probe how closely to examine each.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use blkheat_model::epoch::ByDirection;
use blkheat_probe::pace::{Pace, SLOTS, slot};

use super::mapping::{Mapping, SharedLine};

pub(super) struct Slots(pub Mapping);

impl Slots {
    fn line(&self, sequence: u64) -> &SharedLine {
        &self.0.lines()[(sequence % u64::from(SLOTS)) as usize]
    }

    /// Of two disks that fall on one slot, the second has none. All its requests are examined then.
    fn of(&self, sequence: u64) -> Option<&SharedLine> {
        Some(self.line(sequence)).filter(|line| line[slot::DISK].load(Relaxed) == sequence)
    }

    pub fn claim(&self, sequence: u64) {
        let _ = self.line(sequence)[slot::DISK].compare_exchange(0, sequence, SeqCst, SeqCst);
    }

    pub fn release(&self, sequence: u64) {
        for word in self.of(sequence).into_iter().flatten() {
            word.store(0, SeqCst);
        }
    }

    pub fn set_paces(&self, sequence: u64, paces: ByDirection<Pace>) {
        if let Some(line) = self.of(sequence) {
            line[slot::PACES].store(paces.read.pack(), Relaxed);
            line[slot::PACES + 1].store(paces.write.pack(), Relaxed);
        }
    }
}
