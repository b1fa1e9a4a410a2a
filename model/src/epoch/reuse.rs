//! How soon blocks were touched again, from which follows what a cache of any size would have done.
//!
//! A touch's *distance* is the number of other blocks that were touched since that block's last touch. A
//! cache that drops the least recently used block has a hit if it holds more blocks than that.

use serde::{Deserialize, Serialize};

use super::{ByDirection, Direction, Distances};
use crate::units::{Bytes, Span};

/// The touches of one epoch, for one size of block. The counts of long distances are scaled up from samples.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reuse {
    pub block: Bytes,
    /// Every block that a request overlaps is one touch. These are never sampled.
    pub touches: ByDirection<u64>,
    /// The touches of blocks that had not been touched since the recording began.
    pub first_touches: ByDirection<u64>,
    /// The distances of the others.
    pub distances: ByDirection<Distances>,
    /// For the same touches, the greatest of the distance and those of the block's last few touches. A cache that
    /// takes a block in only after those has a hit if it reaches further. Only chunks of dm-cache have this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settled: Option<Distances>,
    /// The same, where the block's distances in the last few periods in which it was touched count too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proven: Option<Distances>,
    /// The counts of distances below this add up to all such touches.
    pub exact_below: u64,
    /// How many blocks had been touched before the epoch.
    pub known_blocks: u64,
    /// A dirty block that sinks from one depth to another leaves every cache whose size is above the first
    /// and at most the second. These are those two depths.
    pub sunk_from: Distances,
    pub sunk_to: Distances,
    /// Requests of the epoch that were counted, but came too fast to be followed.
    pub missed_requests: u64,
}

impl Reuse {
    /// What a recording follows: pages, and two sizes of dm-cache's chunks.
    pub const RECORDED_BLOCKS: [Bytes; 3] =
        [Bytes::KIB.times(4), Bytes::KIB.times(64), Bytes::KIB.times(512)];

    /// So many touches after the first go by before a block counts as settled. Archives store what follows
    /// from it, so it never changes.
    pub const SETTLING_TOUCHES: usize = 4;
    /// A block counts as proven once it has been touched in as many periods of this length.
    pub const PROVING_PERIOD: Span = Span::SECOND.times(4);
    /// A touch follows at once if fewer other blocks than this came between, as in a sequential run.
    pub const AT_ONCE: u32 = 4;
    /// dm-cache has no smaller chunks.
    pub const SMALLEST_CHUNK: Bytes = Bytes::KIB.times(32);

    pub fn add(&mut self, other: &Self) {
        self.add_settled(other);
        let add = |sum: &mut u64, more: &u64| *sum = sum.saturating_add(*more);
        self.touches.add_with(&other.touches, add);
        self.first_touches.add_with(&other.first_touches, add);
        self.distances.add_with(&other.distances, Distances::add);
        self.exact_below = self.exact_below.min(other.exact_below);
        self.known_blocks = self.known_blocks.min(other.known_blocks);
        self.sunk_from.add(&other.sunk_from);
        self.sunk_to.add(&other.sunk_to);
        add_fields!(self, other: missed_requests);
    }

    /// A sum knows of settled touches only if all its parts do.
    fn add_settled(&mut self, other: &Self) {
        if other.touches == ByDirection::default() {
            return;
        }
        let is_empty = self.touches == ByDirection::default();
        for (sum, more) in [(&mut self.settled, &other.settled), (&mut self.proven, &other.proven)]
        {
            match (sum.as_mut(), more) {
                _ if is_empty => *sum = more.clone(),
                (Some(sum), Some(more)) => sum.add(more),
                _ => *sum = None,
            }
        }
    }

    /// The distances that stay still count the blocks of the other direction.
    pub(super) fn forget(&mut self, direction: Direction) {
        self.settled = None;
        self.proven = None;
        self.touches[direction] = 0;
        self.first_touches[direction] = 0;
        self.distances[direction] = Distances::default();
        if direction == Direction::Write {
            self.sunk_from = Distances::default();
            self.sunk_to = Distances::default();
        }
    }

    pub fn weight(&self) -> usize {
        let histograms = self.distances.iter().chain([&self.sunk_from, &self.sunk_to]);
        size_of::<Self>()
            + histograms
                .chain(&self.settled)
                .chain(&self.proven)
                .map(Distances::weight)
                .sum::<usize>()
    }
}
