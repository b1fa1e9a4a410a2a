//! Where the bytes of a striped volume lie.
//!
//! A striped part is made of *rows*, each with one unit on every stripe, and the row's bytes are dealt out among
//! those in small chunks. A range can therefore be moved only in whole rows. The part's units are numbered
//! stripe by stripe, so that a stripe that lies in one piece on a disk is one segment.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Volume;
use crate::units::Bytes;

/// A part of the volume that is striped in one way.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Striping {
    pub first: u64,
    pub rows: u64,
    pub stripes: u64,
}

impl Striping {
    pub fn end(self) -> u64 {
        self.first.saturating_add(self.rows.saturating_mul(self.stripes))
    }

    /// The number of the unit that a stripe has in a row.
    pub fn unit(self, stripe: u64, row: u64) -> u64 {
        self.first + stripe * self.rows + row
    }

    /// The first row that starts at this position of the volume or later.
    fn row_from(self, position: u64) -> u64 {
        position.saturating_sub(self.first).div_ceil(self.stripes).min(self.rows)
    }
}

impl Volume {
    /// The striped parts, and the others as parts with one stripe.
    fn parts(&self) -> Vec<Striping> {
        let mut parts = Vec::new();
        let mut reached = 0;
        let plain = |units: Range<u64>| Striping {
            first: units.start,
            rows: units.end.saturating_sub(units.start),
            stripes: 1,
        };
        for &striping in &self.stripings {
            parts.extend([plain(reached..striping.first), striping]);
            reached = striping.end();
        }
        parts.push(plain(reached..self.segments.last().map_or(0, |last| last.end())));
        parts
    }

    /// The units that hold a range. A unit or a row goes with the range that holds its first byte.
    pub fn units_of(&self, range: Range<Bytes>) -> Vec<Range<u64>> {
        let [start, end] = [range.start, range.end].map(|offset| offset.0.div_ceil(self.unit.0));
        let of_part = |part: Striping| {
            (0..part.stripes).map(move |stripe| {
                part.unit(stripe, part.row_from(start))..part.unit(stripe, part.row_from(end))
            })
        };
        self.parts()
            .into_iter()
            .flat_map(of_part)
            .filter(|units| !units.is_empty())
            .collect()
    }

    /// The first byte of a unit, or of its row.
    pub fn offset_of(&self, unit: u64) -> Bytes {
        let part = self.stripings.iter().find(|part| (part.first..part.end()).contains(&unit));
        self.unit.times(
            part.map_or(unit, |part| part.first + (unit - part.first) % part.rows * part.stripes),
        )
    }

    /// The stretches of the volume, in units from its start, whose rows lie on a disk with all their stripes.
    pub(super) fn wholly_on(&self, disk: usize) -> Vec<Range<u64>> {
        let mut stretches = Vec::new();
        for part in self.parts() {
            let rows_on_disk = |stripe: u64, rows: Range<u64>| {
                let first = part.unit(stripe, 0);
                let pieces = self.pieces(first + rows.start..first + rows.end).into_iter();
                pieces
                    .filter(|piece| piece.disk == disk)
                    .map(move |piece| piece.first - first..piece.end() - first)
            };
            let mut rows: Vec<_> = rows_on_disk(0, 0..part.rows).collect();
            for stripe in 1..part.stripes {
                rows = rows.into_iter().flat_map(|rows| rows_on_disk(stripe, rows)).collect();
            }
            stretches.extend(rows.iter().map(|rows| {
                part.first + rows.start * part.stripes..part.first + rows.end * part.stripes
            }));
        }
        stretches
    }

    /// The size of the smallest range that can be moved by itself, anywhere in the volume.
    pub fn row_bytes(&self) -> Bytes {
        let widen = |width: u64, part: &Striping| {
            (1..)
                .map(|times| times * width)
                .find(|width| width % part.stripes == 0)
                .unwrap_or(width)
        };
        self.unit.times(self.stripings.iter().fold(1, widen))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::Segment;

    #[test]
    fn a_range_takes_its_rows_from_every_stripe() {
        // Four plain units, and then ten rows of three stripes.
        let disks = [("plain", 4, 0), ("a", 10, 0), ("b", 10, 0), ("c", 10, 0), ("fast", 0, 20)];
        let stripings = vec![Striping { first: 4, rows: 10, stripes: 3 }];
        let mut volume = Volume {
            stripings,
            ..Volume::concatenation(Bytes(1), disks)
        };
        let units = volume.units_of(Bytes(2)..Bytes(10));
        assert_eq!(units, [2..4, 4..6, 14..16, 24..26]);
        assert_eq!([3, 5, 15, 33].map(|unit| volume.offset_of(unit).0), [3, 7, 7, 31]);

        let mut at = 0;
        for (moved, units) in units.into_iter().enumerate() {
            assert_eq!(volume.ranges_on(4).count(), moved.min(1));
            volume.relocate(Segment { first: units.start, count: 2, disk: 4, at });
            at += 3;
        }
        assert_eq!(
            volume.ranges_on(4).collect::<Vec<_>>(),
            [Bytes(2)..Bytes(4), Bytes(4)..Bytes(10)]
        );
        assert_eq!((volume.used_on(4), volume.row_bytes()), (Bytes(8), Bytes(3)));
    }
}
