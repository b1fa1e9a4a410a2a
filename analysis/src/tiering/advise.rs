//! Turns the trials of a fast disk into advice that a person can act on.

use std::ops::Range;

use blkheat_model::epoch::Partial;
use blkheat_model::redundancy::Redundancy;
use blkheat_model::series::Series;
use blkheat_model::units::{Bytes, Extent, Span};
use rustc_hash::FxHashSet;
use serde::Serialize;

use super::choice::simplest;
use super::trial::Trial;
use super::ways::{Choice, Ladders, Way};
use super::{Advisor, Score};
use crate::files::{BusyFile, Place, name_places};

/// A short spike with less of the latest requests than this is not worth a line.
const LEAST_SPIKE_SHARE: f64 = 0.02;
/// Without a real tier, only the largest ranges that have gone cold are listed.
const IMAGINED_DEMOTIONS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Tier,
    Cache,
    Pin,
    Demote,
}

impl Action {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Recommendation {
    pub action: Action,
    pub offset: Bytes,
    pub length: Bytes,
    pub reason: String,
    /// The reason in a few words, for a table.
    pub heat: String,
    /// Of its latest requests. Null for a range that is not promoted.
    pub write_share: Option<f64>,
    pub copy_bytes: Bytes,
    /// The time to notice the range, and to copy it up and back.
    #[serde(rename = "cost_seconds")]
    pub cost: Span,
    /// The share of requests that this range has had, with the later ones counting more.
    pub expected_share: f64,
    /// The hours of the day in which a pinned range recurs.
    pub hours: Option<String>,
    /// Whether a plan moves this range. A plan that is asked for moves lasting heat even where a cache is advised.
    pub planned: bool,
    /// Filled in by a pass of its own, where files are recorded.
    pub busiest_files: Vec<BusyFile>,
}

/// The most that each way serves with a fast disk of one size, of which it may use a part.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct SizingPoint {
    pub capacity: Bytes,
    /// Of the better kind of tier, which is one of the next two.
    pub fast_share: f64,
    pub once_share: f64,
    pub autopilot_share: f64,
    /// Null where reuse was not recorded.
    pub cache_share: Option<f64>,
    pub chunk_bytes: Option<Bytes>,
    pub best_fixed_share: f64,
    /// By autopilot.
    pub moved_bytes: Bytes,
}

#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    pub fast_capacity: Bytes,
    /// True where no size was given.
    pub assumed: bool,
    pub copy_rate: Bytes,
    /// How often a day the fast disk may be written whole.
    pub fast_dwpd: f64,
    pub epochs: u64,
    pub observed_seconds: Span,
    /// With less history than this, nothing is promised.
    pub needed_seconds: Span,
    pub choice: Choice,
    pub verdict: String,
    pub follows: &'static str,
    /// What `once` or `autopilot` served, whichever is to be preferred. It is zero while nothing is promised.
    pub expected_share: f64,
    /// Empty while nothing is promised.
    pub ways: Vec<Way>,
    /// The chunks of the cache among `ways`.
    pub chunk_bytes: Option<Bytes>,
    /// The largest gain first, and demotions last.
    pub advice: Vec<Recommendation>,
    pub backtest: Vec<Score>,
    pub sizing: Vec<SizingPoint>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
}

impl Advice {
    pub fn way(&self, name: Choice) -> Option<&Way> {
        self.ways.iter().find(|way| way.name == name)
    }

    pub fn with_files(mut self, series: &Series) -> Self {
        name_places(
            series,
            self.advice
                .iter_mut()
                .map(|line| (Place::at(line.offset, line.length), &mut line.busiest_files)),
        );
        self
    }
}

impl Advisor {
    pub(super) fn advice(&self) -> Advice {
        let backtest = &self.backtest;
        let ladders = self.ladders();
        let plan_of = |trial: &Trial| trial.plan(&backtest.heat, &backtest.persistence);
        let whole_plan = plan_of(&backtest.trial);
        let mut ways = self.ways(&ladders, !whole_plan.is_empty());
        let is_a_member = matches!(self.redundancy, Redundancy::MemberOf(_));
        if is_a_member {
            ways.choice = Choice::Nothing;
            ways.all.clear();
        }
        let size = ways.tier().map(|tier| tier.size_bytes);
        let sized = backtest.other_sizes.iter().find(|trial| Some(trial.capacity()) == size);
        let plan = match ways.choice {
            Choice::Nothing => Vec::new(),
            _ => sized.map(plan_of).filter(|plan| !plan.is_empty()).unwrap_or(whole_plan),
        };
        let planned = self.grid().extent.times(plan.iter().map(|run| run.end - run.start).sum());
        let has_gone = ways.choice == Choice::Nothing
            && ways.tier().is_some_and(|tier| self.is_worth_while(&tier));
        Advice {
            fast_capacity: backtest.capacity(),
            assumed: backtest.options.capacity.is_none(),
            copy_rate: backtest.options.copy_rate,
            fast_dwpd: backtest.options.rated_drive_writes,
            epochs: backtest.heat.epochs,
            observed_seconds: backtest.demand.observed,
            needed_seconds: self.needed_history(),
            choice: ways.choice,
            verdict: self.verdict(&ways, planned),
            follows: backtest.contest.follows(),
            expected_share: ways.tier().filter(|_| !has_gone).map_or(0.0, |tier| tier.share()),
            chunk_bytes: ways.get(Choice::Cache).and_then(|cache| cache.chunk_bytes),
            advice: self.lines(&plan, ways.choice),
            backtest: backtest.scores(),
            sizing: if is_a_member {
                Vec::new()
            } else {
                self.sizing(&ladders)
            },
            partial: self.partial(),
            ways: ways.all,
        }
    }

    fn lines(&self, plan: &[Range<u64>], choice: Choice) -> Vec<Recommendation> {
        let survival = self.backtest.persistence.survival();
        let promotion = |extents: &Range<u64>| self.promotion(extents.clone(), &survival, choice);
        let mut lines: Vec<_> = plan.iter().map(promotion).collect();
        if choice == Choice::Cache {
            lines.extend(self.short_spikes(plan));
            lines.sort_by(|left, right| right.expected_share.total_cmp(&left.expected_share));
        }
        // A cache drops what has gone cold by itself.
        let demotes = choice != Choice::Cache || self.on_fast.is_some();
        if choice != Choice::Nothing && demotes {
            lines.extend(self.demotions(plan, choice));
        }
        lines
    }

    fn sizing(&self, ladders: &Ladders) -> Vec<SizingPoint> {
        let point = |trial: &Trial| {
            let capacity = trial.capacity();
            let once = ladders.once.best_within(capacity)?;
            let autopilot = ladders.autopilot.best_within(capacity)?;
            let cache = ladders.cache.best_within(capacity);
            Some(SizingPoint {
                capacity,
                fast_share: simplest([once, autopilot])?.share(),
                once_share: once.share(),
                autopilot_share: autopilot.share(),
                cache_share: cache.map(|cache| cache.share()),
                chunk_bytes: cache.and_then(|cache| cache.chunk_bytes),
                best_fixed_share: self.backtest.best_fixed(trial.room()),
                moved_bytes: self.grid().extent.times(trial.autopilot.mover.tier.copies),
            })
        };
        let mut sizing: Vec<_> = self.backtest.trials().into_iter().filter_map(point).collect();
        // The simpler way may be a little behind the one that a smaller disk would have taken.
        let mut most = 0.0;
        for point in &mut sizing {
            most = point.fast_share.max(most);
            point.fast_share = most;
        }
        sizing
    }

    /// Open spike areas outside the plan, which only a cache is quick enough for.
    fn short_spikes(&self, plan: &[Range<u64>]) -> Vec<Recommendation> {
        let heat = &self.backtest.heat;
        let [.., latest] = heat.scores();
        let all: f32 = latest.iter().sum();
        let is_worth_a_line = |extents: &Range<u64>| {
            let is_apart = plan
                .iter()
                .all(|planned| planned.end <= extents.start || extents.end <= planned.start);
            let requests: f32 = heat.slots_in(extents.clone()).map(|slot| latest[slot]).sum();
            is_apart && f64::from(requests / all) >= LEAST_SPIKE_SHARE
        };
        let spikes = self
            .backtest
            .spikes
            .chosen()
            .open
            .values()
            .map(|area| area.low.0..area.high.0 + 1);
        let line = |extents| {
            let reason = "It is hot now, but its heat is not expected to outlast a move. A cache reacts at once.";
            Recommendation {
                planned: false,
                copy_bytes: Bytes(0),
                ..self.line(Action::Cache, extents, "just now".to_owned(), reason.to_owned())
            }
        };
        spikes.filter(is_worth_a_line).map(line).collect()
    }

    /// What is on the fast tier and has gone cold, or whose room the plan needs. Without a real tier, that is
    /// what a plan from the earlier part of the history would have put there.
    fn demotions(&self, plan: &[Range<u64>], choice: Choice) -> Vec<Recommendation> {
        let backtest = &self.backtest;
        let grid = self.grid();
        let heat = &backtest.heat;
        let earlier =
            || backtest.trial.once(heat).map(|once| once.plan.clone()).unwrap_or_default();
        let extents_of = |range: &Range<Bytes>| {
            grid.extent_at(range.start).0..range.end.0.div_ceil(grid.extent.0)
        };
        let on_fast = self
            .on_fast
            .as_ref()
            .map_or_else(earlier, |ranges| ranges.iter().map(extents_of).collect());
        let planned: FxHashSet<u64> = plan.iter().cloned().flatten().collect();
        let mut others: Vec<_> = on_fast
            .into_iter()
            .flatten()
            .filter(|extent| !planned.contains(extent))
            .collect();
        others.sort_by(|&left, &right| {
            heat.share_of(left..left + 1).total_cmp(&heat.share_of(right..right + 1))
        });

        let in_the_way = if self.on_fast.is_some() {
            (planned.len() + others.len()).saturating_sub(backtest.trial.room())
        } else {
            0
        };
        let survival = backtest.persistence.survival();
        let has_gone_cold = |extent: u64| {
            let slots: Vec<_> = heat.slots_in(extent..extent + 1).collect();
            choice != Choice::Wait
                && backtest.persistence.evidence(&slots, &survival, grid.epoch).is_none()
        };
        let leaving = others
            .iter()
            .enumerate()
            .filter(|&(rank, &extent)| rank < in_the_way || has_gone_cold(extent));
        let line = |extents| {
            self.line(
                Action::Demote,
                extents,
                "no longer".into(),
                "It has gone cold, and its room on the fast disk is better spent.".into(),
            )
        };
        let mut lines: Vec<_> = Extent::runs(leaving.map(|(_, &extent)| Extent(extent)).collect())
            .map(line)
            .collect();
        lines.sort_by_key(|line| std::cmp::Reverse(line.length));
        lines.truncate(if self.on_fast.is_some() {
            usize::MAX
        } else {
            IMAGINED_DEMOTIONS
        });
        lines
    }

    pub(super) fn line(
        &self,
        action: Action,
        extents: Range<u64>,
        heat: String,
        reason: String,
    ) -> Recommendation {
        let options = &self.backtest.options;
        let length = self.grid().extent.times(extents.end - extents.start);
        let copy = Span::from_seconds((length.0 as f64 / options.copy_rate.0 as f64).ceil());
        Recommendation {
            busiest_files: Vec::new(),
            action,
            offset: self.grid().offset_of(Extent(extents.start)),
            length,
            reason,
            heat,
            write_share: None,
            copy_bytes: length,
            cost: if action == Action::Demote {
                copy
            } else {
                options.notice + copy.times(2)
            },
            expected_share: self.backtest.heat.share_of(extents),
            hours: None,
            planned: true,
        }
    }
}
