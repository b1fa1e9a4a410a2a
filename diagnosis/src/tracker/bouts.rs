//! When a trouble has shown: for how long in all, for how long without a break, and whether it has a rhythm.

use std::collections::VecDeque;
use std::ops::Range;

use blkheat_model::units::{Span, Time};

use crate::sample::quantile;

/// A shorter pause than this is within one bout, and does not end a finding.
const SHORT_PAUSE: Span = Span::SECOND.times(2);
const KEPT: usize = 32;
/// Two intervals make the shortest rhythm.
const LEAST_BOUTS: usize = 3;
/// Most intervals of a rhythm are within this share of their median.
const REGULAR_WITHIN: f64 = 0.25;

pub struct Bouts {
    /// The latest last.
    starts: VecDeque<Time>,
    last_seen: Time,
    pub seconds: f64,
    pub seconds_without_a_break: f64,
    pub epochs_without_a_break: u64,
}

impl Bouts {
    pub fn new(start: Time) -> Self {
        Self {
            starts: [start].into(),
            last_seen: start,
            seconds: 0.0,
            seconds_without_a_break: 0.0,
            epochs_without_a_break: 0,
        }
    }

    /// An epoch counts once, however many symptoms it has.
    pub fn add(&mut self, epoch: &Range<Time>, seconds: f64) {
        if epoch.end <= self.last_seen {
            return;
        }
        let pause = epoch.start - self.last_seen;
        if pause > Span::ZERO {
            (self.seconds_without_a_break, self.epochs_without_a_break) = (0.0, 0);
        }
        if pause >= SHORT_PAUSE {
            self.starts.drain(..self.starts.len().saturating_sub(KEPT));
            self.starts.push_back(epoch.start);
        }
        self.seconds += seconds;
        self.seconds_without_a_break += seconds;
        self.epochs_without_a_break += 1;
        self.last_seen = epoch.end;
    }

    /// Lets the time until `end` pass as neither a symptom nor a break.
    pub fn bridge(&mut self, end: Time) {
        self.last_seen = self.last_seen.max(end);
    }

    pub fn last_seen(&self) -> Time {
        self.last_seen
    }

    pub fn period(&self) -> Option<Span> {
        let intervals = self
            .starts
            .iter()
            .zip(self.starts.iter().skip(1))
            .map(|(&one, &next)| (next - one).seconds());
        let median = quantile(intervals.clone(), 0.5)?;
        let regular: Vec<_> = intervals
            .filter(|interval| (interval - median).abs() <= REGULAR_WITHIN * median)
            .collect();
        let has_a_rhythm =
            regular.len() + 1 >= LEAST_BOUTS && 4 * regular.len() >= 3 * (self.starts.len() - 1);
        has_a_rhythm.then(|| Span::from_seconds(regular.iter().sum::<f64>() / regular.len() as f64))
    }

    /// One that has a rhythm lasts until it has missed a beat.
    pub fn lasts_at(&self, now: Time) -> bool {
        now < self.last_seen + self.period().map_or(SHORT_PAUSE, |period| period + SHORT_PAUSE)
    }
}
