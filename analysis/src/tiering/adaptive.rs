//! blkheat's own policy: it keeps the hottest extents, by the half-life that has paid best on this device.
//!
//! No one half-life serves all loads. So each runs a tier in the shadow, and the real tier follows the
//! one whose shadow has served most.

use super::heat::{HALF_LIVES, Heat};
use super::tier::{Hurdle, Load, Tier};

/// A newcomer must beat a resident by this factor, since during an exchange neither of them is fast.
const MARGIN: f32 = 1.07;
/// With half of the day's budget spent, it must also gain this share of what each extent of the tier would get
/// if the tier got every request.
const GAIN_WHEN_SCARCE: f32 = 0.1;
/// How long a shadow's hits count, in minutes, or in epochs where those are shorter.
const CREDIT_HALF_LIFE: f64 = 720.0;
/// At first, a half-life takes over only when its lead could not be overturned by one more burst: this share of
/// the root of the summed squares of the epochs' requests. A range that is thrown out between two bursts costs
/// far more than one that is let in late. The lead that is needed fades like a credit, since a long history
/// has its bursts in it.
const LEAD_TO_TAKE_OVER: f64 = 0.4;
/// When the load has shifted, a half-life stands in at once while it serves so much more since the last few decisions.
const LEAD_TO_STAND_IN: f64 = 0.7;
/// A smaller lead is enough if it also leaves only this share of the leader's misses. The slow tier then
/// still holds the load back, though part of the new range has found room.
const SMALL_LEAD: f64 = 0.15;
const FEW_MISSES: f64 = 0.1;
/// How much of a recent hit still counts after a third of the time between decisions, or after an epoch if that is longer.
const RECENT_KEEP: f64 = 0.8;

/// What keeps a tier of `room` extents from exchanging for little.
pub(super) fn hurdle(heat: &Heat, room: usize) -> Hurdle {
    Hurdle {
        factor: MARGIN,
        least_gain: 0.0,
        gain_when_scarce: GAIN_WHEN_SCARCE * heat.usual_requests / room as f32,
    }
}

/// A count of requests, decayed slowly and quickly.
#[derive(Clone, Copy, Default)]
pub(super) struct Credit {
    lasting: f64,
    recent: f64,
}

impl Credit {
    fn add(&mut self, requests: u64, keep: Self) {
        self.lasting = self.lasting * keep.lasting + requests as f64;
        self.recent = self.recent * keep.recent + requests as f64;
    }
}

/// The shadow tiers, and which of them to follow.
pub(super) struct Contest {
    shadows: Vec<(Tier, Credit)>,
    leader: usize,
    /// The leader, or a half-life that stands in for it.
    followed: usize,
    /// How much of a lasting and of a recent credit is left after an epoch.
    keep: Credit,
    lead_to_take_over: f64,
    requests: Credit,
    squared_requests: f64,
}

impl Contest {
    /// Each shadow is a copy of `tier`, with its room and its limits.
    pub fn new(tier: &Tier, heat: &Heat) -> Self {
        Self {
            shadows: vec![(tier.clone(), Credit::default()); HALF_LIVES.len()],
            leader: 0,
            followed: 0,
            keep: Credit {
                lasting: 0.5f64
                    .powf((heat.grid.epoch.seconds() / 60.0).max(1.0) / CREDIT_HALF_LIFE),
                recent: RECENT_KEEP
                    .powf(tier.interval().map_or(1.0, |epochs| (3.0 / epochs).min(1.0))),
            },
            lead_to_take_over: LEAD_TO_TAKE_OVER,
            requests: Credit::default(),
            squared_requests: 0.0,
        }
    }

    /// The requests that each slot is expected to get in an epoch.
    pub fn expected<'a>(&self, heat: &'a Heat) -> &'a [f32] {
        heat.scores()[self.followed]
    }

    /// Starts an epoch in a real tier, and moves it by the followed half-life.
    pub fn lead(&self, tier: &mut Tier, epoch: i64, heat: &Heat) {
        tier.begin(epoch);
        tier.keep_best(self.expected(heat), hurdle(heat, tier.room));
    }

    pub fn credit(&self, credit: &mut Credit, requests: u64) {
        credit.add(requests, self.keep);
    }

    /// Moves the shadows by `heat`, which knows earlier epochs alone, and then lets them serve `load`.
    pub fn step(&mut self, epoch: i64, heat: &Heat, load: &Load) {
        for ((tier, credit), scores) in self.shadows.iter_mut().zip(heat.scores()) {
            tier.begin(epoch);
            tier.keep_best(scores, hurdle(heat, tier.room));
            credit.add(tier.hits(load), self.keep);
        }

        let requests = load.all.requests;
        self.requests.add(requests, self.keep);
        let all = self.requests;
        self.squared_requests =
            self.squared_requests * self.keep.lasting.powi(2) + (requests as f64).powi(2);

        self.lead_to_take_over *= self.keep.lasting;
        self.leader = self.ahead_of_leader(
            |credit| credit.lasting,
            self.lead_to_take_over * self.squared_requests.sqrt(),
        );
        let misses = all.recent - self.shadows[self.leader].1.recent;
        let lead = ((1.0 - FEW_MISSES) * misses)
            .clamp(SMALL_LEAD * all.recent, LEAD_TO_STAND_IN * all.recent);
        self.followed = self.ahead_of_leader(|credit| credit.recent, lead);
    }

    /// The best half-life by `hits` if it leads by more than `lead`, else the leader.
    fn ahead_of_leader(&self, hits: fn(&Credit) -> f64, lead: f64) -> usize {
        let hits = |rival: usize| hits(&self.shadows[rival].1);
        let best = (0..self.shadows.len())
            .rev()
            .max_by(|&left, &right| hits(left).total_cmp(&hits(right)));
        best.filter(|&best| hits(best) > hits(self.leader) + lead)
            .unwrap_or(self.leader)
    }

    /// The share of requests that a credit stands for, lately or in the long run, whichever is more.
    pub fn share_of(&self, credit: Credit) -> f64 {
        (credit.lasting / self.requests.lasting.max(1e-9))
            .max(credit.recent / self.requests.recent.max(1e-9))
    }

    pub fn follows(&self) -> &'static str {
        [
            "lasting heat",
            "heat of the last hour",
            "heat of the last ten minutes",
            "heat of the last minute",
        ][self.followed]
    }
}
