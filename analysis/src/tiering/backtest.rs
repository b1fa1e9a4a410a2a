//! Replays epochs against a fast tier, under each policy.

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::Series;
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, EpochNumber, Extent, Span, Time};
use serde::Serialize;

use super::TierOptions;
use super::adaptive::Contest;
use super::heat::{Heat, Rates, TEN_MINUTES};
use super::lasting::Persistence;
use super::tier::{Hurdle, Load, Service, Slot, Tier, Transfer, requests_of, sum_of_largest};
use super::trial::Trial;
use crate::Analysis;
use crate::spikes::{RecentSpikes, SpikeFinder};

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

/// What a way of using a fast disk brings, and what it costs.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Effect {
    pub fast_share: f64,
    /// Of the time that requests took at the device. Null where latencies are not known.
    pub wait_saved_share: Option<f64>,
    pub copied_bytes_per_day: Bytes,
    /// How often a day the whole fast disk is written, by copies and by the load. SSDs are rated in this.
    pub drive_writes_per_day: f64,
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
    pub(super) demand: Service,
    pub(super) observed: Span,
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
            spikes: RecentSpikes::new(grid, options.spikes, 500).0,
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
            demand: Service::default(),
            observed: Span::ZERO,
            heat,
        })
    }

    pub fn for_series(series: &Series, options: &TierOptions) -> Result<Self> {
        Self::new(&series.device, series.grid, options, Some(series.count_epochs()))
    }

    pub fn capacity(&self) -> Bytes {
        self.heat.grid.extent.times(self.trial.room() as u64)
    }

    /// Returns the epoch's load.
    pub(super) fn step(&mut self, epoch: &Epoch) -> Vec<(Slot, Service)> {
        let number = epoch.number().0;
        for tier in [&mut self.daily.tier, &mut self.spike, &mut self.decay] {
            tier.begin(number);
        }
        self.follow_long_areas();
        self.decay.keep_best(&self.decayed.by_slot, Hurdle::NONE);
        self.contest.lead(&mut self.adaptive, number, &self.heat);
        for trial in self.other_sizes.iter_mut().chain([&mut self.trial]) {
            trial.decide(epoch, &mut self.heat, &self.persistence);
        }

        let load = self.heat.load(epoch, self.options.fast_latency);
        let slots = self.heat.extents.len();
        self.daily.step(epoch, &load, slots);
        for tier in [&mut self.daily.tier, &mut self.spike, &mut self.decay, &mut self.adaptive] {
            tier.serve(&load);
        }
        self.contest.step(number, &self.heat, &load);
        for trial in self.other_sizes.iter_mut().chain([&mut self.trial]) {
            trial.step(epoch, &self.heat, &load);
        }

        self.persistence.push(epoch, &self.heat, &load);
        self.heat.push(&load);
        self.spikes.push(epoch);
        self.decayed.push(requests_of(&load), slots);
        self.totals.resize(slots, 0);
        for (slot, requests) in requests_of(&load) {
            self.totals[slot as usize] += requests;
        }
        self.demand.add(&Service::of_all(&load));
        self.observed += epoch.observed;
        self.best_possible += sum_of_largest(
            requests_of(&load).map(|(_, requests)| requests).collect(),
            self.spike.room,
        );
        load
    }

    /// The `spike` policy. Where the long areas do not all fit, their hottest extents go first.
    fn follow_long_areas(&mut self) {
        let epoch = self.heat.grid.epoch;
        let areas = self.spikes.chosen().open.values();
        let boxes: Vec<_> = areas
            .filter(|area| epoch.times(area.epochs()) >= self.options.spikes.long_from)
            .map(|area| area.extents())
            .collect();
        let extents = &self.heat.extents;
        let mut closed = self.spike.residents.clone();
        closed.retain(|&slot| !boxes.iter().any(|area| area.contains(&extents[slot as usize].0)));
        self.spike.demote(&closed);
        if self.spike.residents.len() == self.spike.room {
            return;
        }
        let mut wanted: Vec<Slot> = boxes
            .into_iter()
            .flatten()
            .map(|extent| self.heat.slot(Extent(extent)))
            .collect();
        wanted.retain(|&slot| !self.spike.holds(slot));
        let heat = &self.heat.scores[TEN_MINUTES];
        wanted.sort_by(|&left, &right| {
            heat[right as usize].total_cmp(&heat[left as usize]).then(left.cmp(&right))
        });
        wanted.dedup();
        self.spike.exchange(&wanted, &[], |_, _| false);
    }

    /// What a tier did for `demand`, which came in the time `observed`.
    fn effect(&self, tier: &Tier, demand: Service, observed: Span) -> Effect {
        let extent = self.heat.grid.extent.0 as f64;
        let days = (observed.seconds() / Span::DAY.seconds()).max(f64::MIN_POSITIVE);
        // Filling the tier happens once, however short the history is.
        let filled = tier.residents.len() as f64;
        let exchanged = tier.copies as f64 - filled;
        let promoted_a_day = exchanged / 2.0 / days + filled / days.max(1.0);
        let written_a_day = promoted_a_day * extent + tier.served.written_bytes as f64 / days;
        Effect {
            fast_share: share(tier.served.requests, demand.requests),
            wait_saved_share: (demand.waited_ns > 0.0)
                .then(|| tier.served.savable_ns / demand.waited_ns),
            copied_bytes_per_day: Bytes(
                ((exchanged / days + filled / days.max(1.0)) * extent) as u64,
            ),
            drive_writes_per_day: written_a_day / (tier.room as f64 * extent),
        }
    }

    pub(super) fn autopilot_effect(&self, trial: &Trial) -> Effect {
        let mut effect = self.effect(&trial.autopilot.mover.tier, self.demand, self.observed);
        // A history of less than a day may not have reached the budget yet, and a whole day would.
        let excess = effect.copied_bytes_per_day - self.options.limits.daily_budget;
        effect.copied_bytes_per_day = effect.copied_bytes_per_day - excess;
        effect.drive_writes_per_day -=
            excess.0 as f64 / 2.0 / self.heat.grid.extent.times(trial.room() as u64).0 as f64;
        effect
    }

    pub(super) fn once_effect(&self, trial: &Trial) -> Effect {
        trial.once(&self.heat).map_or_else(Effect::default, |once| {
            self.effect(&once.mover.tier, once.demand, once.observed)
        })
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
        share(sum_of_largest(self.totals.clone(), room), self.demand.requests)
    }

    /// Programs find policies by their position, so new ones come last.
    pub fn scores(&self) -> Vec<Score> {
        let played = |name, tier| {
            self.score(name, Some(tier), self.effect(tier, self.demand, self.observed))
        };
        let bound =
            |name, fast_share| self.score(name, None, Effect { fast_share, ..Effect::default() });
        let trial = &self.trial;
        vec![
            played("daily", &self.daily.tier),
            played("spike", &self.spike),
            played("decay", &self.decay),
            played("adaptive", &self.adaptive),
            bound("best-fixed", self.best_fixed(trial.room())),
            bound("best-possible", share(self.best_possible, self.demand.requests)),
            self.score(
                "autopilot",
                Some(&trial.autopilot.mover.tier),
                self.autopilot_effect(trial),
            ),
            self.score(
                "once",
                trial.once(&self.heat).map(|once| &once.mover.tier),
                self.once_effect(trial),
            ),
        ]
    }
}

impl Analysis for Backtest {
    type Outcome = Scores;

    fn push(&mut self, epoch: &Epoch) {
        self.step(epoch);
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
