//! The ways of using a fast disk, each tried at several sizes, and the size to take for each.

use blkheat_model::units::{Bytes, Span};
use serde::Serialize;

use super::caching::CacheTrial;
use super::parts::Spread;
use super::trial::Trial;
use super::{Advisor, Effect};

/// A way that is more trouble must serve so much more than a simpler one. So must larger chunks, which copy more.
pub(super) const WORTH_THE_TROUBLE: f64 = 0.03;
/// A size has nearly all of the gain if it lacks at most this part of the best size's hits, and adds at most
/// this part to its misses. It may always lack the first of the next two shares, and never more than the second.
const NEGLIGIBLE_PART: f64 = 0.1;
const LEAST_TOLERANCE: f64 = 0.002;
const MOST_TOLERANCE: f64 = 0.02;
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
    /// How much of the fast disk it takes.
    pub size_bytes: Bytes,
    /// Of a cache.
    pub chunk_bytes: Option<Bytes>,
    #[serde(flatten)]
    pub effect: Effect,
    /// Null where the history is too short to be cut into parts.
    pub spread: Option<Spread>,
}

impl Way {
    pub fn share(&self) -> f64 {
        self.effect.fast_share
    }
}

/// One way at each size that was tried, the smallest first.
pub(super) struct Ladder(Vec<Way>);

impl Ladder {
    fn within(&self, room: Bytes) -> impl Iterator<Item = Way> {
        self.0.iter().copied().filter(move |way| way.size_bytes <= room)
    }

    /// A disk can be used in part, so more room never serves less.
    pub fn best_within(&self, room: Bytes) -> Option<Way> {
        self.within(room).reduce(|best, way| {
            if way.share() > best.share() {
                way
            } else {
                best
            }
        })
    }

    /// The smallest size with nearly all of the gain. A small cache or tier changes its contents more often, so
    /// a larger one is taken where only that is `bearable`.
    pub fn to_take(&self, room: Bytes, bearable: impl Fn(&Way) -> bool) -> Option<Way> {
        let best = self.best_within(room)?.share();
        let tolerance =
            (NEGLIGIBLE_PART * best.min(1.0 - best)).clamp(LEAST_TOLERANCE, MOST_TOLERANCE);
        let near = || self.within(room).filter(|way| way.share() >= best - tolerance);
        near().find(bearable).or(near().next())
    }
}

pub(super) struct Ladders {
    pub once: Ladder,
    pub autopilot: Ladder,
    /// Empty where reuse was not followed for long enough.
    pub cache: Ladder,
}

impl Advisor {
    pub(super) fn ladders(&self) -> Ladders {
        let trials = self.backtest.trials();
        let ladder = |way: &dyn Fn(&Trial) -> Option<Way>| {
            Ladder(trials.iter().filter_map(|trial| way(trial)).collect())
        };
        let tier = |name, trial: &Trial, (effect, spread): (Effect, _)| Way {
            name,
            size_bytes: trial.capacity(),
            chunk_bytes: None,
            effect: effect.on_disk_of(self.disk_size()),
            spread,
        };
        let heat = &self.backtest.heat;
        Ladders {
            once: ladder(&|trial| Some(tier(Choice::Once, trial, trial.once_outcome(heat)))),
            autopilot: ladder(&|trial| {
                Some(tier(Choice::Autopilot, trial, trial.autopilot_outcome()))
            }),
            cache: ladder(&|trial| self.cache_of(trial.capacity())),
        }
    }

    /// The cache of one size, with the chunks that suit it best.
    fn cache_of(&self, size: Bytes) -> Option<Way> {
        let is_known = |trial: &&CacheTrial| {
            let curve = &trial.curve;
            curve.touches() > 0
                && (curve.partial().is_empty() || curve.covered() >= self.needed_history())
        };
        let way = |trial: &CacheTrial| {
            let (effect, spread) = trial.outcome(size, &self.backtest.demand);
            Way {
                name: Choice::Cache,
                size_bytes: size,
                chunk_bytes: Some(trial.curve.block()),
                effect: effect.on_disk_of(self.disk_size()),
                spread,
            }
        };
        let too_fine = self
            .caches
            .partition_point(|trial| size.0 / trial.curve.block().0 > MOST_CHUNKS);
        let allowed = &self.caches[too_fine.min(self.caches.len() - 1)..];
        allowed.iter().filter(is_known).map(way).reduce(|finer, coarser| {
            let copies_too_much = self.copies_too_much(&coarser) && !self.copies_too_much(&finer);
            if coarser.share() > finer.share() + WORTH_THE_TROUBLE && !copies_too_much {
                coarser
            } else {
                finer
            }
        })
    }

    /// Whether its hits rest on more copying than the disks can do.
    pub(super) fn copies_too_much(&self, way: &Way) -> bool {
        Span::DAY.rate(way.effect.copied_bytes_per_day.0) > self.backtest.options.copy_rate.0 as f64
    }

    pub(super) fn wears_too_much(&self, way: &Way) -> bool {
        way.effect.drive_writes_per_day > self.backtest.options.rated_drive_writes
    }
}
