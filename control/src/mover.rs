//! The one way in which blkheat moves data. [`crate::lvm::LogicalVolume`] is behind it.

use anyhow::{Result, ensure};
use blkheat_model::volume::{Segment, Step, Volume};

/// A volume whose stretches can be moved between disks while it is in use.
pub trait Mover: Send {
    /// What names the volume across reboots and renames.
    fn identity(&self) -> &str;

    /// Where everything lies now. It fails, with the reason, for a volume that cannot be moved safely.
    fn layout(&self) -> Result<Layout>;

    /// Makes one move, or finishes it if it is under way, and returns when it has ended. The data must stay
    /// whole if this is interrupted at any point.
    fn carry_out(&self, step: &Step, volume: &Volume) -> Result<()>;
}

/// A volume, and any `pvmove` that is under way in its group.
pub struct Layout {
    /// While a move of its own is under way, it lacks the moving stretch.
    pub volume: Volume,
    /// The stretches of disks that such a move holds, at both its ends.
    pub moving: Vec<Segment>,
}

impl Layout {
    /// The volume, unless something is being moved.
    pub fn settled(self) -> Result<Volume> {
        ensure!(
            self.moving.is_empty(),
            "a pvmove is under way in the group of {}; it is left alone, so try again when it has ended",
            self.volume.name
        );
        Ok(self.volume)
    }
}
