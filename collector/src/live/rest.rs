//! Lets idle devices rest. Looking at one takes several reads in sysfs, and a host may have thousands.
//!
//! A device rests once a look has found nothing going on. Anything that the probe sees of it wakes it, and so does a
//! program that is stuck on it, or a uevent. Beyond that, the resting are looked at in turn.

use blkheat_model::epoch::{Epoch, Events, Health, Waiting};
use blkheat_model::units::Time;

/// So many resting devices are looked at in each second.
const LOOKS: usize = 12;

fn is_empty(tick: &Epoch) -> bool {
    tick.cells.is_empty() && tick.processes.is_empty() && tick.events == Events::default()
}

/// An array may begin to check itself at any time, and its own device sees nothing of that.
fn is_at_rest(health: &Health) -> bool {
    let Waiting { requests, held, .. } = health.waiting();
    *requests == 0
        && held.is_none()
        && health.occupancy().busy_us == 0
        && health.setup.is_none()
        && health.limits().0.is_empty()
        && health.stack().resync.is_none()
        && !health.stack().layout.has_peers()
        && health.drive().0.iter().all(|reading| reading.rise == 0)
}

/// What the last look found at a device that rests.
#[derive(Default)]
pub(super) struct Rest(Option<Health>);

impl Rest {
    pub fn wake(&mut self) {
        self.0 = None;
    }

    /// Whether the device may go without a look in this second. `is_stirring` says whether anything but its counts
    /// has shown it to be in use.
    pub fn goes_on(&self, tick: &Epoch, is_stirring: bool, turns: &mut Turns) -> bool {
        self.0.is_some() && !is_stirring && is_empty(tick) && !turns.is_mine()
    }

    /// Takes a tick whose health comes from a look.
    pub fn note(&mut self, tick: &Epoch) {
        self.0 = (is_empty(tick) && is_at_rest(&tick.health)).then(|| tick.health.clone());
    }

    /// Gives a tick the health of the last look.
    pub fn repeat(&self, tick: &mut Epoch) {
        tick.health = self.0.clone().unwrap_or_default();
        if let Some(occupancy) = &mut tick.health.occupancy {
            occupancy.span_us = tick.observed.0 as u64;
        }
        if let Some(waiting) = &mut tick.health.waiting {
            waiting.time_us = Time::now().0;
        }
    }
}

/// Whose turn it is among the resting devices.
#[derive(Default)]
pub(super) struct Turns {
    second: usize,
    /// The seconds until every one has had its turn.
    round: usize,
    asked: usize,
}

impl Turns {
    pub fn next_second(&mut self) {
        self.second += 1;
        self.round = std::mem::take(&mut self.asked).div_ceil(LOOKS);
    }

    /// Each resting device asks once a second.
    fn is_mine(&mut self) -> bool {
        self.asked += 1;
        (self.asked + self.second).is_multiple_of(self.round.max(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_are_always_looked_at_and_many_each_in_their_turn() {
        for (devices, round) in [(LOOKS, 1), (500, 42)] {
            let mut turns = Turns { asked: devices, ..Turns::default() };
            let mut looks = vec![0; devices];
            for _ in 0..round {
                turns.next_second();
                let now = looks.iter_mut().filter(|_| turns.is_mine()).map(|looks| *looks += 1);
                assert!(now.count() <= LOOKS);
            }
            assert_eq!(looks, vec![1; devices]);
        }
    }
}
