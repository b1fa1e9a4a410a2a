//! What lies at an offset: the partition, the logical volume, the mount point, and the files.

use std::ops::Range;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use anyhow::{Result, ensure};
use blkheat_model::units::{Bytes, Sectors};
use rustix::fs::OFlags;
use serde::Serialize;

use super::Block;
use super::mounts::{self, Mount};

/// A stretch of the watched device that lies in one piece on some device above it.
#[derive(Clone, Debug)]
struct Region {
    range: Range<Bytes>,
    /// Where the stretch starts on the device above.
    inner: Bytes,
    /// From the lowest layer up.
    names: Vec<String>,
    /// The mount point and the kind of file system.
    mount: Option<(PathBuf, String)>,
}

impl Region {
    /// The part of this region that holds `length` bytes at `offset` of its device, which are at `inner` of `name`.
    fn narrowed(&self, offset: Bytes, length: Bytes, inner: Bytes, name: String) -> Option<Self> {
        let start = offset.max(self.inner);
        let end = (offset + length).min(self.inner + (self.range.end - self.range.start));
        let range = self.range.start + (start - self.inner)..self.range.start + (end - self.inner);
        (start < end).then(|| Self {
            range,
            inner: inner + (start - offset),
            names: [&self.names[..], &[name]].concat(),
            mount: None,
        })
    }

    fn overlap(&self, range: &Range<Bytes>) -> Option<Range<Bytes>> {
        let start = range.start.max(self.range.start);
        let end = range.end.min(self.range.end);
        (start < end)
            .then(|| self.inner + (start - self.range.start)..self.inner + (end - self.range.start))
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct FileShare {
    pub path: String,
    /// Of the file, within the range.
    pub bytes: Bytes,
}

/// Lets another thread follow a search for files, and stop it.
#[derive(Debug, Default)]
pub struct Search {
    pub cancelled: AtomicBool,
    pub files_seen: AtomicU64,
    pub unreadable: AtomicU64,
}

/// A map of one device: which partition, volume and filesystem lies at each offset.
#[derive(Clone, Debug, Default)]
pub struct Locator {
    /// Inner layers come after the ones that they lie on.
    regions: Vec<Region>,
}

impl Locator {
    pub fn of(block: &Block) -> Self {
        let mut locator = Self::default();
        let names = label(block).into_iter().collect();
        locator.descend(
            block,
            Region {
                range: Bytes(0)..Bytes(u64::MAX),
                inner: Bytes(0),
                names,
                mount: None,
            },
            &mounts::all(),
        );
        locator
    }

    /// Adds a region, and then everything that is built on it.
    fn descend(&mut self, block: &Block, mut region: Region, mounts: &[Mount]) {
        let number = block.number().unwrap_or_default();
        let mount = mounts
            .iter()
            .filter(|mount| mount.device == number)
            .min_by_key(|mount| mount.root.len());
        region.mount = mount.map(|mount| (mount.point.clone(), mount.kind.clone()));
        self.regions.push(region.clone());
        for partition in block.partitions() {
            let Some((Some(start), length)) =
                partition.geometry().map(|geometry| (geometry.start, geometry.capacity))
            else {
                continue;
            };
            if let Some(part) = region.narrowed(
                start.bytes(),
                length,
                Bytes(0),
                label(&partition).unwrap_or_default(),
            ) {
                self.descend(&partition, part, mounts);
            }
        }
        for holder in block.holders() {
            let parts = mapped_stretches(&holder, &number).into_iter();
            for part in parts.filter_map(|MappedStretch { offset, length, inner }| {
                region.narrowed(offset, length, inner, label(&holder).unwrap_or_default())
            }) {
                self.descend(&holder, part, mounts);
            }
        }
    }

    /// The deepest layers that hold most of the range.
    fn region_of(&self, range: Range<Bytes>) -> Option<&Region> {
        let covered = |region: &&Region| {
            region
                .overlap(&range)
                .map(|overlap| (region.names.len(), overlap.end - overlap.start))
        };
        self.regions
            .iter()
            .filter(|region| covered(region).is_some())
            .max_by_key(covered)
    }

    /// `partition sda2, volume vg-data, mounted on /srv`, or `the filesystem on /srv`. Both can follow "in".
    pub fn describe(&self, range: Range<Bytes>) -> Option<String> {
        let region = self.region_of(range)?;
        let point = region.mount.as_ref().map(|(point, _)| point.display());
        match (region.names.join(", "), point) {
            (names, None) => Some(names).filter(|names| !names.is_empty()),
            (names, Some(point)) if names.is_empty() => Some(format!("the filesystem on {point}")),
            (names, Some(point)) => Some(format!("{names}, mounted on {point}")),
        }
    }

    /// The innermost volume or partition alone, for a label.
    pub fn label(&self, range: Range<Bytes>) -> Option<&str> {
        self.region_of(range)?.names.last().map(String::as_str)
    }

    /// For each range, the files with the most bytes in it. This walks whole file systems.
    pub fn largest_files(
        &self,
        ranges: &[Range<Bytes>],
        count: usize,
        search: &Search,
    ) -> Result<Vec<Vec<FileShare>>> {
        let mut found = vec![Vec::new(); ranges.len()];
        let touched = self
            .regions
            .iter()
            .filter(|region| ranges.iter().any(|range| region.overlap(range).is_some()));
        let mounts: std::collections::BTreeSet<_> =
            touched.filter_map(|region| region.mount.as_ref()).collect();
        ensure!(!mounts.is_empty(), "no file system is known to be mounted there");
        for mount @ (point, kind) in mounts {
            ensure!(
                ["ext2", "ext3", "ext4", "xfs"].contains(&&**kind),
                "files can be named on ext4 and XFS, and {} is {kind}",
                point.display()
            );
            let regions = self.regions.iter().filter(|region| region.mount.as_ref() == Some(mount));
            let inner: Vec<Vec<_>> = ranges
                .iter()
                .map(|range| regions.clone().filter_map(|region| region.overlap(range)).collect())
                .collect();
            walk(point, search, |path, extents| {
                for (files, wanted) in found.iter_mut().zip(&inner) {
                    let shared = |extent: &Range<Bytes>| {
                        wanted
                            .iter()
                            .map(|range| range.end.min(extent.end) - range.start.max(extent.start))
                            .sum::<Bytes>()
                    };
                    let bytes: Bytes = extents.iter().map(shared).sum();
                    if bytes.0 > 0 {
                        files.insert(
                            files.partition_point(|file: &FileShare| file.bytes >= bytes),
                            FileShare { path: path.display().to_string(), bytes },
                        );
                        files.truncate(count);
                    }
                }
            })?;
        }
        Ok(found)
    }
}

fn label(block: &Block) -> Option<String> {
    match block.text("dm/name") {
        Some(name) => Some(format!("volume {name}")),
        None => (block.disk() != *block).then(|| format!("partition {}", block.name())),
    }
}

/// A stretch of a mapped device that lies in one piece on the device below.
struct MappedStretch {
    /// Where it starts on the device below.
    offset: Bytes,
    length: Bytes,
    /// Where it starts in the mapped device.
    inner: Bytes,
}

/// The linear and encrypted stretches of `holder` on the device `below`. Device-mapper shows its tables to root alone.
fn mapped_stretches(holder: &Block, below: &str) -> Vec<MappedStretch> {
    let table = holder
        .text("dm/name")
        .and_then(|name| super::system_tool("dmsetup")?.args(["table", "--", &name]).output().ok());
    let stretch = |line: &str| {
        let words: Vec<_> = line.split(' ').collect();
        let device = words
            .iter()
            .position(|word| *word == below)
            .filter(|_| matches!(words.get(2), Some(&"linear" | &"crypt")))?;
        let bytes = |word: usize| Some(Sectors(words.get(word)?.parse().ok()?).bytes());
        Some(MappedStretch {
            offset: bytes(device + 1)?,
            length: bytes(1)?,
            inner: bytes(0)?,
        })
    };
    table.map_or_else(Vec::new, |output| {
        String::from_utf8_lossy(&output.stdout).lines().filter_map(stretch).collect()
    })
}

/// Visits each regular file of one file system, with its places on the device.
fn walk(top: &Path, search: &Search, mut visit: impl FnMut(&Path, &[Range<Bytes>])) -> Result<()> {
    let device = top.metadata()?.dev();
    let mut folders = vec![top.to_owned()];
    let missed = |_: &std::io::Error| _ = search.unreadable.fetch_add(1, Relaxed);
    while let Some(folder) = folders.pop() {
        for entry in std::fs::read_dir(folder).inspect_err(missed).into_iter().flatten().flatten() {
            ensure!(!search.cancelled.load(Relaxed), "the search was cancelled");
            let Some(found) = entry.metadata().ok().filter(|found| found.dev() == device) else {
                continue;
            };
            if found.is_dir() {
                folders.push(entry.path());
            } else if found.is_file() && found.blocks() > 0 {
                search.files_seen.fetch_add(1, Relaxed);
                let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32;
                let Ok(file) = std::fs::File::options()
                    .read(true)
                    .custom_flags(flags)
                    .open(entry.path())
                    .inspect_err(missed)
                else {
                    continue;
                };
                let placed = fiemap::Fiemap::new(file)
                    .map_while(Result::ok)
                    .filter(|extent| !extent.fe_flags.contains(fiemap::FiemapExtentFlags::UNKNOWN));
                visit(
                    &entry.path(),
                    &placed
                        .map(|extent| {
                            Bytes(extent.fe_physical)
                                ..Bytes(extent.fe_physical) + Bytes(extent.fe_length)
                        })
                        .collect::<Vec<_>>(),
                );
            }
        }
    }
    Ok(())
}
