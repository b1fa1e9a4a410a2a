//! A device's recent past without its troubles. This is what "usual" means.

use std::collections::VecDeque;

use super::sample::Sample;

const KEPT: usize = 60;
/// Trouble that has lasted so many epochs and seconds is the new usual.
const LASTING_EPOCHS: usize = 60;
const LASTING_SECONDS: f64 = 3600.0;
/// A run of fewer suspect epochs was only a burst, and belongs to the usual.
const BURST_EPOCHS: usize = 3;
const LEAST_EPOCHS: usize = 2;

#[derive(Default)]
pub struct History {
    usual: VecDeque<Sample>,
    /// The latest epochs, if they showed a change for the worse.
    suspect: VecDeque<Sample>,
    suspect_seconds: f64,
}

impl History {
    pub fn usual(&self) -> impl Iterator<Item = &Sample> + Clone {
        self.usual.iter()
    }

    /// Whether so many epochs are enough to call something usual.
    pub fn suffices(count: usize) -> bool {
        count >= LEAST_EPOCHS
    }

    pub fn push(&mut self, sample: Sample, is_suspect: bool) {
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
