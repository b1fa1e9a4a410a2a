//! Doing nothing, a plan, autopilot and a cache side by side, and which of them to choose.

use blkheat_model::epoch::Partial;
use blkheat_model::text::percent;
use blkheat_model::units::{Bytes, Span};
use serde::Serialize;

use super::autopilot::beats_chance;
use super::{Advisor, Effect};
use crate::cache::CacheCurve;

/// Nothing is promised before autopilot could have decided so often, or on fewer epochs than this.
const LEAST_DECISIONS: i64 = 3;
const LEAST_EPOCHS: i64 = 10;
/// A way that is more trouble must serve so much more than a simpler one.
pub(super) const WORTH_THE_TROUBLE: f64 = 0.03;
/// No fast disk is worth its while for less than this share of the requests.
const LEAST_SHARE: f64 = 0.05;
/// LVM makes a cache's chunks larger until there are no more than so many.
const MOST_CHUNKS: u64 = 1_000_000;

/// From the least trouble to the most.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Choice {
    /// There is too little history to choose.
    Wait,
    Nothing,
    Once,
    Autopilot,
    Cache,
}

impl Choice {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Wait => "wait",
            Self::Nothing => "do nothing",
            Self::Once => "tier, moved once",
            Self::Autopilot => "tier, by autopilot",
            Self::Cache => "cache",
        }
    }
}

/// One way of using the fast disk, scored on epochs that it had not seen.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Way {
    pub name: Choice,
    #[serde(flatten)]
    pub effect: Effect,
}

/// The kind of tier to prefer, with its share.
pub(super) fn better_tier(once: f64, autopilot: f64) -> (Choice, f64) {
    if autopilot > once + WORTH_THE_TROUBLE {
        (Choice::Autopilot, autopilot)
    } else {
        (Choice::Once, once)
    }
}

/// The ways that could be scored, and the one to choose.
pub(super) struct Ways {
    pub all: Vec<Way>,
    pub choice: Choice,
}

impl Ways {
    fn share(&self, name: Choice) -> Option<f64> {
        self.all.iter().find(|way| way.name == name).map(|way| way.effect.fast_share)
    }

    /// What the better of the two kinds of tier serves, and zero while nothing is promised.
    pub fn tier(&self) -> (Choice, f64) {
        let [once, autopilot] =
            [Choice::Once, Choice::Autopilot].map(|name| self.share(name).unwrap_or(0.0));
        better_tier(once, autopilot)
    }

    pub fn cache(&self) -> Option<f64> {
        self.share(Choice::Cache)
    }
}

impl Advisor {
    pub(super) fn needed_history(&self) -> Span {
        self.backtest
            .options
            .limits
            .every
            .times(LEAST_DECISIONS)
            .max(self.grid().epoch.times(LEAST_EPOCHS))
    }

    pub(super) fn history(&self) -> Span {
        self.grid().epoch.times(self.backtest.heat.epochs as i64)
    }

    /// The curve for the chunks that a cache of this size would have, if reuse was followed for long enough.
    pub(super) fn cache_of(&self, capacity: Bytes) -> Option<&CacheCurve> {
        let fitting = self.caches.iter().find(|curve| capacity.0 / curve.block().0 <= MOST_CHUNKS);
        let curve = fitting.or(self.caches.last())?;
        let is_enough = curve.partial().is_empty() || curve.covered() >= self.needed_history();
        (curve.touches() > 0 && is_enough).then_some(curve)
    }

    pub(super) fn partial(&self) -> Vec<Partial> {
        self.caches.first().map(CacheCurve::partial).unwrap_or_default()
    }

    fn cache_effect(&self) -> Option<Effect> {
        let capacity = self.backtest.capacity();
        let curve = self.cache_of(capacity)?;
        let point = curve.at(capacity);
        let fast_share = curve.late_hit_share(capacity);
        let demand = &self.backtest.demand;
        let days = curve.covered().seconds() / Span::DAY.seconds();
        let days_of_demand = self.backtest.observed.seconds() / Span::DAY.seconds();
        // Filling the cache happens once, however short the history is.
        let filled = point.loaded_bytes.min(capacity);
        let loaded_a_day =
            (point.loaded_bytes - filled).0 as f64 / days + filled.0 as f64 / days.max(1.0);
        Some(Effect {
            fast_share,
            wait_saved_share: (demand.waited_ns > 0.0)
                .then(|| fast_share * demand.savable_ns / demand.waited_ns),
            copied_bytes_per_day: Bytes(
                (loaded_a_day + point.written_back_bytes.0 as f64 / days) as u64,
            ),
            drive_writes_per_day: (loaded_a_day
                + fast_share * demand.written_bytes as f64 / days_of_demand)
                / capacity.0 as f64,
        })
    }

    /// Whether the cache's hits rest on more copying than the disks can do.
    fn is_cache_too_busy(&self) -> bool {
        let a_second = |effect: Effect| Span::DAY.rate(effect.copied_bytes_per_day.0);
        self.cache_effect()
            .is_some_and(|effect| a_second(effect) > self.backtest.options.copy_rate.0 as f64)
    }

    pub(super) fn ways(&self) -> Ways {
        let backtest = &self.backtest;
        if self.history() < self.needed_history() {
            return Ways { all: Vec::new(), choice: Choice::Wait };
        }
        let nothing = Effect {
            wait_saved_share: (backtest.demand.waited_ns > 0.0).then_some(0.0),
            ..Effect::default()
        };
        let effects = [
            (Choice::Nothing, Some(nothing)),
            (Choice::Once, Some(backtest.once_effect(&backtest.trial))),
            (Choice::Autopilot, Some(backtest.autopilot_effect(&backtest.trial))),
            (Choice::Cache, self.cache_effect()),
        ];
        let all = effects
            .into_iter()
            .filter_map(|(name, effect)| Some(Way { name, effect: effect? }))
            .collect();
        let mut ways = Ways { all, choice: Choice::Nothing };
        let tier = ways.tier();
        let cache = ways
            .cache()
            .filter(|cache| *cache > tier.1 + WORTH_THE_TROUBLE && !self.is_cache_too_busy());
        let (best, share) = cache.map_or(tier, |share| (Choice::Cache, share));
        if share >= LEAST_SHARE
            && beats_chance(share, backtest.trial.room() as f64 / self.extents as f64)
        {
            ways.choice = best;
        }
        ways
    }

    /// What to do and why. `planned` is what a plan would move now.
    pub(super) fn verdict(&self, ways: &Ways, planned: Bytes) -> String {
        if self.backtest.demand.requests == 0 {
            return "Leave it: the device was idle, so nothing is worth moving.".to_owned();
        }
        let (kind_of_tier, tier) = ways.tier();
        let [tier, once] = [tier, ways.share(Choice::Once).unwrap_or(0.0)].map(percent);
        let cache = match ways.cache() {
            Some(share) if self.is_cache_too_busy() => format!(
                "A cache would reach {} only by copying more than {} a second.",
                percent(share),
                self.backtest.options.copy_rate
            ),
            Some(share) => format!("A cache would have served about {}.", percent(share)),
            None if !self.partial().is_empty() => {
                "A cache is not weighed, since reuse was recorded too briefly.".to_owned()
            }
            None => "A cache is not weighed, since reuse was not recorded.".to_owned(),
        };
        let autopilot = self.backtest.autopilot_effect(&self.backtest.trial);
        match ways.choice {
            Choice::Wait => format!(
                "There is too little history to promise anything: {} of the {} that are needed. A day shows more, since most loads follow the clock.",
                self.history(),
                self.needed_history()
            ),
            Choice::Nothing => format!(
                "Leave it: a fast disk of this size gains too little. As a tier it would have served {tier} of requests. {cache}"
            ),
            Choice::Once if planned.0 == 0 => format!(
                "Move nothing now: an earlier plan served {tier} of the requests after it, but that heat has gone. {cache}"
            ),
            Choice::Once => format!(
                "Move {planned} to the fast disk, once. Such a plan, made from the earlier part of this history, served {tier} of the requests in the rest, and autopilot does little or no better. {cache}"
            ),
            Choice::Autopilot => format!(
                "Run autopilot. It would have served {tier} of requests, copying {} a day. A plan carried out once served {once}. {cache}",
                autopilot.copied_bytes_per_day
            ),
            Choice::Cache => format!(
                "Use the fast disk as a cache. As a tier{} it would have served {tier} of requests, since the hot data is scattered or soon moves on. {cache}",
                if kind_of_tier == Choice::Autopilot {
                    " under autopilot"
                } else {
                    ""
                }
            ),
        }
    }
}
