//! The mount table.

use std::path::{Path, PathBuf};

use blkheat_model::text::unescape;

use super::Block;

pub(super) const OWN_TABLE: &str = "/proc/self/mountinfo";

#[derive(Debug, PartialEq)]
pub struct Mount {
    /// `major:minor`.
    pub device: String,
    /// The folder of the file system that is mounted: not `/` for a bind mount.
    pub root: String,
    pub point: PathBuf,
    pub kind: String,
    pub source: String,
    pub options: String,
}

pub(super) fn parse(line: &str) -> Option<Mount> {
    let (mount, file_system) = line.split_once(" - ")?;
    let decode = |field: &str| unescape(field, "\\", 3, 8);
    let mut mount = mount.split(' ').skip(2).map(decode);
    let mut file_system = file_system.split(' ').map(decode);
    Some(Mount {
        device: mount.next()?,
        root: mount.next()?,
        point: mount.next()?.into(),
        kind: file_system.next()?,
        source: file_system.next()?,
        options: file_system.next()?,
    })
}

pub fn all() -> Vec<Mount> {
    listed_in(OWN_TABLE)
}

pub(super) fn listed_in(table: &str) -> Vec<Mount> {
    let table = std::fs::read(table).unwrap_or_default();
    String::from_utf8_lossy(&table).lines().filter_map(parse).collect()
}

/// The device that a folder's file system was mounted from. Btrfs reports a made-up device number.
pub(super) fn device_under(folder: &Path) -> Option<Block> {
    let folder = folder.canonicalize().ok()?;
    let mounts = all().into_iter().filter(|mount| folder.starts_with(&mount.point));
    let source = mounts.max_by_key(|mount| mount.point.as_os_str().len())?.source;
    (source.starts_with("/dev/") && !Path::new(&source).is_dir())
        .then(|| Block::find(&source).ok())?
}

#[cfg(test)]
mod tests {
    #[test]
    fn fields_are_unescaped() {
        let mount =
            super::parse("36 35 98:0 / /mnt/my\\040disk rw shared:1 - ext4 /dev/sda1 rw,discard")
                .unwrap();
        assert_eq!(
            (&*mount.device, mount.point.to_str(), &*mount.kind),
            ("98:0", Some("/mnt/my disk"), "ext4")
        );
        assert_eq!(super::parse("36 35 - ext4"), None);
    }
}
