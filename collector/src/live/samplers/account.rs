//! The kernel's own counts of a device. They take one read in sysfs a second, which several samplers share.

use std::time::{Duration, Instant};

use crate::host::Block;
use crate::host::activity::Activity;

/// So many may fall between the probe's count and the kernel's, which are not read at one instant.
const FEW_COMPLETIONS: u64 = 8;

/// What the kernel has counted in some time.
pub(super) struct Change {
    pub activity: Activity,
    pub span: Duration,
}

pub(super) struct Account {
    pub time: Instant,
    /// Since the last tick. It is `None` where the kernel keeps no account, and so is `in_flight`.
    pub change: Option<Change>,
    pub in_flight: Option<u64>,
    /// Whether the kernel or the probe has seen a request end since the last tick.
    pub has_finished_any: bool,
}

impl Account {
    pub fn is_at_work(&self) -> bool {
        self.has_finished_any || self.in_flight > Some(0)
    }
}

pub(super) struct Accountant {
    block: Block,
    last: Option<Activity>,
    last_time: Instant,
    /// By the probe's count, since the last tick.
    completions: u64,
    /// The kernel keeps no account of some devices, and that is not the same as being idle.
    is_unaccounted: bool,
}

impl Accountant {
    pub fn new(block: &Block) -> Self {
        Self {
            block: block.clone(),
            last: block.activity(),
            last_time: Instant::now(),
            completions: 0,
            is_unaccounted: false,
        }
    }

    #[inline]
    pub fn count(&mut self) {
        self.completions += 1;
    }

    /// Whatever the kernel has counted meanwhile then falls into the second of the next reading.
    pub fn pass(&mut self) {
        self.last_time = Instant::now();
    }

    pub fn read(&mut self) -> Account {
        let time = Instant::now();
        let span = time - std::mem::replace(&mut self.last_time, time);
        let now = self.block.activity();
        let earlier = std::mem::replace(&mut self.last, now);
        let completions = std::mem::take(&mut self.completions);
        let mut account = Account {
            time,
            change: None,
            in_flight: None,
            has_finished_any: completions > 0,
        };
        if let (Some(now), Some(earlier)) = (now, earlier) {
            let activity = now.since(&earlier);
            self.is_unaccounted =
                activity.completed == 0 && (self.is_unaccounted || completions > FEW_COMPLETIONS);
            account.has_finished_any |= activity.completed > 0;
            if !self.is_unaccounted {
                account.change = Some(Change { activity, span });
            }
        }
        if !self.is_unaccounted {
            account.in_flight = now.map(|activity| activity.in_flight);
        }
        account
    }
}
