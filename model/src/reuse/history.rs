//! The depths at which a block was found at its last few touches.

use crate::epoch::{Distances, Reuse};

/// A depth is kept in one byte, which stands for so many buckets.
const BUCKETS_A_STEP: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct History([u8; Reuse::SETTLING_TOUCHES]);

impl History {
    /// A new block comes from beyond every depth.
    pub const NEW: Self = Self([u8::MAX; Reuse::SETTLING_TOUCHES]);

    pub fn add(&mut self, depth: u32) {
        self.0.rotate_right(1);
        self.0[0] = (Distances::bucket(depth.into()) / BUCKETS_A_STEP) as u8;
    }

    /// The middle of the deepest step.
    pub fn greatest(self) -> u32 {
        let step = self.0.into_iter().max().unwrap_or(u8::MAX);
        let bucket = usize::from(step) * BUCKETS_A_STEP + BUCKETS_A_STEP / 2;
        Distances::floor_of(bucket as u32) as u32
    }
}
