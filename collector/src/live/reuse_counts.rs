//! Follows how soon a live device's blocks are touched again, at a bounded cost.

use blkheat_model::epoch::{Direction, Epoch, Reuse};
use blkheat_model::reuse::{DEEP, ReuseTracker};
use blkheat_model::units::Bytes;
use blkheat_probe::record::Access;

/// The touches a second that are followed for the first size of block, and for each other. Beyond them,
/// short distances come from a sample too.
const AFFORDABLE_TOUCHES: u64 = 20_000;
const AFFORDABLE_CHUNK_TOUCHES: u64 = 4000;

pub(super) struct ReuseCounts {
    trackers: Vec<ReuseTracker>,
    /// Since the last tick.
    requests: u64,
}

impl ReuseCounts {
    pub fn new(blocks: &[Bytes]) -> Self {
        Self {
            trackers: ReuseTracker::for_each(blocks, DEEP),
            requests: 0,
        }
    }

    #[inline]
    pub fn count(&mut self, access: &Access, offset: Bytes) {
        self.requests += 1;
        for tracker in &mut self.trackers {
            tracker.request(
                offset,
                access.transfer.bytes,
                Direction::BOTH[access.direction() as usize],
            );
        }
    }

    /// Adds what was counted to a tick that has its cells.
    pub fn drain(&mut self, tick: &mut Epoch, is_last: bool) {
        let missed_requests = tick.requests().saturating_sub(std::mem::take(&mut self.requests));
        for (position, tracker) in self.trackers.iter_mut().enumerate() {
            let mut reuse = tracker.take(is_last);
            tracker.set_time(tick.end());
            if missed_requests > 0 {
                // A tick in which every request was missed must still say so.
                reuse.get_or_insert_with(|| tracker.untouched());
            }
            let touches = reuse.as_ref().map_or(0, |reuse| reuse.touches.sum());
            tracker.pace(
                touches,
                if position == 0 {
                    AFFORDABLE_TOUCHES
                } else {
                    AFFORDABLE_CHUNK_TOUCHES
                },
            );
            tick.reuse.extend(reuse.map(|reuse| Reuse { missed_requests, ..reuse }));
        }
    }
}
