//! Gathers one-second ticks into closed epochs.

use std::collections::VecDeque;

use super::{Epoch, Grid, HostEpoch};
use crate::units::Span;

/// Holds each device's open epoch until its last tick has come.
pub struct Epocher {
    length: Span,
    open: Vec<Epoch>,
}

impl Epocher {
    pub fn new(length: Span) -> Self {
        Self { length, open: Vec::new() }
    }

    /// Takes one tick of each device and returns the epochs that have ended. A device that is not
    /// among the ticks has vanished, and a tick of any other epoch means that the clock has stepped.
    pub fn push(&mut self, ticks: &[Epoch]) -> Vec<Epoch> {
        let mut closed = Vec::new();
        // Devices mostly come in the order of the last time, so the search ends at once.
        let mut earlier = VecDeque::from(std::mem::take(&mut self.open));
        self.open.reserve(ticks.len());
        for tick in ticks {
            let grid = Grid { epoch: self.length, ..tick.grid };
            let start = tick.start.floor(self.length);
            let continued = |open: &Epoch| {
                open.start == start && open.grid == grid && open.device.is(&tick.device)
            };
            let position = earlier.iter().position(continued);
            let epoch = match position.and_then(|position| earlier.remove(position)) {
                Some(mut open) => {
                    open.add(tick);
                    open
                }
                None => tick.clone().coarsen(grid),
            };
            if tick.end() >= epoch.end() {
                closed.push(epoch)
            } else {
                self.open.push(epoch)
            }
        }
        earlier.into_iter().chain(closed).collect()
    }

    /// The epochs that are still open.
    pub fn finish(self) -> Vec<Epoch> {
        self.open
    }
}

/// Does the same for the host's record.
pub struct HostEpocher {
    length: Span,
    open: Option<HostEpoch>,
}

impl HostEpocher {
    pub fn new(length: Span) -> Self {
        Self { length, open: None }
    }

    /// Takes one tick and returns the epochs that have ended. After a step of the clock they can be two.
    pub fn push(&mut self, tick: HostEpoch) -> Vec<HostEpoch> {
        let tick_end = tick.end();
        let tick = tick.coarsen(self.length);
        let mut closed = Vec::from_iter(self.open.take_if(|open| open.start != tick.start));
        match &mut self.open {
            Some(open) => open.absorb(&tick),
            None => self.open = Some(tick),
        }
        closed.extend(self.open.take_if(|open| tick_end >= open.end()));
        closed
    }

    pub fn finish(self) -> Option<HostEpoch> {
        self.open
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::epoch_on;
    use crate::units::{Bytes, Time};

    const TICKS: Grid = Grid { extent: Bytes::GIB, epoch: Span::SECOND };

    #[test]
    fn an_epoch_closes_with_its_last_tick() {
        let mut epocher = Epocher::new(Span::MINUTE);
        assert!(epocher.push(&[epoch_on(TICKS, 58, &[(1, 2, 0)])]).is_empty());
        let closed = epocher.push(&[epoch_on(TICKS, 59, &[(1, 3, 0)])]);
        assert_eq!((closed[0].start, closed[0].observed.seconds()), (Time(0), 2.0));
        assert_eq!(closed[0].cells[0].requests(), 5);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]

        #[test]
        fn clock_steps_keep_each_tick_in_its_own_epoch(steps in prop::collection::vec(prop_oneof![8 => Just(1i64), 1 => -200..200i64], 1..200)) {
            let (mut epocher, mut closed, mut second) = (Epocher::new(Span::MINUTE), Vec::new(), 100_000);
            let (mut host_epocher, mut of_host) = (HostEpocher::new(Span::MINUTE), Vec::new());
            for step in &steps {
                second += step;
                of_host.extend(host_epocher.push(crate::testing::host_epoch(Span::SECOND, second)));
                closed.extend(epocher.push(&[epoch_on(TICKS, second, &[(second as u64 / 60, 1, 0)])]));
            }
            closed.extend(epocher.finish());
            of_host.extend(host_epocher.finish());
            let times: Vec<_> = closed.iter().map(|epoch| (epoch.start, epoch.observed)).collect();
            prop_assert_eq!(of_host.iter().map(|epoch| (epoch.start, epoch.observed)).collect::<Vec<_>>(), times);
            prop_assert_eq!(closed.iter().map(|epoch| epoch.totals().read.requests).sum::<u64>(), steps.len() as u64);
            for epoch in closed {
                prop_assert_eq!(epoch.cells.len(), 1);
                prop_assert_eq!(epoch.cells[0].extent.0 as i64, epoch.number().0);
                prop_assert_eq!(epoch.observed.seconds() as u64, epoch.cells[0].requests());
            }
        }
    }
}
