//! Settles where a slow range lies, from what several epochs saw of it.
//!
//! In any one epoch, a few stray requests beside the range widen it, and extents without requests narrow it.

use blkheat_model::finding::Finding;

/// So many sightings outvote a few unlucky ones.
const KEPT: usize = 9;

struct Sighting {
    finding: Finding,
    strength: f64,
}

/// The strongest sightings of one range, the weakest of them first.
#[derive(Default)]
pub struct Sightings(Vec<Sighting>);

impl Sightings {
    pub fn add(&mut self, finding: Finding, strength: f64) {
        let place = self.0.partition_point(|known| known.strength <= strength);
        self.0.insert(place, Sighting { finding, strength });
        if self.0.len() > KEPT {
            self.0.remove(0);
        }
    }

    /// The one whose range agrees best with those of the others. Among equals it is the strongest.
    pub fn most_typical(&self) -> Option<&Finding> {
        let findings = || self.0.iter().map(|sighting| &sighting.finding);
        let agreement = |one| findings().map(|other| overlap(one, other)).sum::<f64>();
        findings().max_by(|left, right| agreement(left).total_cmp(&agreement(right)))
    }
}

/// What the ranges of two findings have in common, as a share of what they span together.
pub fn overlap(one: &Finding, other: &Finding) -> f64 {
    let Some((one, other)) = one.range.as_ref().zip(other.range.as_ref()) else {
        return 0.0;
    };
    let shared = one.end.min(other.end).0.saturating_sub(one.start.max(other.start).0);
    let spanned = one.end.max(other.end) - one.start.min(other.start);
    shared as f64 / spanned.0.max(1) as f64
}
