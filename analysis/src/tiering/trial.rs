//! The two things that a user can really get from a fast tier of one size: a plan carried out once, and autopilot.

use std::ops::Range;

use blkheat_model::epoch::Epoch;
use blkheat_model::units::Bytes;

use super::TierOptions;
use super::effect::{Demand, Effect};
use super::heat::Heat;
use super::lasting::Persistence;
use super::parts::Spread;
use super::rehearsal::{Mover, Once, Rehearsal};
use super::tier::{Load, Tier};

/// Where the number of epochs is not known, the first plan is made after so many.
const FIRST_PLAN_EPOCHS: u64 = 4;

pub(super) struct Trial {
    pub autopilot: Rehearsal,
    /// The older first. Live, a new one is made each time that the history has doubled, and two are kept.
    plans: Vec<Once>,
    empty: Tier,
    options: TierOptions,
    /// How many epochs the recording has, unless it is still growing.
    all_epochs: Option<u64>,
}

impl Trial {
    pub fn new(
        tier: Tier,
        heat: &Heat,
        extents: u64,
        options: &TierOptions,
        all_epochs: Option<u64>,
    ) -> Self {
        Self {
            autopilot: Rehearsal::new(tier.clone(), heat, extents, options),
            plans: Vec::new(),
            empty: tier,
            options: *options,
            all_epochs,
        }
    }

    pub fn room(&self) -> usize {
        self.empty.room
    }

    pub fn capacity(&self) -> Bytes {
        self.empty.capacity()
    }

    /// What `advise` would plan from the epochs so far.
    pub fn plan(&self, heat: &Heat, persistence: &Persistence) -> Vec<Range<u64>> {
        if self.autopilot.policy.pays(heat) {
            persistence.plan(heat, self.room())
        } else {
            Vec::new()
        }
    }

    /// Makes the decisions that are due before an epoch.
    pub fn decide(&mut self, epoch: &Epoch, heat: &mut Heat, persistence: &Persistence) {
        self.autopilot.decide(epoch, heat);
        let is_due = match self.all_epochs {
            Some(all) => heat.epochs == all / 2,
            None => heat.epochs >= FIRST_PLAN_EPOCHS && heat.epochs.is_power_of_two(),
        };
        if is_due {
            let mover = Mover::new(self.empty.clone(), self.options.move_overhead);
            self.plans.drain(..self.plans.len().saturating_sub(1));
            self.plans.push(Once::new(self.plan(heat, persistence), mover, heat));
        }
    }

    pub fn step(&mut self, epoch: i64, heat: &Heat, load: &Load, demand: &Demand) {
        self.autopilot.step(epoch, heat, load, demand);
        for once in &mut self.plans {
            once.mover.step(epoch, load, demand);
        }
    }

    pub fn autopilot_outcome(&self) -> (Effect, Option<Spread>) {
        self.autopilot.mover.outcome(Some(self.options.limits.daily_budget))
    }

    pub fn once_outcome(&self, heat: &Heat) -> (Effect, Option<Spread>) {
        self.once(heat).map(|once| once.mover.outcome(None)).unwrap_or_default()
    }

    /// The latest plan that has been scored on at least half as many epochs as it was made from.
    pub fn once(&self, heat: &Heat) -> Option<&Once> {
        self.plans
            .iter()
            .rfind(|once| 2 * (heat.epochs - once.made_from) >= once.made_from)
            .or(self.plans.first())
    }
}
