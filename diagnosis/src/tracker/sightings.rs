//! Chooses the epoch whose evidence stands for a whole finding: a typical one, and not its last or its oddest.

use std::ops::Range;

use blkheat_model::units::Bytes;

use crate::rule::{Explanation, Rule};

/// So many sightings outvote a few unlucky ones.
const KEPT: usize = 16;

struct Sighting {
    explanation: Explanation,
    lost_ns: f64,
}

impl Sighting {
    /// From nothing to one. In any one epoch, stray requests widen a slow range, and extents without any narrow it.
    fn agreement(&self, other: &Self) -> f64 {
        match (&self.explanation.range, &other.explanation.range) {
            (Some(own), Some(its)) => overlap(own, its),
            _ => (self.lost_ns.min(other.lost_ns) + 1.0) / (self.lost_ns.max(other.lost_ns) + 1.0),
        }
    }
}

/// Those of one kind, evenly from all of the finding's time.
pub struct Sightings {
    pub rule: &'static Rule,
    /// In all epochs that this kind has explained.
    pub lost_ns: f64,
    pub count: u64,
    kept: Vec<Sighting>,
    /// Every so many-th is kept.
    stride: u64,
}

impl Sightings {
    pub fn new(rule: &'static Rule) -> Self {
        Self {
            rule,
            lost_ns: 0.0,
            count: 0,
            kept: Vec::new(),
            stride: 1,
        }
    }

    pub fn add(&mut self, explanation: Explanation, lost_ns: f64) {
        self.lost_ns += lost_ns;
        self.count += 1;
        let most = self.kept.first().map_or(0, |kept| kept.explanation.completeness);
        if explanation.completeness > most {
            self.kept.clear();
            self.stride = 1;
        }
        if explanation.completeness >= most && self.count.is_multiple_of(self.stride) {
            self.kept.push(Sighting { explanation, lost_ns });
        }
        if self.kept.len() > KEPT {
            self.kept = std::mem::take(&mut self.kept).into_iter().step_by(2).collect();
            self.stride *= 2;
        }
    }

    /// The one that agrees best with the others, each weighted by the time lost in it.
    pub fn typical(&self) -> Option<&Explanation> {
        let agreement = |one: &Sighting| {
            self.kept
                .iter()
                .map(|other| one.agreement(other) * (other.lost_ns + 1.0))
                .sum::<f64>()
        };
        let best = self
            .kept
            .iter()
            .max_by(|left, right| agreement(left).total_cmp(&agreement(right)))?;
        Some(&best.explanation)
    }
}

/// What two ranges have in common, as a share of what they span together.
pub fn overlap(one: &Range<Bytes>, other: &Range<Bytes>) -> f64 {
    let shared = one.end.min(other.end).0.saturating_sub(one.start.max(other.start).0);
    let spanned = one.end.max(other.end) - one.start.min(other.start);
    shared as f64 / spanned.0.max(1) as f64
}
