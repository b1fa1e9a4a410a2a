//! The depths at which a block was found at its last few touches, and in the last few periods in which it had any.

use crate::epoch::{Distances, Reuse};

/// A depth is kept in one byte, which stands for so many buckets.
const BUCKETS_A_STEP: usize = 4;

/// The latest first.
#[derive(Clone, Copy)]
pub(super) struct Depths([u8; Reuse::SETTLING_TOUCHES]);

fn step_of(depth: u32) -> u8 {
    (Distances::bucket(depth.into()) / BUCKETS_A_STEP) as u8
}

impl Depths {
    pub fn add(&mut self, depth: u32) {
        self.0.rotate_right(1);
        self.0[0] = step_of(depth);
    }

    /// The middle of the deepest step.
    pub fn greatest(self) -> u32 {
        let step = self.0.into_iter().max().unwrap_or(u8::MAX);
        let bucket = usize::from(step) * BUCKETS_A_STEP + BUCKETS_A_STEP / 2;
        Distances::floor_of(bucket as u32) as u32
    }
}

#[derive(Clone, Copy)]
pub(super) struct History {
    pub by_touch: Depths,
    /// The greatest of each period.
    pub by_period: Depths,
    last_period: u8,
}

impl History {
    /// A new block comes from beyond every depth.
    pub const NEW: Self = Self {
        by_touch: Depths([u8::MAX; Reuse::SETTLING_TOUCHES]),
        by_period: Depths([u8::MAX; Reuse::SETTLING_TOUCHES]),
        last_period: 0,
    };

    pub fn add_in_period(&mut self, period: u8, depth: u32) {
        if std::mem::replace(&mut self.last_period, period) == period {
            self.by_period.0[0] = self.by_period.0[0].max(step_of(depth));
        } else {
            self.by_period.add(depth);
        }
    }
}
