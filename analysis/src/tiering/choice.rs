//! Which of the ways to choose.

use blkheat_model::units::{Bytes, Span};

use super::autopilot::beats_chance;
use super::ways::{Choice, Ladders, WORTH_THE_TROUBLE, Way};
use super::{Advisor, Effect};

/// Nothing is promised before autopilot could have decided so often, or on fewer epochs than this.
const LEAST_DECISIONS: i64 = 3;
const LEAST_EPOCHS: i64 = 10;
/// No fast disk is worth its while for less than this share of the requests.
const LEAST_SHARE: f64 = 0.05;
/// A way that spares the disk is preferred while it has this part of the best one's gain.
const ENOUGH_OF_THE_GAIN: f64 = 0.5;

/// The first of `ways` that no later one beats clearly.
pub(super) fn simplest(ways: impl IntoIterator<Item = Way>) -> Option<Way> {
    ways.into_iter().reduce(|simpler, other| {
        if other.share() > simpler.share() + WORTH_THE_TROUBLE {
            other
        } else {
            simpler
        }
    })
}

/// The ways that could be scored, each at the size to take, and the one to choose.
pub(super) struct Ways {
    pub all: Vec<Way>,
    pub choice: Choice,
}

impl Ways {
    pub fn get(&self, name: Choice) -> Option<Way> {
        self.all.iter().copied().find(|way| way.name == name)
    }

    /// The kind of tier that was chosen, or else the one to prefer.
    pub fn tier(&self) -> Option<Way> {
        match self.choice {
            Choice::Once | Choice::Autopilot => self.get(self.choice),
            _ => simplest([self.get(Choice::Once)?, self.get(Choice::Autopilot)?]),
        }
    }
}

impl Advisor {
    pub(super) fn needed_history(&self) -> Span {
        let decisions = self.backtest.options.limits.every.times(LEAST_DECISIONS);
        decisions.max(self.grid().epoch.times(LEAST_EPOCHS))
    }

    pub(super) fn history(&self) -> Span {
        self.grid().epoch.times(self.backtest.heat.epochs as i64)
    }

    pub(super) fn is_worth_while(&self, way: &Way) -> bool {
        let of_the_device =
            way.size_bytes.0 as f64 / self.grid().extent.times(self.extents).0 as f64;
        way.share() >= LEAST_SHARE && beats_chance(way.share(), of_the_device)
    }

    /// `can_plan` is false when the heat that an earlier plan served has gone.
    pub(super) fn ways(&self, ladders: &Ladders, can_plan: bool) -> Ways {
        if self.history() < self.needed_history() {
            return Ways { all: Vec::new(), choice: Choice::Wait };
        }
        let nothing = Way {
            name: Choice::Nothing,
            size_bytes: Bytes(0),
            chunk_bytes: None,
            effect: Effect {
                wait_saved_share: self.backtest.demand.share_of_waiting(0.0),
                ..Effect::default()
            },
            spread: None,
        };
        let bearable = |way: &Way| !self.copies_too_much(way) && !self.wears_too_much(way);
        let sized = [&ladders.once, &ladders.autopilot, &ladders.cache]
            .into_iter()
            .filter_map(|ladder| ladder.to_take(self.backtest.capacity(), bearable));
        let all: Vec<_> = [nothing].into_iter().chain(sized).collect();

        let possible = || {
            let worth = all.iter().copied().filter(|way| self.is_worth_while(way));
            worth.filter(|way| way.name != Choice::Cache || !self.copies_too_much(way))
        };
        let chosen = simplest(possible()).map(|best| {
            let has_enough = |way: &Way| way.share() >= ENOUGH_OF_THE_GAIN * best.share();
            simplest(possible().filter(bearable).filter(has_enough)).unwrap_or(best)
        });
        let choice = match chosen.map(|way| way.name) {
            Some(Choice::Once) if !can_plan => Choice::Nothing,
            name => name.unwrap_or(Choice::Nothing),
        };
        Ways { all, choice }
    }
}
