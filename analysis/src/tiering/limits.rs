//! What autopilot holds itself to. The command and the backtest share all of this.

use std::collections::VecDeque;

use blkheat_model::units::{Bytes, Span, Time};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The time between two decisions.
    pub every: Span,
    /// The most bytes to move in any 24 hours.
    pub daily_budget: Bytes,
    pub most_segments: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            every: Span::MINUTE.times(10),
            daily_budget: Bytes::GIB.times(256),
            most_segments: crate::planner::Planner::MOST_SEGMENTS,
        }
    }
}

/// Says when the next decision is due, by the epochs that have been learned since the last.
#[derive(Clone)]
pub struct Cadence {
    pub every: Span,
    waited: Span,
}

impl Cadence {
    pub fn new(every: Span) -> Self {
        Self { every, waited: Span::ZERO }
    }

    pub fn pass(&mut self, epoch: Span) {
        self.waited += epoch;
    }

    /// Whether a decision is due. If so, the wait for the next one begins.
    pub fn take_turn(&mut self) -> bool {
        let is_due = self.waited >= self.every;
        if is_due {
            self.waited = Span::ZERO;
        }
        is_due
    }
}

/// The bytes that may still be moved, out of an allowance for any 24 hours.
#[derive(Clone)]
pub struct Budget {
    pub(super) daily: Bytes,
    spent: VecDeque<(Time, Bytes)>,
}

impl Budget {
    pub fn new(daily: Bytes, spent: impl IntoIterator<Item = (Time, Bytes)>) -> Self {
        Self { daily, spent: spent.into_iter().collect() }
    }

    pub fn spend(&mut self, now: Time, bytes: Bytes) {
        match self.spent.back_mut() {
            Some((last, sum)) if *last == now => *sum += bytes,
            _ => {
                self.spent.retain(|(time, _)| now - *time < Span::DAY);
                self.spent.push_back((now, bytes));
            }
        }
    }

    pub fn left(&self, now: Time) -> Bytes {
        self.daily
            - self
                .spent
                .iter()
                .filter(|(time, _)| now - *time < Span::DAY)
                .map(|&(_, bytes)| bytes)
                .sum::<Bytes>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_budget_comes_back_after_a_day() {
        let mut budget = Budget::new(Bytes(10), [(Time(0), Bytes(6))]);
        budget.spend(Time(0) + Span::HOUR, Bytes(7));
        assert_eq!(
            [2, 24, 25].map(|hours| budget.left(Time(0) + Span::HOUR.times(hours)).0),
            [0, 3, 10]
        );
    }
}
