//! Tells the members of ZFS pools. ZFS issues its requests from threads of its own, and from a cache of its own.

use super::Block;

impl Block {
    /// By what udev has found on it, or by the name that ZFS gives its partition on a whole disk.
    fn is_zfs_member(&self) -> bool {
        let has_line = |text: Option<String>, start: &str| {
            text.is_some_and(|text| text.lines().any(|line| line.starts_with(start)))
        };
        let of_udev = self
            .number()
            .and_then(|number| std::fs::read_to_string(format!("/run/udev/data/b{number}")).ok());
        has_line(of_udev, "E:ID_FS_TYPE=zfs_member")
            || has_line(self.text("uevent"), "PARTNAME=zfs-")
    }

    /// Whether ZFS has all of it, or most.
    pub fn belongs_to_zfs(&self) -> bool {
        let size = |block: &Self| block.number_in("size").unwrap_or(0);
        let members = self.partitions().into_iter().filter(Self::is_zfs_member);
        self.is_zfs_member() || 2 * members.map(|member| size(&member)).sum::<u64>() > size(self)
    }

    pub fn zfs_caveat(&self) -> Option<String> {
        self.belongs_to_zfs().then(|| {
            format!(
                "{} belongs to ZFS, which issues requests from its own threads, so files, processes and tenants cannot be told there; `zpool iostat -vl` shows the pool's view",
                self.name()
            )
        })
    }
}
