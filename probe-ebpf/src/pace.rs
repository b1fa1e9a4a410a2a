//! What the programs and user space must agree on to sample.
//!
//! Every request is counted. Finding its file and its process costs several times as much, so on a busy host only
//! some are *examined*, and each of those stands for the ones that were passed over.

use crate::scales::size_class;

/// A disk's slot is at its sequence number modulo this.
pub const SLOTS: u32 = 4096;

/// The words of the line that each watched disk has.
pub mod slot {
    /// The sequence number of the disk that holds the slot.
    pub const DISK: usize = 0;
    /// The [`Pace`](super::Pace) of reads, and then that of writes.
    pub const PACES: usize = 1;
}

/// How many requests one stands for: none, 1, 2, 3, 4, 6, 8, 12 and so on. It fits into four bits.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weight(pub u8);

impl Weight {
    pub const PASSED_OVER: Self = Self(0);
    pub const ONE: Self = Self(1);
    pub const GREATEST: Self = Self(15);

    #[inline(always)]
    pub const fn get(self) -> u64 {
        let step = self.0 as u64 & 15;
        if step < 2 {
            step
        } else {
            (2 + (step & 1)) << (step / 2 - 1)
        }
    }

    /// Each class of size is examined twice as often as the one below, since few large requests carry most bytes.
    #[inline(always)]
    pub fn in_class(self, class: usize) -> Self {
        Self(self.0.saturating_sub(2 * class as u8).max(1))
    }
}

/// How closely the reads or the writes of one disk are examined. All zeros examine everything.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    /// That of the smallest requests.
    pub weight: Weight,
    /// A request that takes at least so long is always examined.
    pub slow_ns: u64,
}

impl Pace {
    pub const FULL: Self = Self { weight: Weight::ONE, slow_ns: 0 };

    pub const fn pack(self) -> u64 {
        self.slow_ns << 4 | self.weight.0 as u64
    }

    #[inline(always)]
    pub const fn unpack(word: u64) -> Self {
        Self {
            weight: Weight(word as u8 & 15),
            slow_ns: word >> 4,
        }
    }

    /// `draw` is spread evenly over all its values.
    #[inline(always)]
    pub fn weigh(self, bytes: u64, draw: u32) -> Weight {
        let weight = self.weight.in_class(size_class(bytes));
        if (u64::from(draw) * weight.get()) >> 32 == 0 {
            weight
        } else {
            Weight::PASSED_OVER
        }
    }
}
