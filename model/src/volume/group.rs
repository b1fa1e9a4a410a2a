//! Several volumes of one group as a single one, so that they compete for the same disks by the same rules.

use super::{Segment, Step, Striping, Volume};
use crate::units::{Bytes, Extent};

/// Each volume gets about so much of the joint address space, and so keeps its place when another grows.
const ROOM: Bytes = Bytes(1 << 50);

#[derive(Clone, Copy)]
pub struct Group {
    unit: Bytes,
    extent: Bytes,
}

impl Group {
    /// `extent` is a whole multiple of LVM's `unit`.
    pub fn new(unit: Bytes, extent: Bytes) -> Self {
        Self { unit, extent }
    }

    fn extents_a_volume(self) -> u64 {
        ROOM.0.div_ceil(self.extent.0)
    }

    fn units_a_volume(self) -> u64 {
        self.extents_a_volume() * (self.extent.0 / self.unit.0)
    }

    /// Where an extent of the volume at `position` lies in the joint one.
    pub fn extent_of(self, position: usize, extent: Extent) -> Extent {
        Extent(position as u64 * self.extents_a_volume() + extent.0)
    }

    /// The volumes, each with its position, in rising order. They must all list the same disks.
    pub fn joined<'a>(
        self,
        volumes: impl IntoIterator<Item = (usize, &'a Volume)>,
    ) -> Option<Volume> {
        let mut joint: Option<Volume> = None;
        for (position, volume) in volumes {
            let base = position as u64 * self.units_a_volume();
            let joint = joint.get_or_insert_with(|| Volume {
                segments: Vec::new(),
                stripings: Vec::new(),
                ..volume.clone()
            });
            joint.segments.extend(
                volume
                    .segments
                    .iter()
                    .map(|&segment| Segment { first: base + segment.first, ..segment }),
            );
            joint.stripings.extend(
                volume
                    .stripings
                    .iter()
                    .map(|&part| Striping { first: base + part.first, ..part }),
            );
        }
        joint
    }

    /// A step of the joint volume, as one of the volume at the returned position.
    pub fn own_step(self, step: &Step) -> (usize, Step) {
        let own = |segment: Segment| Segment {
            first: segment.first % self.units_a_volume(),
            ..segment
        };
        let position = (step.to.first / self.units_a_volume()) as usize;
        (
            position,
            Step {
                from: own(step.from),
                to: own(step.to),
                reason: step.reason.clone(),
            },
        )
    }
}
