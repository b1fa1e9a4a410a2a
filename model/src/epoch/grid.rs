//! How a device is cut into extents, and time into epochs.

use anyhow::{Result, ensure};

use crate::units::{Bytes, EpochNumber, Extent, Span, Time};

/// The size of an extent and the length of an epoch. Epochs are aligned to the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Grid {
    pub extent: Bytes,
    pub epoch: Span,
}

impl Grid {
    pub const DEFAULT_EPOCH: Span = Span::MINUTE;

    /// The smallest power of two from 4 MiB to 1 GiB that cuts `capacity` into at most 8,192 extents.
    pub fn default_extent(capacity: Bytes) -> Bytes {
        Bytes(capacity.0.div_ceil(8192).next_power_of_two()).clamp(Bytes::MIB.times(4), Bytes::GIB)
    }

    /// A grid from stored numbers, which may be damaged.
    pub fn checked(extent: u64, epoch: i64) -> Result<Self> {
        ensure!(
            (512..=1 << 60).contains(&extent) && (1000..=1 << 52).contains(&epoch),
            "its grid is impossible"
        );
        Ok(Self { extent: Bytes(extent), epoch: Span(epoch) })
    }

    /// The finest grid that both coarsen to.
    pub fn common(self, other: Self) -> Result<Self> {
        let epoch = least_multiple(self.epoch.0 as u64, other.epoch.0 as u64);
        Self::checked(least_multiple(self.extent.0, other.extent.0), epoch as i64)
    }

    /// The extent that holds this byte.
    #[inline]
    pub fn extent_at(self, offset: Bytes) -> Extent {
        Extent(offset.in_units_of(self.extent))
    }

    /// The first byte of an extent.
    pub fn offset_of(self, extent: Extent) -> Bytes {
        self.extent.times(extent.0)
    }

    /// The bytes of a run of extents.
    pub fn bytes_of(self, extents: std::ops::Range<u64>) -> std::ops::Range<Bytes> {
        self.extent.times(extents.start)..self.extent.times(extents.end)
    }

    /// How many extents cover `capacity`: one at least.
    pub fn extents_in(self, capacity: Bytes) -> u64 {
        capacity.0.div_ceil(self.extent.0).max(1)
    }

    /// The epoch that holds this instant.
    pub fn epoch_at(self, time: Time) -> EpochNumber {
        EpochNumber(time.0.div_euclid(self.epoch.0))
    }

    pub fn start_of(self, epoch: EpochNumber) -> Time {
        Time(epoch.0.saturating_mul(self.epoch.0))
    }
}

/// The least common multiple, by Euclid's algorithm.
fn least_multiple(left: u64, right: u64) -> u64 {
    let mut divisor = left;
    let mut rest = right;
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    (left / divisor).saturating_mul(right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn default_extent_gives_at_most_8192() {
        let extent = |capacity| Grid::default_extent(Bytes(capacity)).0 >> 20;
        assert_eq!(
            [0, 32 << 30, (32 << 30) + 1, 1 << 40, 100 << 40, u64::MAX].map(extent),
            [4, 4, 8, 128, 1024, 1024]
        );
    }
}
