//! Which disk holds which part of a volume, and the steps that change that.
//!
//! This is a model of the layout only. Changing it changes no disk.

mod group;
mod safety;
mod step;
mod stripes;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::units::Bytes;

pub use self::group::Group;
pub use self::step::{PlannedMove, Step};
pub use self::stripes::Striping;

/// A stretch of the volume that lies in one piece on one disk. Positions are in the volume's units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub first: u64,
    pub count: u64,
    /// A position in [`Volume::disks`].
    pub disk: usize,
    /// Where it starts on that disk.
    pub at: u64,
}

impl Segment {
    pub fn end(self) -> u64 {
        self.first.saturating_add(self.count)
    }

    pub fn on_disk(self) -> Range<u64> {
        self.at..self.at.saturating_add(self.count)
    }

    fn within(self, units: &Range<u64>) -> Option<Self> {
        let first = self.first.max(units.start);
        let end = self.end().min(units.end);
        (first < end).then(|| Self {
            first,
            count: end - first,
            at: self.at + (first - self.first),
            ..self
        })
    }
}

/// A disk that the volume lies on, or could be moved to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhysicalDisk {
    pub name: String,
    pub uuid: String,
    /// Sorted, and not touching.
    pub free: Vec<Range<u64>>,
    /// The logical block size. It is zero for a disk that flags describe, and in plans of the first release.
    #[serde(default)]
    pub sector_size: Bytes,
    /// Whether it is, or lies wholly on, a dm-crypt mapping.
    #[serde(default)]
    pub is_encrypted: bool,
    /// Whether it is, or lies wholly on, an array that survives the loss of a disk.
    #[serde(default)]
    pub is_redundant: bool,
}

impl PhysicalDisk {
    pub fn has_free(&self, units: &Range<u64>) -> bool {
        self.free.iter().any(|free| free.start <= units.start && units.end <= free.end)
    }

    fn take(&mut self, units: Range<u64>) {
        let pieces = self.free.iter().flat_map(|free| {
            [free.start..free.end.min(units.start), free.start.max(units.end)..free.end]
        });
        self.free = pieces.filter(|piece| !piece.is_empty()).collect();
    }

    /// Marks these units as free.
    pub fn release(&mut self, units: Range<u64>) {
        self.free
            .insert(self.free.partition_point(|free| free.start < units.start), units);
        crate::sorted::sum_neighbours(
            &mut self.free,
            |left, right| left.end == right.start,
            |left, right| left.end = right.end,
        );
    }
}

/// A volume as a list of segments on disks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Volume {
    /// `group/volume`.
    pub name: String,
    /// Empty for a volume that flags describe.
    pub uuid: String,
    /// LVM's physical extent, which need not be blkheat's extent.
    pub unit: Bytes,
    pub disks: Vec<PhysicalDisk>,
    /// In order, with pieces that continue each other joined.
    pub segments: Vec<Segment>,
    /// The parts that are striped, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stripings: Vec<Striping>,
}

impl Volume {
    /// Disks one after another, each with its name and its used and free units.
    pub fn concatenation<'a>(
        unit: Bytes,
        disks: impl IntoIterator<Item = (&'a str, u64, u64)>,
    ) -> Self {
        let mut volume = Self {
            name: String::new(),
            uuid: String::new(),
            unit,
            disks: Vec::new(),
            segments: Vec::new(),
            stripings: Vec::new(),
        };
        for (disk, (name, used, free)) in disks.into_iter().enumerate() {
            let first = volume.segments.last().map_or(0, |last| last.end());
            volume.segments.extend((used > 0).then_some(Segment {
                first,
                count: used,
                disk,
                at: 0,
            }));
            let free = (free > 0).then_some(used..used + free).into_iter().collect();
            volume.disks.push(PhysicalDisk {
                name: name.to_owned(),
                uuid: String::new(),
                free,
                sector_size: Bytes(0),
                is_encrypted: false,
                is_redundant: false,
            });
        }
        volume
    }

    pub fn size(&self) -> Bytes {
        self.unit.times(self.segments.last().map_or(0, |last| last.end()))
    }

    /// How much these steps copy.
    pub fn bytes_in(&self, steps: &[Step]) -> Bytes {
        steps.iter().map(|step| self.unit.times(step.to.count)).sum()
    }

    /// The parts of the volume, in bytes, that lie wholly on this disk, in order.
    pub fn ranges_on(&self, disk: usize) -> impl Iterator<Item = Range<Bytes>> {
        self.wholly_on(disk)
            .into_iter()
            .map(|units| self.unit.times(units.start)..self.unit.times(units.end))
    }

    pub fn used_on(&self, disk: usize) -> Bytes {
        self.unit.times(
            self.segments
                .iter()
                .filter(|segment| segment.disk == disk)
                .map(|segment| segment.count)
                .sum(),
        )
    }

    pub fn free_on(&self, disk: usize) -> Bytes {
        self.unit
            .times(self.disks[disk].free.iter().map(|free| free.end - free.start).sum())
    }

    /// What the volume can have on `disk`, but no more than `limit`.
    pub fn room_on(
        &self,
        disk: usize,
        limit: Option<Bytes>,
        extent: Bytes,
    ) -> anyhow::Result<Bytes> {
        self.check_may_hold(disk)?;
        let room = self.free_on(disk) + self.used_on(disk);
        anyhow::ensure!(
            room >= extent,
            "{} has room for {room}, less than one extent of {extent}; free some, or give another --fast",
            self.disks[disk].name
        );
        Ok(limit.map_or(room, |limit| limit.min(room)))
    }

    /// Where these units of the volume lie.
    pub fn pieces(&self, units: Range<u64>) -> Vec<Segment> {
        self.segments.iter().filter_map(|segment| segment.within(&units)).collect()
    }

    /// Puts a stretch of the volume in the place that `target` names, and frees where it was.
    pub fn relocate(&mut self, target: Segment) {
        for piece in self.pieces(target.first..target.end()) {
            self.disks[piece.disk].release(piece.on_disk());
        }
        self.disks[target.disk].take(target.on_disk());
        self.segments =
            [self.pieces(0..target.first), vec![target], self.pieces(target.end()..u64::MAX)]
                .concat();
        self.join_segments();
    }

    /// Joins segments that continue each other on one disk, as LVM does.
    pub fn join_segments(&mut self) {
        let continues = |left: &Segment, right: &Segment| {
            left.disk == right.disk && left.on_disk().end == right.at && left.end() == right.first
        };
        crate::sorted::sum_neighbours(&mut self.segments, continues, |left, right| {
            left.count += right.count
        });
    }

    /// A place on `disk` for `piece`, or for as much of its start as the largest gap holds. A place in
    /// line with the nearest segment there is best: a range that comes home then heals its segment.
    pub fn allocate(&self, piece: Segment, disk: usize) -> Option<Segment> {
        let mut neighbours: Vec<_> =
            self.segments.iter().filter(|segment| segment.disk == disk).collect();
        neighbours.sort_by_key(|segment| {
            segment
                .first
                .saturating_sub(piece.end())
                .max(piece.first.saturating_sub(segment.end()))
        });
        let mut in_line = neighbours
            .iter()
            .take(2)
            .filter_map(|segment| (segment.at + piece.first).checked_sub(segment.first));
        if let Some(at) = in_line.find(|&at| self.disks[disk].has_free(&(at..at + piece.count))) {
            return Some(Segment { disk, at, ..piece });
        }
        let gaps = self.disks[disk].free.iter();
        let length = |gap: &&Range<u64>| gap.end - gap.start;
        let gap = gaps
            .clone()
            .filter(|gap| length(gap) >= piece.count)
            .min_by_key(length)
            .or(gaps.max_by_key(length))?;
        Some(Segment {
            disk,
            at: gap.start,
            count: piece.count.min(length(&gap)),
            ..piece
        })
    }

    /// Whether `piece` can go to `disk` in line with a segment that is there.
    pub fn is_home(&self, piece: Segment, disk: usize) -> bool {
        let in_line = |place: Segment| {
            self.segments
                .iter()
                .any(|other| other.disk == disk && other.at + place.first == place.at + other.first)
        };
        self.allocate(piece, disk).is_some_and(in_line)
    }
}
