//! Replays epochs against a fast tier, under each policy.

use std::ops::RangeInclusive;

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::Series;
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, EpochNumber, Extent, Span, Time};
use serde::Serialize;

use super::TierOptions;
use super::adaptive::Contest;
use super::effect::{Demand, Effect};
use super::heat::{Heat, Rates, TEN_MINUTES};
use super::lasting::Persistence;
use super::tier::{Hurdle, Load, Slot, Tier, Transfer, requests_of, sum_of_largest};
use super::trial::Trial;
use crate::Analysis;
use crate::spikes::SpikeFinder;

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
    #[serde(flatten)]
    pub effect: Effect,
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
        self.tier.keep_best(&self.yesterday, Hurdle::NONE);
        for (slot, requests) in requests_of(load) {
            self.today[slot as usize] += requests as f32;
        }
    }
}

/// The extents of the areas that had lasted long before an epoch, which the finder then learns.
pub(super) fn long_areas(
    spikes: &mut SpikeFinder,
    epoch: &Epoch,
    long_from: Span,
) -> Vec<RangeInclusive<u64>> {
    let areas = spikes.chosen().open.values();
    let long = areas.filter(|area| epoch.grid.epoch.times(area.epochs()) >= long_from);
    let boxes = long.map(|area| area.extents()).collect();
    spikes.push(epoch);
    boxes
}

/// Runs every policy on the same epochs. A policy decides an epoch's moves before it sees that epoch.
pub struct Backtest {
    pub(super) options: TierOptions,
    pub(super) heat: Heat,
    pub(super) persistence: Persistence,
    pub(super) spikes: SpikeFinder,
    pub(super) trial: Trial,
    /// The same for tiers of other sizes.
    pub(super) other_sizes: Vec<Trial>,
    pub(super) contest: Contest,
    adaptive: Tier,
    daily: Daily,
    spike: Tier,
    decay: Tier,
    decayed: Rates,
    /// By slot.
    totals: Vec<u64>,
    best_possible: u64,
    pub(super) demand: Demand,
    /// That of the latest epoch.
    pub(super) load: Load,
}

impl Backtest {
    /// `all_epochs` is the number that will come, where that is known.
    pub fn new(
        device: &Device,
        grid: Grid,
        options: &TierOptions,
        all_epochs: Option<u64>,
    ) -> Result<Self> {
        anyhow::ensure!(options.half_life > Span::ZERO, "--half-life must be above zero");
        let heat = Heat::new(grid);
        let mut free = Tier::new(options.room(device, grid)?, grid, options.copy_rate);
        let mut tier = if options.limits_all {
            free.clone().restrained(&options.limits)
        } else {
            free.clone()
        };
        let contest = Contest::new(&tier, &heat);
        tier.moves = options.keep_moves.then(Vec::new);
        free.moves = tier.moves.clone();
        Ok(Self {
            options: *options,
            persistence: Persistence::new(options.notice + options.limits.every),
            spikes: SpikeFinder::for_the_chosen(grid, options.spikes, all_epochs),
            trial: Trial::new(free, &heat, grid.extents_in(device.capacity), options, all_epochs),
            other_sizes: Vec::new(),
            contest,
            adaptive: tier.clone(),
            daily: Daily {
                tier: tier.clone(),
                day: Time::MIN,
                today: Vec::new(),
                yesterday: Vec::new(),
            },
            spike: tier.clone(),
            decay: tier,
            decayed: Rates::new(options.half_life.seconds() / grid.epoch.seconds()),
            totals: Vec::new(),
            best_possible: 0,
            demand: Demand::default(),
            load: Load::default(),
            heat,
        })
    }

    pub fn for_series(series: &Series, options: &TierOptions) -> Result<Self> {
        Self::new(&series.device, series.grid, options, Some(series.count_epochs()))
    }

    pub fn capacity(&self) -> Bytes {
        self.trial.capacity()
    }

    /// Those of all sizes, the smallest first.
    pub(super) fn trials(&self) -> Vec<&Trial> {
        let mut trials: Vec<_> = self.other_sizes.iter().chain([&self.trial]).collect();
        trials.sort_by_key(|trial| trial.room());
        trials
    }

    /// `areas` are what [`long_areas`] gives for this epoch.
    pub(super) fn step(&mut self, epoch: &Epoch, areas: &[RangeInclusive<u64>]) {
        let number = epoch.number().0;
        for tier in [&mut self.daily.tier, &mut self.spike, &mut self.decay] {
            tier.begin(number);
        }
        self.follow_long_areas(areas);
        self.decay.keep_best(&self.decayed.by_slot, Hurdle::NONE);
        self.contest.lead(&mut self.adaptive, number, &self.heat);
        for trial in self.other_sizes.iter_mut().chain([&mut self.trial]) {
            trial.decide(epoch, &mut self.heat, &self.persistence);
        }

        self.heat.fill(&mut self.load, epoch, self.options.fast_latency);
        let load = &self.load;
        let slots = self.heat.extents.len();
        let demand = Demand { service: load.all, observed: epoch.observed };
        self.daily.step(epoch, load, slots);
        for tier in [&mut self.daily.tier, &mut self.spike, &mut self.decay, &mut self.adaptive] {
            tier.serve(load);
        }
        self.contest.step(number, &self.heat, load);
        for trial in self.other_sizes.iter_mut().chain([&mut self.trial]) {
            trial.step(number, &self.heat, load, &demand);
        }

        self.persistence.push(epoch, &self.heat, load);
        self.heat.push(load);
        self.decayed.push(requests_of(load), slots);
        self.totals.resize(slots, 0);
        for (slot, requests) in requests_of(load) {
            self.totals[slot as usize] += requests;
        }
        self.demand.add(&demand);
        self.best_possible += sum_of_largest(
            requests_of(load).map(|(_, requests)| requests).collect(),
            self.spike.room,
        );
    }

    /// The `spike` policy. Where the long areas do not all fit, their hottest extents go first.
    fn follow_long_areas(&mut self, boxes: &[RangeInclusive<u64>]) {
        let extents = &self.heat.extents;
        let mut closed = self.spike.residents.clone();
        closed.retain(|&slot| !boxes.iter().any(|area| area.contains(&extents[slot as usize].0)));
        self.spike.demote(&closed);
        if self.spike.residents.len() == self.spike.room {
            return;
        }
        let mut wanted: Vec<Slot> = boxes
            .iter()
            .cloned()
            .flatten()
            .map(|extent| self.heat.slot(Extent(extent)))
            .collect();
        wanted.retain(|&slot| !self.spike.holds(slot));
        let heat = self.heat.scores()[TEN_MINUTES];
        wanted.sort_by(|&left, &right| {
            heat[right as usize].total_cmp(&heat[left as usize]).then(left.cmp(&right))
        });
        wanted.dedup();
        self.spike.exchange(&wanted, &[], |_, _| false);
    }

    fn score(&self, name: &'static str, tier: Option<&Tier>, effect: Effect) -> Score {
        let grid = self.heat.grid;
        let describe = |&Transfer { epoch, slot, to }: &Transfer| Move {
            time: grid.start_of(EpochNumber(epoch)),
            offset: grid.offset_of(self.heat.extents[slot as usize]),
            to,
        };
        let transfers = tier.into_iter().flat_map(|tier| tier.moves.iter().flatten());
        Score {
            name,
            effect,
            moved_bytes: grid.extent.times(tier.map_or(0, |tier| tier.copies)),
            moves: self.options.keep_moves.then(|| transfers.map(describe).collect()),
        }
    }

    pub(super) fn best_fixed(&self, room: usize) -> f64 {
        share(sum_of_largest(self.totals.clone(), room), self.demand.service.requests)
    }

    /// Programs find policies by their position, so new ones come last.
    pub fn scores(&self) -> Vec<Score> {
        let played =
            |name, tier| self.score(name, Some(tier), Effect::of_tier(tier, &self.demand, None));
        let bound =
            |name, fast_share| self.score(name, None, Effect { fast_share, ..Effect::default() });
        let trial = &self.trial;
        vec![
            played("daily", &self.daily.tier),
            played("spike", &self.spike),
            played("decay", &self.decay),
            played("adaptive", &self.adaptive),
            bound("best-fixed", self.best_fixed(trial.room())),
            bound("best-possible", share(self.best_possible, self.demand.service.requests)),
            self.score("autopilot", Some(&trial.autopilot.mover.tier), trial.autopilot_outcome().0),
            self.score(
                "once",
                trial.once(&self.heat).map(|once| &once.mover.tier),
                trial.once_outcome(&self.heat).0,
            ),
        ]
    }
}

impl Analysis for Backtest {
    type Outcome = Scores;

    fn push(&mut self, epoch: &Epoch) {
        let areas = long_areas(&mut self.spikes, epoch, self.options.spikes.long_from);
        self.step(epoch, &areas);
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
