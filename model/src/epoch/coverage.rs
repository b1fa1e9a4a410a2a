//! Which time each measure covers.
//!
//! Requests are always counted, but a flag, an earlier release or a lost file can leave any other measure out.
//! A rate of such a measure divides by the time that it covers, and an answer says when that is not all.

use serde::Serialize;

use super::{Direction, Epoch, Stage};
use crate::units::Span;

/// What an epoch may or may not have, beside its cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    Latency,
    Tenants,
    Files,
    Health,
    Reuse,
}

impl Measure {
    pub const ALL: [Self; 5] =
        [Self::Latency, Self::Tenants, Self::Files, Self::Health, Self::Reuse];

    pub fn is_in(self, epoch: &Epoch) -> bool {
        let has_times = |direction| epoch.latencies.get(Stage::Device, direction).count() > 0;
        match self {
            Self::Latency => Direction::BOTH.into_iter().any(has_times),
            Self::Tenants => !epoch.tenants.is_empty(),
            Self::Files => !epoch.files.0.is_empty(),
            Self::Health => epoch.health.sequentiality.is_some(),
            Self::Reuse => !epoch.reuse.is_empty(),
        }
    }
}

/// For each measure, the part of the observed time that lacks it. It is found on reading, and never stored.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Gaps([Span; Measure::ALL.len()]);

impl Gaps {
    pub fn of(&self, measure: Measure) -> Span {
        self.0[measure as usize]
    }

    pub fn add(&mut self, other: &Self) {
        for (sum, more) in self.0.iter_mut().zip(other.0) {
            *sum += more;
        }
    }
}

/// Finds the gaps in one device's epochs, which must come in order.
pub struct GapFinder {
    /// The measures that were read. Of the others nothing can be said.
    measures: Vec<Measure>,
    is_lacking: [bool; Measure::ALL.len()],
}

impl GapFinder {
    pub fn new(measures: Vec<Measure>) -> Self {
        Self { measures, is_lacking: Default::default() }
    }

    /// An idle epoch has nothing to show a measure by, so it counts as the last busy one did.
    pub fn mark(&mut self, epoch: &mut Epoch) {
        for &measure in &self.measures {
            let is_lacking = &mut self.is_lacking[measure as usize];
            if measure.is_in(epoch) {
                *is_lacking = false;
            } else if !epoch.cells.is_empty() {
                *is_lacking = true;
            }
            if *is_lacking {
                epoch.gaps.0[measure as usize] = epoch.observed;
            }
        }
    }
}

/// A measure that covers only some of the time that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Partial {
    pub measure: Measure,
    pub covered_seconds: Span,
    pub observed_seconds: Span,
}

/// Adds up the time that each measure covers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coverage {
    observed: Span,
    gaps: Gaps,
    was_seen: [bool; Measure::ALL.len()],
}

impl Coverage {
    pub fn of(epoch: &Epoch) -> Self {
        Self {
            observed: epoch.observed,
            gaps: epoch.gaps,
            was_seen: Measure::ALL.map(|measure| measure.is_in(epoch)),
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.observed += other.observed;
        self.gaps.add(&other.gaps);
        for (was_seen, is_seen) in self.was_seen.iter_mut().zip(other.was_seen) {
            *was_seen |= is_seen;
        }
    }

    pub fn observed(&self) -> Span {
        self.observed
    }

    pub fn covered(&self, measure: Measure) -> Span {
        self.observed - self.gaps.of(measure).min(self.observed)
    }

    /// Whether there were requests, and none of them has the measure.
    pub fn lacks(&self, measure: Measure) -> bool {
        !self.was_seen[measure as usize] && self.gaps.of(measure) > Span::ZERO
    }

    /// Those of `measures` that are there, but not throughout.
    pub fn partial(&self, measures: &[Measure]) -> Vec<Partial> {
        let mut partial = Vec::new();
        for &measure in measures {
            if self.gaps.of(measure) > Span::ZERO && !self.lacks(measure) {
                partial.push(Partial {
                    measure,
                    covered_seconds: self.covered(measure),
                    observed_seconds: self.observed,
                });
            }
        }
        partial
    }
}
