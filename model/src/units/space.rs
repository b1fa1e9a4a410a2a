//! Bytes, sectors and extents, and how people write them.
//!
//! Each has a type of its own, because mixing them up is the most common bug in this field.

use std::fmt;
use std::ops::Add;
use std::str::FromStr;

use anyhow::{Context, Error, Result, ensure};
use serde::{Deserialize, Serialize};

use super::split_number;
use crate::text::three_digits;

/// An offset on a device, or a size.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Bytes(pub u64);

/// Units of 512 bytes, whatever the device's own sector size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sectors(pub u64);

/// The number of an extent, from the start of its device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Extent(pub u64);

impl Bytes {
    /// How many whole units this is. Most units are a power of two, and then need no slow division.
    #[inline]
    pub fn in_units_of(self, unit: Self) -> u64 {
        if unit.0.is_power_of_two() {
            self.0 >> unit.0.trailing_zeros()
        } else {
            self.0 / unit.0
        }
    }

    pub const KIB: Self = Self(1 << 10);
    pub const MIB: Self = Self(1 << 20);
    pub const GIB: Self = Self(1 << 30);

    /// So many times this size. It saturates.
    pub const fn times(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }

    /// Exactly, and as a flag takes it: `1536MiB`.
    pub fn as_flag(self) -> String {
        let power = (self.0.trailing_zeros() / 10).min(5) as usize;
        format!("{}{}", self.0 >> (10 * power), SIZE_UNITS[power])
    }

    /// With enough digits to tell neighbouring extents apart: `1,203.25 GiB`.
    pub fn as_offset(self) -> String {
        let power = ((self.0 | 1).ilog2() / 10).min(3);
        let thousandths = ((u128::from(self.0) * 1000) >> (10 * power)) as u64;
        let number =
            format!("{}.{:03}", crate::text::grouped(thousandths / 1000), thousandths % 1000);
        format!(
            "{} {}",
            number.trim_end_matches('0').trim_end_matches('.'),
            SIZE_UNITS[power as usize]
        )
    }

    /// For an axis, in the largest unit in which it is round: `1.5 GiB`, but `10,244 MiB`.
    pub fn as_tick(self) -> String {
        let is_round =
            |power: &u32| self.0 >> (10 * power) > 0 && self.0.trailing_zeros() + 2 >= 10 * power;
        let power = (0..5).rev().find(is_round).unwrap_or(0);
        let quarters = (u128::from(self.0) << 2 >> (10 * power)) as u64;
        let fraction = ["", ".25", ".5", ".75"][(quarters % 4) as usize];
        format!(
            "{}{fraction} {}",
            crate::text::grouped(quarters / 4),
            SIZE_UNITS[power as usize]
        )
    }

    /// About `most` round offsets within `range`, and one at least. They are `least_step` apart or more.
    pub fn round_within(range: std::ops::Range<Self>, most: u64, least_step: Self) -> Vec<Self> {
        let length = (range.end - range.start).0;
        let widest = length.checked_ilog2().map_or(1, |power| 1 << power);
        let step = (length / most.max(1)).max(least_step.0).next_power_of_two().min(widest);
        (range.start.0.next_multiple_of(step)..range.end.0)
            .step_by(step as usize)
            .map(Self)
            .collect()
    }

    /// The whole sectors in this many bytes.
    pub fn sectors(self) -> Sectors {
        Sectors(self.0 / 512)
    }
}

impl Extent {
    /// Groups extents into runs of neighbours, in rising order. The input may be in any order.
    pub fn runs(mut extents: Vec<Self>) -> impl Iterator<Item = std::ops::Range<u64>> {
        extents.sort_unstable();
        extents.dedup();
        let runs = extents
            .chunk_by(|left, right| left.0 + 1 == right.0)
            .map(|run| run[0].0..run[0].0 + run.len() as u64);
        runs.collect::<Vec<_>>().into_iter()
    }
}

impl Sectors {
    #[inline]
    pub fn bytes(self) -> Bytes {
        Bytes(self.0.saturating_mul(512))
    }
}

impl std::iter::Sum for Bytes {
    fn sum<Items: Iterator<Item = Self>>(items: Items) -> Self {
        items.fold(Self(0), Add::add)
    }
}

const SIZE_UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

impl fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0 | 1).ilog2() / 10;
        let value = self.0 as f64 / (1u64 << (10 * power)) as f64;
        formatter.pad(&format!("{} {}", three_digits(value), SIZE_UNITS[power as usize]))
    }
}

impl FromStr for Bytes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const HINT: &str = "write a size like 4096, 64M or 1.5GiB (units are binary)";
        let (number, unit) = split_number(text.trim());
        let unit = unit.trim().to_ascii_uppercase();
        let power = match unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(&unit) {
            "" => 0,
            letter => {
                ["K", "M", "G", "T", "P"]
                    .iter()
                    .position(|known| *known == letter)
                    .context(HINT)?
                    + 1
            }
        };
        let bytes = number.parse::<f64>().ok().context(HINT)? * (1u64 << (10 * power)) as f64;
        ensure!(bytes < (1u64 << 62) as f64, "that size is too large");
        Ok(Self(bytes as u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round() {
        let ticks = |range: std::ops::Range<u64>, most| {
            let range = Bytes::MIB.times(range.start)..Bytes::MIB.times(range.end);
            Bytes::round_within(range, most, Bytes::MIB.times(4))
                .into_iter()
                .map(Bytes::as_tick)
                .collect::<Vec<_>>()
        };
        assert_eq!(ticks(1300..2900, 4), ["1.5 GiB", "2 GiB", "2.5 GiB"]);
        assert_eq!(ticks(10_244..10_248, 0), ["10,244 MiB"]);
        assert_eq!(ticks(0..2 << 20, 2), ["0 B", "1 TiB"]);
    }

    #[test]
    fn sizes_are_binary() {
        for text in ["64M", "64MiB", "64mb", "64 MiB", "67108864", "0.0625G"] {
            assert_eq!(text.parse::<Bytes>().unwrap(), Bytes(64 << 20), "{text}");
        }
        for text in ["", "M", "-1M", "1X", "1.2.3", "99999999P"] {
            assert!(text.parse::<Bytes>().is_err(), "{text}");
        }
        assert_eq!(
            [0, 1023, 1536, 1 << 30].map(|n| Bytes(n).to_string()),
            ["0 B", "1023 B", "1.5 KiB", "1 GiB"]
        );
    }
}
