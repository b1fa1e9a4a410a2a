//! Follows how soon a live device's blocks are touched again, at a bounded cost.

use blkheat_model::epoch::{Direction, Epoch, Reuse, TenantLoad};
use blkheat_model::reuse::{DEEP, ReuseTracker};
use blkheat_model::units::Bytes;
use blkheat_probe::record::Access;

use super::pacing::CpuBudget;
use super::weighing::direction_of;

/// The touches a second that are followed for the first size of block, and for each other. Beyond them,
/// short distances come from a sample too.
const AFFORDABLE_TOUCHES: u64 = 20_000;
const AFFORDABLE_CHUNK_TOUCHES: u64 = 12_000;
/// On a disk that is sampled, each size gets so many for each request that the budget pays for.
const TOUCHES_FOR_A_REQUEST: f64 = 0.4;

/// How many touches a second the tracker at some position may follow.
fn affordable(position: usize, budget: CpuBudget, is_sampled: bool) -> u64 {
    let paid_for = (budget.requests() * TOUCHES_FOR_A_REQUEST) as u64;
    match position {
        _ if is_sampled => paid_for,
        0 => paid_for.max(AFFORDABLE_TOUCHES),
        _ => paid_for.max(AFFORDABLE_CHUNK_TOUCHES),
    }
}

pub(super) struct ReuseCounts {
    trackers: Vec<ReuseTracker>,
    /// The offset, the length and the direction of those that have yet to be followed.
    waiting: Vec<(Bytes, u64, Direction)>,
    /// Since the last tick.
    requests: u64,
}

impl ReuseCounts {
    pub fn new(blocks: &[Bytes]) -> Self {
        Self {
            trackers: ReuseTracker::for_each(blocks, DEEP),
            waiting: Vec::new(),
            requests: 0,
        }
    }

    #[inline]
    pub fn count(&mut self, access: &Access, offset: Bytes) {
        // A driver may end a request of no length.
        self.waiting.push((offset, access.transfer.bytes.max(1), direction_of(access)));
    }

    /// Call this after each batch of requests.
    pub fn follow(&mut self) {
        for tracker in &mut self.trackers {
            tracker.requests(&self.waiting);
        }
        self.requests += self.waiting.len() as u64;
        self.waiting.clear();
    }

    /// Adds what was counted to a tick that has its tenants.
    pub fn drain(&mut self, tick: &mut Epoch, budget: CpuBudget, is_sampled: bool, is_last: bool) {
        let requests: u64 = tick.tenants.iter().map(TenantLoad::requests).sum();
        let missed_requests = requests.saturating_sub(std::mem::take(&mut self.requests));
        for (position, tracker) in self.trackers.iter_mut().enumerate() {
            let mut reuse = tracker.take(is_last);
            tracker.set_time(tick.end());
            if missed_requests > 0 {
                // A tick in which every request was missed must still say so.
                reuse.get_or_insert_with(|| tracker.untouched());
            }
            let touches = reuse.as_ref().map_or(0, |reuse| reuse.touches.sum());
            tracker.pace(touches, affordable(position, budget, is_sampled));
            tick.reuse.extend(reuse.map(|reuse| Reuse { missed_requests, ..reuse }));
        }
    }
}
