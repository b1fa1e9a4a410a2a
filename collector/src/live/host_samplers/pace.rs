//! Decides when to look at the tasks again. A look costs more where there are more of them, so it is then rarer.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// The share of one core that looking may take. A watch of some seconds has few samples to go by, and may take more.
const LASTING_SHARE: f64 = 0.0015;
const BRIEF_SHARE: f64 = 0.05;
/// While nobody waits, it takes only this part of that.
const QUIET_PART: f64 = 0.3;
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
/// With the jitter, every second still gets two samples.
const LONGEST_PAUSE: Duration = Duration::from_millis(330);
/// About what it costs to be woken.
const WAKING: Duration = Duration::from_micros(30);

pub(super) fn cpu_time() -> Duration {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default()
}

pub(super) struct Pace {
    share: f64,
    last: Instant,
    pub due: Instant,
    /// Of one look, smoothed.
    cost: Duration,
    /// Whether nobody was seen to wait in the last second.
    pub is_quiet: bool,
}

impl Pace {
    pub fn new(is_brief: bool) -> Self {
        let share = if is_brief { BRIEF_SHARE } else { LASTING_SHARE };
        Self {
            share,
            last: Instant::now(),
            due: Instant::now(),
            cost: Duration::ZERO,
            is_quiet: false,
        }
    }

    /// The time that a look which begins now stands for. Nothing is known of a long gap, as after SIGSTOP.
    pub fn begin(&mut self) -> Duration {
        let now = Instant::now();
        (now - std::mem::replace(&mut self.last, now)).min(3 * LONGEST_PAUSE)
    }

    /// The pause is random, so that a program with a rhythm of its own is not always met in the same phase.
    pub fn end(&mut self, cost: Duration) {
        self.cost = (7 * self.cost + cost + WAKING) / 8;
        let share = if self.is_quiet {
            self.share * QUIET_PART
        } else {
            self.share
        };
        let pause = self.cost.div_f64(share).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.due = Instant::now() + pause.mul_f64(0.5 + fastrand::f64());
    }
}
