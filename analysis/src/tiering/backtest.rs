//! Replays epochs against a fast tier, under each policy.

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, EpochNumber, Extent, Span, Time};
use serde::Serialize;

use super::TierOptions;
use super::adaptive::{Adaptive, RuleScores};
use super::forecast::{Forecast, Rates};
use super::tier::{Load, Slot, Tier, Transfer};
use crate::Analysis;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    Fast,
    Slow,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Move {
    /// The start of the epoch in which the copy starts.
    pub time: Time,
    pub offset: Bytes,
    pub to: Side,
}

#[derive(Clone, Debug, Serialize)]
pub struct Score {
    pub name: &'static str,
    pub fast_share: f64,
    pub moved_bytes: Bytes,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moves: Option<Vec<Move>>,
}

/// Every policy's score with one size of tier.
#[derive(Clone, Debug, Serialize)]
pub struct Scores {
    pub fast_capacity: Bytes,
    pub copy_rate: Bytes,
    pub half_life_seconds: Span,
    pub policies: Vec<Score>,
}

/// Fills the tier with the previous day's hottest extents, from midnight UTC on.
struct Daily {
    tier: Tier,
    day: Time,
    today: Vec<f32>,
    yesterday: Vec<f32>,
}

impl Daily {
    fn step(&mut self, epoch: &Epoch, load: &Load, slots: usize) {
        if std::mem::replace(&mut self.day, epoch.start.floor(Span::DAY)) != self.day {
            self.yesterday = std::mem::take(&mut self.today);
        }
        self.today.resize(slots, 0.0);
        self.yesterday.resize(slots, 0.0);
        self.tier.keep_best(&self.yesterday, 1.0);
        for &(slot, requests) in load.iter() {
            self.today[slot as usize] += requests as f32;
        }
    }
}

/// Runs every policy on the same epochs. A policy decides an epoch's moves before it sees that
/// epoch.
pub struct Backtest {
    pub(super) forecast: Forecast,
    pub(super) scores: RuleScores,
    pub(super) adaptive: Adaptive,
    daily: Daily,
    spike: Tier,
    options: TierOptions,
    decay: Tier,
    decayed: Rates,
    /// By slot.
    totals: Vec<u64>,
    best_possible: u64,
    pub(super) requests: u64,
}

/// The sum of the `count` largest.
pub(super) fn sum_of_largest(mut values: Vec<u64>, count: usize) -> u64 {
    if count < values.len() {
        values.select_nth_unstable_by(count, |left, right| right.cmp(left));
    }
    values.iter().take(count).sum()
}

impl Backtest {
    pub fn new(device: &Device, grid: Grid, options: &TierOptions) -> Result<Self> {
        anyhow::ensure!(options.half_life > Span::ZERO, "--half-life must be above zero");
        let mut tier = Tier::new(options.room(device, grid)?, grid, options.copy_rate);
        let mut adaptive = Adaptive::new(tier.clone(), grid.epoch);
        tier.moves = options.keep_moves.then(Vec::new);
        adaptive.tier = tier.clone();
        Ok(Self {
            forecast: Forecast::new(grid, options.spikes),
            scores: RuleScores::default(),
            adaptive,
            daily: Daily {
                tier: tier.clone(),
                day: Time::MIN,
                today: Vec::new(),
                yesterday: Vec::new(),
            },
            spike: tier.clone(),
            options: *options,
            decay: tier,
            decayed: Rates::new(options.half_life.seconds() / grid.epoch.seconds()),
            totals: Vec::new(),
            best_possible: 0,
            requests: 0,
        })
    }

    pub fn capacity(&self) -> Bytes {
        self.forecast.grid.extent.times(self.spike.room as u64)
    }

    /// Also steps `others`, which are adaptive tiers of other sizes.
    pub(super) fn push_beside(
        &mut self,
        epoch: &Epoch,
        others: &mut [Adaptive],
    ) -> Vec<(Slot, u64)> {
        let number = epoch.number().0;
        for tier in [&mut self.daily.tier, &mut self.spike, &mut self.decay] {
            tier.begin(number);
        }
        self.follow_long_areas();
        self.decay.keep_best(&self.decayed.by_slot, 1.0);

        let load = self.forecast.load(epoch);
        let slots = self.forecast.extents.len();
        self.daily.step(epoch, &load, slots);
        for adaptive in others.iter_mut().chain([&mut self.adaptive]) {
            adaptive.step(number, &self.scores, &load);
        }
        for tier in [&mut self.daily.tier, &mut self.spike, &mut self.decay] {
            tier.serve(&load);
        }

        self.forecast.push(epoch, &load);
        self.scores.refresh(&self.forecast);
        self.decayed.push(&load, slots);
        self.totals.resize(slots, 0);
        for &(slot, requests) in load.iter() {
            self.totals[slot as usize] += requests;
        }
        self.requests += load.iter().map(|(_, requests)| requests).sum::<u64>();
        self.best_possible +=
            sum_of_largest(load.iter().map(|&(_, requests)| requests).collect(), self.spike.room);
        load
    }

    /// The `spike` policy. Where the long areas do not all fit, their hottest extents go first.
    fn follow_long_areas(&mut self) {
        let epoch = self.forecast.grid.epoch;
        let areas = self.forecast.spikes.chosen().open.values();
        let boxes: Vec<_> = areas
            .filter(|area| epoch.times(area.epochs()) >= self.options.spikes.long_from)
            .map(|area| area.extents())
            .collect();
        let extents = &self.forecast.extents;
        let mut closed = self.spike.residents.clone();
        closed.retain(|&slot| !boxes.iter().any(|area| area.contains(&extents[slot as usize].0)));
        self.spike.demote(&closed);
        if self.spike.residents.len() == self.spike.room {
            return;
        }
        let mut wanted: Vec<Slot> = boxes
            .into_iter()
            .flatten()
            .map(|extent| self.forecast.slot(Extent(extent)))
            .collect();
        wanted.retain(|&slot| !self.spike.holds(slot));
        let heat = &self.forecast.signals[1];
        wanted.sort_by(|&left, &right| {
            heat[right as usize].total_cmp(&heat[left as usize]).then(left.cmp(&right))
        });
        wanted.dedup();
        self.spike.exchange(&wanted, &[], |_, _| false);
    }

    pub(super) fn score(&self, name: &'static str, tier: &Tier) -> Score {
        let grid = self.forecast.grid;
        let describe = |&Transfer { epoch, slot, to }: &Transfer| Move {
            time: grid.start_of(EpochNumber(epoch)),
            offset: grid.offset_of(self.forecast.extents[slot as usize]),
            to,
        };
        let moves = tier.moves.as_ref().map(|moves| moves.iter().map(describe).collect());
        Score {
            name,
            fast_share: share(tier.hits, self.requests),
            moved_bytes: grid.extent.times(tier.copies),
            moves,
        }
    }

    pub(super) fn best_fixed(&self, room: usize) -> f64 {
        share(sum_of_largest(self.totals.clone(), room), self.requests)
    }

    pub fn scores(&self) -> Vec<Score> {
        let bound = |name, fast_share| Score {
            name,
            fast_share,
            moved_bytes: Bytes(0),
            moves: self.spike.moves.as_ref().map(|_| Vec::new()),
        };
        vec![
            self.score("daily", &self.daily.tier),
            self.score("spike", &self.spike),
            self.score("decay", &self.decay),
            self.score("adaptive", &self.adaptive.tier),
            bound("best-fixed", self.best_fixed(self.spike.room)),
            bound("best-possible", share(self.best_possible, self.requests)),
        ]
    }
}

impl Analysis for Backtest {
    type Outcome = Scores;

    fn push(&mut self, epoch: &Epoch) {
        self.push_beside(epoch, &mut []);
    }

    fn outcome(&mut self) -> Self::Outcome {
        Scores {
            fast_capacity: self.capacity(),
            copy_rate: self.options.copy_rate,
            half_life_seconds: self.options.half_life,
            policies: self.scores(),
        }
    }
}
