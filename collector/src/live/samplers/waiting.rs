//! Finds what no finished request can tell: what waits, and for how long. It takes one read in sysfs a second.

use std::time::Instant;

use blkheat_model::epoch::Waiting;
use blkheat_model::units::Time;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;
use crate::live::host_samplers::Stuck;
use crate::live::in_flight::Pending;

pub(super) struct WaitingSampler {
    block: Block,
    /// Since when the device has had something to do, and has finished nothing.
    quiet_since: Option<Instant>,
    /// When the kernel last had nothing in flight there.
    seen_empty: Option<Instant>,
}

impl Sampler for WaitingSampler {
    type Measure = Waiting;

    fn start(block: &Block) -> Self {
        Self {
            block: block.clone(),
            quiet_since: None,
            seen_empty: None,
        }
    }

    fn take(&mut self, look: &mut Look<'_>, account: &Account) -> Option<Waiting> {
        let now = account.time;
        let mut held = self.block.held_state();
        if account.in_flight == Some(0) && held.is_none() {
            self.seen_empty = Some(now);
        }
        // An entry whose completion the kernel did not show to the probe must not pass for a request that hangs.
        // Whatever began before the device was last seen empty is such an entry.
        let is_stale = self
            .seen_empty
            .is_some_and(|empty| u128::from(look.pending.oldest_ns) >= (now - empty).as_nanos());
        let pending = if is_stale {
            Pending::default()
        } else {
            look.pending
        };
        let mut waiting = Waiting {
            time_us: Time::now().0,
            requests: pending.requests.max(account.in_flight.unwrap_or(0)),
            oldest_ns: pending.oldest_ns,
            tenant: (pending.cgroup != 0).then(|| look.tenants.of(pending.cgroup).name.clone()),
            ..Waiting::default()
        };
        if held.is_none()
            && pending.requests == 0
            && !account.has_finished_any
            && let Some(stuck) = look.stuck
            && let Some(state) = self.state_that_holds(stuck)
        {
            held = Some(state.into());
            waiting.requests = waiting.requests.max(stuck.tasks);
            waiting.oldest_ns = stuck.longest_ns;
            waiting.tenant = stuck.tenant.clone();
        }
        if waiting.requests == 0 && held.is_none() {
            self.quiet_since = None;
        } else if account.has_finished_any || self.quiet_since.is_none() {
            self.quiet_since = Some(now);
        }
        waiting.quiet_ns = self.quiet_since.map_or(0, |since| (now - since).as_nanos() as u64);
        waiting.held = held.map(Into::into);
        Some(waiting)
    }
}

impl WaitingSampler {
    /// Two sorts of device can hold programs before any request of theirs is seen.
    fn state_that_holds(&self, stuck: &Stuck) -> Option<&'static str> {
        if stuck.is_at_a_frozen_queue {
            Some(Waiting::FROZEN)
        } else if self.block.is_multipath() {
            Some(Waiting::WITHOUT_A_PATH)
        } else {
            None
        }
    }
}
