//! Turns a path within a filesystem into the path that the host sees.

use std::fs::File;

use rustc_hash::FxHashMap;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::Block;
use super::mounts::{self, Mount};

/// The host's table comes first. It differs from our own if blkheat runs in a container or a sandbox.
const TABLES: [&str; 2] = ["/proc/1/mountinfo", mounts::OWN_TABLE];

/// One place where a folder of a filesystem is mounted. Neither path ends in a slash.
#[derive(Clone, PartialEq)]
pub(crate) struct MountPoint {
    root: String,
    pub point: String,
    pub kind: String,
    pub source: String,
    /// Whether the filesystem discards what is deleted.
    pub discards: bool,
}

pub(crate) struct Located {
    pub path: String,
    /// Whether the path leads to the file for this process too.
    pub is_reachable: bool,
}

pub(crate) struct MountPoints {
    tables: Vec<File>,
    /// By the filesystem's device number. An unmounted one stays, since its last writes may yet be reported.
    places: FxHashMap<String, Vec<MountPoint>>,
    own_places: FxHashMap<String, Vec<MountPoint>>,
}

/// As the mount table writes it.
pub(crate) fn device_number(filesystem: u32) -> String {
    format!("{}:{}", filesystem >> 20, filesystem & 0xf_ffff)
}

fn by_device(mut mounts: Vec<Mount>) -> FxHashMap<String, Vec<MountPoint>> {
    // A mount of the whole filesystem is better than a bind mount of a part.
    mounts.sort_by_key(|mount| mount.root.len());
    let mut places = FxHashMap::<_, Vec<_>>::default();
    for mount in mounts {
        let point = mount.point.to_string_lossy().trim_end_matches('/').to_owned();
        places.entry(mount.device).or_default().push(MountPoint {
            root: mount.root.trim_end_matches('/').to_owned(),
            point,
            kind: mount.kind,
            source: mount.source,
            discards: mount
                .options
                .split(',')
                .any(|option| option.split('=').next() == Some("discard")),
        });
    }
    places
}

impl MountPoints {
    pub fn new() -> Self {
        let tables = TABLES.iter().filter_map(|path| File::open(path).ok()).collect();
        let mut points = Self {
            tables,
            places: FxHashMap::default(),
            own_places: FxHashMap::default(),
        };
        points.read();
        points
    }

    fn read(&mut self) {
        self.own_places = by_device(mounts::all());
        self.places.extend(self.own_places.clone());
        self.places.extend(by_device(mounts::listed_in(TABLES[0])));
    }

    /// Reads the tables again if the kernel says that they have changed.
    pub fn refresh(&mut self) {
        let mut tables: Vec<_> =
            self.tables.iter().map(|table| PollFd::new(table, PollFlags::PRI)).collect();
        if poll(&mut tables, Some(&Timespec::default())).is_ok_and(|changed| changed > 0) {
            self.read();
        }
    }

    /// A path that no mount leads to starts with its filesystem's device number, as in `[253:3]/data`.
    pub fn locate(&self, filesystem: u32, path: &str) -> Located {
        let device = device_number(filesystem);
        let places = self.places.get(&device).map_or(&[][..], Vec::as_slice);
        for place in places {
            if let Some(rest) = path
                .strip_prefix(&place.root)
                .filter(|rest| rest.is_empty() || rest.starts_with('/'))
            {
                let is_reachable =
                    self.own_places.get(&device).is_some_and(|own| own.contains(place));
                return Located {
                    path: format!("{}{rest}", place.point),
                    is_reachable,
                };
            }
        }
        match places.first() {
            Some(place) if path.starts_with("/(inode ") || path.starts_with("/…/") => Located {
                path: format!("{}{path}", place.point),
                is_reachable: false,
            },
            _ => Located {
                path: format!("[{device}]{path}"),
                is_reachable: false,
            },
        }
    }

    /// The mount that shows most of a filesystem.
    pub fn widest(&self, filesystem: u32) -> Option<&MountPoint> {
        self.places.get(&device_number(filesystem))?.first()
    }

    /// A mount of the filesystem on a device. Btrfs has a made-up number, and names its device as its source.
    pub fn on(&self, block: &Block) -> Option<&MountPoint> {
        let by_number = block.number().and_then(|number| self.own_places.get(&number)?.first());
        by_number.or_else(|| {
            let name = format!("/{}", block.name());
            let mut widest = self.own_places.values().filter_map(|places| places.first());
            widest.find(|place| place.kind == "btrfs" && place.source.ends_with(&name))
        })
    }

    /// Whether this process still sees the filesystem.
    pub fn is_mounted(&self, filesystem: u32) -> bool {
        self.own_places.contains_key(&device_number(filesystem))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_goes_through_the_widest_mount_that_holds_it() {
        let table = [
            "1 0 0:31 /@home /home rw - btrfs a rw",
            "2 0 8:1 /data /bound rw - ext4 b rw",
            "3 0 8:1 / / rw - ext4 b rw",
        ];
        let places = by_device(table.into_iter().filter_map(mounts::parse).collect());
        let points = MountPoints {
            tables: Vec::new(),
            own_places: places.clone(),
            places,
        };
        let located = |filesystem, path| points.locate(filesystem, path).path;
        assert_eq!(located(8 << 20 | 1, "/data/table"), "/data/table");
        assert_eq!(located(31, "/@home/notes"), "/home/notes");
        assert_eq!(located(31, "/@homework/notes"), "[0:31]/@homework/notes");
        assert_eq!(located(31, "/(inode 7)"), "/home/(inode 7)");
    }
}
