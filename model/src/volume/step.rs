//! One move, as LVM takes it and as people read it.

use serde::{Deserialize, Serialize};

use super::{Segment, Volume};
use crate::units::Bytes;

/// One move of a stretch of a volume to another place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub from: Segment,
    pub to: Segment,
    pub reason: String,
}

impl Step {
    const UNDO: &str = "undo";

    pub fn is_undo(&self) -> bool {
        self.reason == Self::UNDO
    }

    /// The step that takes this one back.
    pub fn reversed(&self) -> Self {
        Self {
            from: self.to,
            to: self.from,
            reason: Self::UNDO.to_owned(),
        }
    }

    pub fn in_bytes(&self, volume: &Volume) -> PlannedMove {
        PlannedMove {
            offset: volume.offset_of(self.to.first),
            length: volume.unit.times(self.to.count),
            from: Some(volume.disks[self.from.disk].name.clone()),
            to: volume.disks[self.to.disk].name.clone(),
            reason: self.reason.clone(),
        }
    }
}

/// A move as people read it: bytes of the device, and the name of a tier or a disk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlannedMove {
    pub offset: Bytes,
    pub length: Bytes,
    pub from: Option<String>,
    pub to: String,
    pub reason: String,
}

impl std::fmt::Display for PlannedMove {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let from = self.from.as_ref().map(|from| format!(" from {from}")).unwrap_or_default();
        write!(
            formatter,
            "{} at {}{from} to {} ({})",
            self.length,
            self.offset.as_offset(),
            self.to,
            self.reason
        )
    }
}
