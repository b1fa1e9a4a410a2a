//! Looks at a device once a second, for what no finished request can tell: what waits, and for how long.

use std::time::Instant;

use blkheat_model::epoch::{Occupancy, Waiting};
use blkheat_model::units::Time;

use super::in_flight::Pending;
use crate::host::Block;
use crate::host::activity::Activity;
use crate::host::cgroups::Tenants;

/// So many may fall between the probe's count and the kernel's, which are not read at one instant.
const FEW_COMPLETIONS: u64 = 8;

pub(super) struct Vitals {
    block: Block,
    last: Option<(Activity, Instant)>,
    /// Since when the device has had something to do, and has finished nothing.
    quiet_since: Option<Instant>,
    /// The kernel keeps no account of some devices, and that is not the same as being idle.
    is_unaccounted: bool,
    /// When the kernel last had nothing in flight there.
    seen_empty: Option<Instant>,
}

impl Vitals {
    pub fn new(block: &Block) -> Self {
        Self {
            block: block.clone(),
            last: block.activity().map(|activity| (activity, Instant::now())),
            quiet_since: None,
            is_unaccounted: false,
            seen_empty: None,
        }
    }

    /// `pending` is what the probe has in flight there, and `completions` what it has seen end since the last look.
    pub fn look(
        &mut self,
        pending: Pending,
        completions: u64,
        tenants: &mut Tenants,
    ) -> (Occupancy, Waiting) {
        let now = Instant::now();
        let activity = self.block.activity();
        let earlier = std::mem::replace(&mut self.last, activity.map(|activity| (activity, now)));
        let change = activity
            .zip(earlier)
            .map(|(activity, (earlier, then))| (activity.since(&earlier), now - then));
        if let Some((change, _)) = change {
            self.is_unaccounted =
                change.completed == 0 && (self.is_unaccounted || completions > FEW_COMPLETIONS);
        }
        let change = change.filter(|_| !self.is_unaccounted);
        let occupancy = change.map(|(change, span)| Occupancy {
            span_us: span.as_micros() as u64,
            busy_us: change.busy_ms * 1000,
            in_flight_us: change.in_flight_ms * 1000,
        });

        let held = self.block.held_state();
        let by_kernel =
            activity.filter(|_| !self.is_unaccounted).map(|activity| activity.in_flight);
        // An entry whose completion the kernel did not show to the probe must not pass for a request that hangs.
        // Whatever began before the device was last seen empty is such an entry.
        if by_kernel == Some(0) && held.is_none() {
            self.seen_empty = Some(now);
        }
        let is_stale = self
            .seen_empty
            .is_some_and(|empty| u128::from(pending.oldest_ns) >= (now - empty).as_nanos());
        let pending = if is_stale {
            Pending::default()
        } else {
            pending
        };
        let requests = pending.requests.max(by_kernel.unwrap_or(0));
        let has_finished_any =
            completions > 0 || change.is_some_and(|(change, _)| change.completed > 0);
        if has_finished_any {
            self.quiet_since = None;
        }
        self.quiet_since =
            (requests > 0 || held.is_some()).then(|| self.quiet_since.unwrap_or(now));
        let waiting = Waiting {
            time_us: Time::now().0,
            requests,
            oldest_ns: pending.oldest_ns,
            tenant: (pending.cgroup != 0).then(|| tenants.of(pending.cgroup).name.clone()),
            quiet_ns: self.quiet_since.map_or(0, |since| (now - since).as_nanos() as u64),
            held: held.map(Into::into),
        };
        (occupancy.unwrap_or_default(), waiting)
    }
}
