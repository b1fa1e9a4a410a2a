//! A victim's own clock, which shows that a trouble is real without asking blkheat.

use super::label::Times;
use crate::support::{Background, sleep, wait_for};

/// What a trouble does to the victim's times.
#[derive(Clone, Copy, Debug)]
pub enum Harm {
    /// There is no trouble, or it is of a kind that takes nobody's time.
    None,
    /// Their mean is so many times what it was.
    Slower(f64),
    /// Their mean is above so many seconds.
    Above(f64),
    /// The disk serves so many IOPS, and a queue of six or more waits for that.
    AtACap(u32),
    /// One of them is above so many seconds.
    Stalls(f64),
    Hangs,
}

impl Harm {
    pub fn shows_in(self, times: Option<Times>, calm: Option<Times>) -> bool {
        let Some(times) = times else {
            return matches!(self, Self::None | Self::Hangs);
        };
        match self {
            Self::None => true,
            Self::Slower(factor) => times.mean_seconds > factor * calm.unwrap().mean_seconds,
            Self::Above(seconds) => times.mean_seconds > seconds,
            Self::AtACap(iops) => times.mean_seconds > 6.0 / f64::from(iops),
            Self::Stalls(seconds) => times.worst_seconds > seconds,
            Self::Hangs => false,
        }
    }
}

/// A program that prints how long its work takes, as SQLite's timer does.
pub struct Clock(pub Background);

impl Clock {
    /// Waits for the first reading, which may include the program's start.
    pub fn of(mut program: Background) -> Self {
        program.wait_for("Run Time");
        Self(program)
    }

    pub fn readings(&self) -> Vec<f64> {
        let said = self.0.said();
        let seconds =
            |line: &str| line.strip_prefix("Run Time: real ")?.split(' ').next()?.parse().ok();
        said.lines().filter_map(seconds).collect()
    }

    /// The times that it prints while `action` runs, if any.
    pub fn during(&self, action: impl FnOnce()) -> Option<Times> {
        let before = self.readings().len();
        action();
        Times::of(&self.readings()[before..])
    }

    /// The mean of its next few readings.
    pub fn seconds(&self) -> f64 {
        let times = self.during(|| {
            let before = self.readings().len();
            sleep(1.5);
            wait_for("the victim's times", || (self.readings().len() >= before + 3).then_some(()));
        });
        times.unwrap().mean_seconds
    }

    /// Waits until it takes three times as long as it did.
    pub fn suffering(&self, calm: f64) -> f64 {
        wait_for(&format!("the victim to take three times {calm} s"), || {
            Some(self.seconds()).filter(|&seconds| seconds > 3.0 * calm)
        })
    }

    /// It must come to take under half as long.
    pub fn expect_recovery(&self, troubled: f64) {
        let cured = wait_for(&format!("the victim to take half of {troubled} s"), || {
            Some(self.seconds()).filter(|&seconds| seconds < troubled / 2.0)
        });
        println!("cured: {troubled:.4} s to {cured:.4} s");
    }
}
