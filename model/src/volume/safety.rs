//! The moves that LVM would make, and that would do harm.

use super::{Segment, Volume};
use crate::units::Bytes;

impl Volume {
    /// The volume's logical block size, which the kernel makes the largest of the disks that it lies on.
    pub fn sector_size(&self) -> Bytes {
        let sizes = self.segments.iter().map(|segment| self.disks[segment.disk].sector_size);
        sizes.max().unwrap_or_default()
    }

    /// Refuses a disk whose sectors are larger than the volume's, or on which its data would lose its encryption or
    /// its redundancy.
    pub fn check_may_hold(&self, disk: usize) -> anyhow::Result<()> {
        let disk = &self.disks[disk];
        anyhow::ensure!(
            disk.sector_size <= self.sector_size(),
            "{} has sectors of {} bytes and {} has sectors of {}; a move there would change the volume's sectors \
         while it is in use, which breaks its filesystem, so use a disk with the same sector size",
            disk.name,
            disk.sector_size.0,
            self.name,
            self.sector_size().0
        );
        anyhow::ensure!(
            disk.is_encrypted
                || self.segments.iter().any(|segment| !self.disks[segment.disk].is_encrypted),
            "{} lies on encrypted disks and {} is not encrypted; a move there would store its data in the clear, so encrypt that disk first",
            self.name,
            disk.name
        );
        anyhow::ensure!(
            disk.is_redundant
                || self.segments.iter().any(|segment| !self.disks[segment.disk].is_redundant),
            "{} lies on a redundant array and {} is none; after a move there, the loss of one disk would lose the volume, so make the fast tier an md mirror of two SSDs",
            self.name,
            disk.name
        );
        Ok(())
    }

    /// Refuses a move to `target` that would change the volume's sector size. Smaller sectors break a partition
    /// table inside the volume, so only an undo, which brings back the earlier size, may lower it.
    pub fn check_move(&self, target: Segment, is_undo: bool) -> anyhow::Result<()> {
        // An undo may go back to a disk that is not encrypted or redundant, where the data was before.
        if !is_undo || self.disks[target.disk].sector_size > self.sector_size() {
            self.check_may_hold(target.disk)?;
        }
        if is_undo || self.disks[target.disk].sector_size == self.sector_size() {
            return Ok(());
        }
        let mut after = self.clone();
        after.relocate(target);
        anyhow::ensure!(
            after.sector_size() == self.sector_size(),
            "the move would take the last of {} off its disks with sectors of {} bytes, and so change its sector size; leave a part of it there",
            self.name,
            self.sector_size().0
        );
        Ok(())
    }
}
