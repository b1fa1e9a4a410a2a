//! blkheat's own policy.
//!
//! No one way of weighing the signals serves all loads. So several rules each run a tier in the shadow,
//! and the real tier follows the rule that has paid best of late. A signal thus counts only on a device
//! where it has been seen to help.

use super::forecast::{Forecast, SIGNALS};
use super::tier::{Load, Tier};
use crate::units::Span;

struct Rule {
    name: &'static str,
    /// Of the rates over 1, 10, 60 and 720 minutes, the hour of the day, open areas, and companions.
    weights: [f32; SIGNALS],
    /// A newcomer must beat a resident by this factor: during an exchange neither of them is fast.
    margin: f32,
}

const fn rule(name: &'static str, weights: [f32; SIGNALS], margin: f32) -> Rule {
    Rule { name, weights, margin }
}

/// The first is followed until another has proved better.
#[rustfmt::skip]
const RULES: [Rule; 12] = [
    rule("heat over all time scales",      [0.1, 0.2, 0.3, 0.4, 0.0, 0.0, 0.0], 1.5),
    rule("heat of the last minute",        [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 1.0),
    rule("heat of the last ten minutes",   [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0], 1.0),
    rule("heat of the last hour",          [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0], 1.0),
    rule("heat of the last twelve hours",  [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0], 1.0),
    rule("recent heat",                    [0.7, 0.15, 0.1, 0.05, 0.0, 0.0, 0.0], 1.5),
    rule("heat of the last minutes",       [0.0, 0.7, 0.2, 0.1, 0.0, 0.0, 0.0], 1.5),
    rule("lasting heat",                   [0.0, 0.0, 0.1, 0.9, 0.0, 0.0, 0.0], 1.3),
    rule("the hour of the day",            [0.0, 0.05, 0.05, 0.2, 0.7, 0.0, 0.0], 1.3),
    rule("recent heat and the hour",       [0.4, 0.1, 0.05, 0.05, 0.4, 0.0, 0.0], 1.5),
    rule("recent heat and open areas",     [0.35, 0.1, 0.05, 0.1, 0.0, 0.4, 0.0], 1.5),
    rule("recent heat and companions",     [0.35, 0.15, 0.05, 0.1, 0.0, 0.0, 0.35], 1.5),
];

/// How long a shadow's hits count, in minutes, or in epochs where those are shorter.
const CREDIT_HALF_LIFE: f64 = 2880.0;
/// A rule takes over only when it leads by this share of one epoch's hits, or changing would cost more than it gains.
const LEAD_TO_TAKE_OVER: f64 = 0.5;

/// Each rule's score for each slot. They do not depend on the size of the tier.
#[derive(Default)]
pub(super) struct Scores([Vec<f32>; RULES.len()]);

impl Scores {
    pub fn refresh(&mut self, forecast: &Forecast) {
        for (rule, scores) in RULES.iter().zip(&mut self.0) {
            scores.clear();
            scores.resize(forecast.extents.len(), 0.0);
            for (weight, signal) in
                rule.weights.iter().zip(&forecast.signals).filter(|(weight, _)| **weight > 0.0)
            {
                scores.iter_mut().zip(signal).for_each(|(score, value)| *score += weight * value);
            }
        }
    }
}

pub(super) struct Adaptive {
    pub tier: Tier,
    /// A tier for each rule, and its decayed hits.
    shadows: Vec<(Tier, f64)>,
    leader: usize,
    keep: f64,
    /// The real tier's hits and all requests, decayed over a short time.
    recent: [f64; 2],
}

impl Adaptive {
    pub fn new(tier: Tier, epoch: Span) -> Self {
        let shadow = (tier.clone(), 0.0);
        let keep = 0.5f64.powf((epoch.seconds() / 60.0).max(1.0) / CREDIT_HALF_LIFE);
        Self { tier, shadows: vec![shadow; RULES.len()], leader: 0, keep, recent: [0.0; 2] }
    }

    /// Moves by `scores`, which come from earlier epochs alone, and then serves `load`.
    pub fn step(&mut self, epoch: i64, scores: &Scores, load: &Load) {
        self.plan(epoch, scores);
        for (tier, credit) in &mut self.shadows {
            *credit = *credit * self.keep + tier.serve(load) as f64;
        }
        let served = [self.tier.serve(load), load.iter().map(|(_, requests)| requests).sum()];
        self.recent = [0, 1].map(|side| self.recent[side] * 0.9 + 0.1 * served[side] as f64);

        let credit = |rule: usize| self.shadows[rule].1;
        let best = (0..RULES.len())
            .rev()
            .max_by(|&left, &right| credit(left).total_cmp(&credit(right)))
            .unwrap_or(0);
        if credit(best) > credit(self.leader) + LEAD_TO_TAKE_OVER * self.recent[0] {
            self.leader = best;
        }
    }

    pub fn plan(&mut self, epoch: i64, scores: &Scores) {
        let shadows = self.shadows.iter_mut().map(|(tier, _)| tier).zip(0..);
        for (tier, rule) in shadows.chain([(&mut self.tier, self.leader)]) {
            tier.begin(epoch);
            tier.keep_best(&scores.0[rule], |new, old| new > old * RULES[rule].margin);
        }
    }

    /// The requests that each slot is expected to get in an epoch.
    pub fn expected<'a>(&self, scores: &'a Scores) -> &'a [f32] {
        &scores.0[self.leader]
    }

    pub fn follows(&self) -> &'static str {
        RULES[self.leader].name
    }

    pub fn recent_share(&self) -> f64 {
        self.recent[0] / self.recent[1].max(f64::MIN_POSITIVE)
    }
}
