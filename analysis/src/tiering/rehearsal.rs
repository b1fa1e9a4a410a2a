//! Plays autopilot and plans through on an imagined volume, at the speed of real moves.

use std::collections::VecDeque;
use std::ops::Range;

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Bytes, Extent, Span};
use blkheat_model::volume::Volume;

use super::autopilot::Policy;
use super::effect::{Demand, Effect};
use super::heat::Heat;
use super::limits::{Budget, Cadence};
use super::parts::{Marks, Served, Spread};
use super::tier::{Load, Slot, Tier};
use super::{Side, TierOptions};
use crate::planner::Planner;

/// One thing that a mover does.
#[derive(Clone, Copy)]
enum Chore {
    /// Starting and ending a `pvmove`.
    Overhead,
    Copy(Slot, Side),
}

/// Carries moves out in a simulated tier, one after another.
pub(super) struct Mover {
    pub tier: Tier,
    chores: VecDeque<Chore>,
    overhead: Span,
    /// Since its first epoch.
    demand: Demand,
    earlier: Marks<Served>,
}

impl Mover {
    pub fn new(tier: Tier, overhead: Span) -> Self {
        Self {
            tier,
            chores: VecDeque::new(),
            overhead,
            demand: Demand::default(),
            earlier: Marks::new(),
        }
    }

    pub fn add(&mut self, extents: Range<u64>, to: Side, heat: &mut Heat) {
        self.chores.push_back(Chore::Overhead);
        self.chores
            .extend(extents.map(|extent| Chore::Copy(heat.slot(Extent(extent)), to)));
    }

    /// Does what fits into an epoch, and then serves its load.
    pub fn step(&mut self, epoch: i64, load: &Load, demand: &Demand) {
        self.tier.begin(epoch);
        while let Some(chore) = self.chores.pop_front_if(|_| self.tier.copies_left() > 0) {
            match chore {
                Chore::Overhead => self.tier.delay(self.overhead),
                Chore::Copy(slot, Side::Fast) => self.tier.exchange(&[slot], &[], |_, _| false),
                Chore::Copy(slot, Side::Slow) => self.tier.demote(&[slot]),
            }
        }
        self.tier.serve(load);
        self.demand.add(demand);
        let served = self.served();
        self.earlier.pass_epoch(|| served);
    }

    fn served(&self) -> Served {
        Served {
            fast: self.tier.served.requests as f64,
            all: self.demand.service.requests as f64,
        }
    }

    pub fn outcome(&self, daily_budget: Option<Bytes>) -> (Effect, Option<Spread>) {
        (
            Effect::of_tier(&self.tier, &self.demand, daily_budget),
            Spread::of(self.earlier.borders().iter().copied(), self.served()),
        )
    }
}

/// The position of the fast disk in the imagined volume.
const FAST: usize = 1;

/// What autopilot would have done with a volume that began wholly on one slow disk.
pub(super) struct Rehearsal {
    pub policy: Policy,
    pub mover: Mover,
    volume: Volume,
    cadence: Cadence,
    budget: Budget,
    most_segments: usize,
}

impl Rehearsal {
    pub fn new(tier: Tier, heat: &Heat, extents: u64, options: &TierOptions) -> Self {
        let limits = &options.limits;
        let mut unlisted = tier.clone();
        unlisted.moves = None;
        Self {
            policy: Policy::new(&unlisted, heat, extents, limits),
            volume: Volume::concatenation(
                heat.grid.extent,
                [("slow", extents, 0), ("fast", 0, tier.room as u64)],
            ),
            mover: Mover::new(tier, options.move_overhead),
            cadence: Cadence::new(limits.every),
            budget: Budget::new(limits.daily_budget, []),
            most_segments: limits.most_segments,
        }
    }

    /// Like the command, it decides again only when the last decision's moves have ended.
    pub fn decide(&mut self, epoch: &Epoch, heat: &mut Heat) {
        if !self.mover.chores.is_empty() || !self.cadence.take_turn() {
            return;
        }
        let mut planner = Planner::new(
            self.volume.clone(),
            Some(self.budget.left(epoch.start)),
            self.most_segments,
        );
        self.policy.steer(
            heat,
            &mut planner,
            FAST,
            heat.grid.extent.times(self.mover.tier.room as u64),
        );
        let (volume, steps) = planner.rehearse();
        self.budget.spend(epoch.start, volume.bytes_in(&steps));
        self.volume = volume;
        for step in steps {
            let to = if step.to.disk == FAST {
                Side::Fast
            } else {
                Side::Slow
            };
            self.mover.add(step.to.first..step.to.end(), to, heat);
        }
    }

    pub fn step(&mut self, epoch: i64, heat: &Heat, load: &Load, demand: &Demand) {
        self.mover.step(epoch, load, demand);
        self.policy.step(epoch, heat, load);
        self.cadence.pass(heat.grid.epoch);
    }
}

/// A plan that was made at one moment, and is scored on the epochs after it.
pub(super) struct Once {
    pub plan: Vec<Range<u64>>,
    pub mover: Mover,
    /// The epochs that it was made from.
    pub made_from: u64,
}

impl Once {
    pub fn new(plan: Vec<Range<u64>>, mut mover: Mover, heat: &mut Heat) -> Self {
        for extents in &plan {
            mover.add(extents.clone(), Side::Fast, heat);
        }
        Self { plan, mover, made_from: heat.epochs }
    }
}
