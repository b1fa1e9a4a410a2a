//! A device's recent past without its troubles. This is what "usual" means.

use std::collections::VecDeque;
use std::sync::Arc;

use blkheat_model::finding::Unit;

use super::sample::{Load, Sample};

const KEPT: usize = 60;
/// Trouble that has lasted so many epochs and seconds is the new usual.
const LASTING_EPOCHS: usize = 60;
const LASTING_SECONDS: f64 = 3600.0;
/// A run of fewer suspect epochs was only a burst, and belongs to the usual.
const BURST_EPOCHS: usize = 3;
const LEAST_EPOCHS: usize = 2;

const RECENT_EPOCHS: usize = 16;
/// A volume's counters are read once a minute, so a rise holds for that long.
const OVER_LIMIT_SECONDS: f64 = 60.0;

/// How much a device served in an epoch, and with how many requests at it.
#[derive(Clone, Copy)]
pub struct Throughput {
    pub load: Load,
    pub depth: f64,
    pub busy_share: f64,
}

impl Throughput {
    pub fn of(sample: &Sample) -> Self {
        Self {
            load: sample.load,
            depth: sample.depth(),
            busy_share: sample.busy_share,
        }
    }
}

#[derive(Default)]
pub struct History {
    /// The latest epochs, with their troubles.
    recent: VecDeque<Throughput>,
    usual: VecDeque<Arc<Sample>>,
    /// The latest epochs, if they showed a change for the worse.
    suspect: VecDeque<Arc<Sample>>,
    suspect_seconds: f64,
    /// The limit that the volume last said it had exceeded, and how many seconds ago that was.
    over_limit: Option<(Unit, f64)>,
}

impl History {
    pub fn usual(&self) -> impl Iterator<Item = &Sample> + Clone {
        self.usual.iter().map(|sample| &**sample)
    }

    /// The latest first.
    pub fn recent(&self) -> impl Iterator<Item = Throughput> {
        self.recent.iter().copied()
    }

    pub fn over_limit(&self) -> Option<Unit> {
        let (unit, age) = self.over_limit?;
        (age < OVER_LIMIT_SECONDS).then_some(unit)
    }

    /// Whether so many epochs are enough to call something usual.
    pub fn suffices(count: usize) -> bool {
        count >= LEAST_EPOCHS
    }

    /// Takes an epoch that was just like the last usual one, which costs no memory.
    pub fn repeat(&mut self) {
        if let Some(last) = self.usual.back() {
            self.push(last.clone(), false);
        }
    }

    pub fn push(&mut self, sample: Arc<Sample>, is_suspect: bool) {
        let latest = sample.over_limit.map(|unit| (unit, 0.0)).or(self.over_limit);
        self.over_limit = latest.map(|(unit, age)| (unit, age + sample.seconds));
        self.recent.truncate(RECENT_EPOCHS - 1);
        self.recent.push_front(Throughput::of(&sample));
        if is_suspect {
            self.suspect_seconds += sample.seconds;
            self.suspect.push_back(sample);
            if self.suspect.len() > LASTING_EPOCHS {
                self.suspect.pop_front();
                if self.suspect_seconds > LASTING_SECONDS {
                    self.usual = std::mem::take(&mut self.suspect);
                    self.suspect_seconds = 0.0;
                }
            }
            return;
        }
        if self.suspect.len() < BURST_EPOCHS {
            self.usual.append(&mut self.suspect);
        }
        self.suspect.clear();
        self.suspect_seconds = 0.0;
        self.usual.push_back(sample);
        self.usual.drain(..self.usual.len().saturating_sub(KEPT));
    }
}
