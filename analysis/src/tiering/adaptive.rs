//! blkheat's own policy.
//!
//! No one way of weighing the signals serves all loads. So several rules each run a tier in the shadow,
//! and the real tier follows the rule that has paid best of late. A signal thus counts only on a device
//! where it has been seen to help.

use blkheat_model::units::Span;

use super::forecast::{Forecast, SIGNALS};
use super::tier::{Load, Tier};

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

/// The first is followed until another has proved better. It is the cautious one: a range that is
/// thrown out between two bursts costs far more than a small one that is let in late.
#[rustfmt::skip]
const RULES: [Rule; 12] = [
    rule("lasting heat",                   [0.03, 0.03, 0.1, 0.84, 0.0, 0.0, 0.0], 1.15),
    rule("heat of the last minute",        [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 1.0),
    rule("heat of the last ten minutes",   [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0], 1.0),
    rule("heat of the last hour",          [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0], 1.0),
    rule("heat of the last twelve hours",  [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0], 1.0),
    rule("recent heat",                    [0.7, 0.15, 0.1, 0.05, 0.0, 0.0, 0.0], 1.5),
    rule("heat of the last minutes",       [0.0, 0.7, 0.2, 0.1, 0.0, 0.0, 0.0], 1.5),
    rule("heat over all time scales",      [0.1, 0.2, 0.3, 0.4, 0.0, 0.0, 0.0], 1.5),
    rule("the hour of the day",            [0.0, 0.05, 0.05, 0.2, 0.7, 0.0, 0.0], 1.3),
    rule("recent heat and the hour",       [0.4, 0.1, 0.05, 0.05, 0.4, 0.0, 0.0], 1.5),
    rule("recent heat and open areas",     [0.35, 0.1, 0.05, 0.1, 0.0, 0.4, 0.0], 1.5),
    rule("recent heat and companions",     [0.35, 0.15, 0.05, 0.1, 0.0, 0.0, 0.35], 1.5),
];

/// How long a shadow's hits count, in minutes, or in epochs where those are shorter.
const CREDIT_HALF_LIFE: f64 = 2880.0;
/// A rule takes over only when its lead could not be overturned by one more burst: this share of the
/// root of the summed squares of the epochs' requests.
const LEAD_TO_TAKE_OVER: f64 = 0.22;
/// When the load has shifted, a rule stands in at once while it serves so much more of the last few epochs.
const LEAD_TO_STAND_IN: f64 = 0.7;
/// A smaller lead is enough if it also leaves only this share of the leader's misses. The slow tier then
/// still holds the load back, though part of the new range has found room.
const SMALL_LEAD: f64 = 0.15;
const FEW_MISSES: f64 = 0.1;
const RECENT_KEEP: f64 = 0.8;

/// Each rule's score for each slot. They do not depend on the size of the tier.
#[derive(Default)]
pub(super) struct RuleScores([Vec<f32>; RULES.len()]);

impl RuleScores {
    pub fn refresh(&mut self, forecast: &Forecast) {
        for (rule, scores) in RULES.iter().zip(&mut self.0) {
            scores.clear();
            scores.resize(forecast.extents.len(), 0.0);
            for (weight, signal) in
                rule.weights.iter().zip(&forecast.signals).filter(|(weight, _)| **weight > 0.0)
            {
                for (score, value) in scores.iter_mut().zip(signal) {
                    *score += weight * value;
                }
            }
        }
    }
}

/// The tier that one rule would have, and how well it has served.
#[derive(Clone)]
struct Shadow {
    tier: Tier,
    /// Its hits, decayed slowly and quickly.
    credit: f64,
    recent: f64,
}

/// The real tier, and a shadow tier for each rule.
pub(super) struct Adaptive {
    pub tier: Tier,
    shadows: Vec<Shadow>,
    leader: usize,
    /// The leader, or a rule that stands in for it.
    followed: usize,
    keep: f64,
    squared_requests: f64,
    recent_hits: f64,
    recent_requests: f64,
}

impl Adaptive {
    pub fn new(tier: Tier, epoch: Span) -> Self {
        let shadows = vec![Shadow { tier: tier.clone(), credit: 0.0, recent: 0.0 }; RULES.len()];
        let keep = 0.5f64.powf((epoch.seconds() / 60.0).max(1.0) / CREDIT_HALF_LIFE);
        Self {
            tier,
            shadows,
            leader: 0,
            followed: 0,
            keep,
            squared_requests: 0.0,
            recent_hits: 0.0,
            recent_requests: 0.0,
        }
    }

    /// Moves by `scores`, which come from earlier epochs alone, and then serves `load`.
    pub fn step(&mut self, epoch: i64, scores: &RuleScores, load: &Load) {
        let run = |tier: &mut Tier, rule: usize| {
            tier.begin(epoch);
            tier.keep_best(&scores.0[rule], RULES[rule].margin);
            tier.serve(load) as f64
        };
        for (rule, shadow) in self.shadows.iter_mut().enumerate() {
            let hits = run(&mut shadow.tier, rule);
            shadow.credit = shadow.credit * self.keep + hits;
            shadow.recent = shadow.recent * RECENT_KEEP + hits;
        }
        let requests = load.iter().map(|(_, requests)| requests).sum::<u64>() as f64;
        self.recent_hits = self.recent_hits * RECENT_KEEP + run(&mut self.tier, self.followed);
        self.recent_requests = self.recent_requests * RECENT_KEEP + requests;
        self.squared_requests = self.squared_requests * self.keep.powi(2) + requests.powi(2);

        self.leader = self.ahead_of_leader(
            |shadow| shadow.credit,
            LEAD_TO_TAKE_OVER * self.squared_requests.sqrt(),
        );
        let misses = self.recent_requests - self.shadows[self.leader].recent;
        let lead = ((1.0 - FEW_MISSES) * misses)
            .max(SMALL_LEAD * self.recent_requests)
            .min(LEAD_TO_STAND_IN * self.recent_requests);
        self.followed = self.ahead_of_leader(|shadow| shadow.recent, lead);
    }

    /// The best rule by `hits` if it leads by more than `lead`, else the leader.
    fn ahead_of_leader(&self, hits: fn(&Shadow) -> f64, lead: f64) -> usize {
        let hits = |rule: usize| hits(&self.shadows[rule]);
        let best = (0..RULES.len())
            .rev()
            .max_by(|&left, &right| hits(left).total_cmp(&hits(right)));
        best.filter(|&best| hits(best) > hits(self.leader) + lead)
            .unwrap_or(self.leader)
    }

    /// The requests that each slot is expected to get in an epoch.
    pub fn expected<'a>(&self, scores: &'a RuleScores) -> &'a [f32] {
        &scores.0[self.followed]
    }

    pub fn follows(&self) -> &'static str {
        RULES[self.followed].name
    }

    pub fn recent_share(&self) -> f64 {
        self.recent_hits / self.recent_requests.max(f64::MIN_POSITIVE)
    }
}
