//! Makes an import whole or absent, over all its days and hosts.
//!
//! While an import writes, a folder under `.blkheat` marks it, and the ids of all its segments begin with the
//! marker's number. Readers pass over those segments. Removing the marker is the one step that makes the
//! import appear, and the next import deletes the segments of a marker that nobody holds.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Result;
use blkheat_model::units::Time;

use crate::files::{make_folder, remove_if_there, sync_folder};
use crate::folder::HostFolder;
use crate::layout::{COMMITTED, HostPath, STATE, Segment, names_in};
use crate::removal;
use crate::steps::step_done;
use crate::tables::Table;

const MARKER: &str = "importing-";
/// The low bits of an id tell the hosts of one import apart.
const HOST_BITS: u32 = 20;

fn path_of_marker(root: &Path, number: u64) -> PathBuf {
    root.join(STATE).join(format!("{MARKER}{number:x}"))
}

fn markers(root: &Path) -> Result<Vec<u64>> {
    let names = names_in(&root.join(STATE))?;
    let digits = names.iter().filter_map(|name| name.strip_prefix(MARKER));
    Ok(digits.flat_map(|digits| u64::from_str_radix(digits, 16)).collect())
}

fn import_of(segment: Segment) -> u64 {
    segment.id >> HOST_BITS
}

/// An import's marker, locked for as long as this lives.
pub(crate) struct Marker {
    root: PathBuf,
    number: u64,
    _lock: File,
}

impl Marker {
    pub fn create(root: &Path) -> Result<Self> {
        let number = fastrand::u64(..) >> HOST_BITS;
        let path = path_of_marker(root, number);
        make_folder(&path)?;
        let lock = File::open(&path)?;
        lock.lock()?;
        anyhow::ensure!(path.exists(), "another import began at the same instant; run again");
        step_done();
        Ok(Self { root: root.to_owned(), number, _lock: lock })
    }

    /// `None` while its import is running.
    fn take_over(root: &Path, number: u64) -> Option<Self> {
        let path = path_of_marker(root, number);
        let lock = File::open(&path).ok()?;
        lock.try_lock().ok()?;
        // Its import may have finished just before it let go of the lock.
        path.exists().then(|| Self { root: root.to_owned(), number, _lock: lock })
    }

    pub fn segment(&self, host_number: usize, start: Time) -> Segment {
        Segment {
            id: self.number << HOST_BITS | host_number as u64,
            ..Segment::new(start)
        }
    }

    /// Whatever is left of the import's segments counts from now on.
    pub fn remove(self) -> Result<()> {
        std::fs::remove_dir(path_of_marker(&self.root, self.number))?;
        step_done();
        Ok(sync_folder(&self.root.join(STATE))?)
    }

    /// Deletes all that the import has written.
    pub fn roll_back(self) -> Result<()> {
        for host in HostPath::all(&self.root)? {
            for file in host.waiting_in(COMMITTED)? {
                if import_of(file.segment) == self.number {
                    remove_if_there(&file.path)?;
                }
            }
            for segment in host.segments(Table::ALL, |_| {})? {
                if import_of(segment) == self.number {
                    removal::delete(&host, segment)?;
                }
            }
        }
        // The deletions must be on the disk before the marker has gone from it.
        rustix::fs::syncfs(File::open(&self.root)?)?;
        self.remove()
    }
}

/// Undoes the imports that were killed. One of an earlier release has no marker, and is finished instead.
pub(crate) fn clear_up(root: &Path) -> Result<()> {
    for number in markers(root)? {
        if let Some(marker) = Marker::take_over(root, number) {
            log::info!("removing what an interrupted import has left in {}", root.display());
            marker.roll_back()?;
        }
    }
    for host in HostPath::all(root)? {
        if has_unmarked_import(&host, &markers(root)?)? {
            HostFolder::lock(root, &host.host)?;
        }
    }
    Ok(())
}

fn has_unmarked_import(host: &HostPath, marked: &[u64]) -> Result<bool> {
    Ok(host.waiting_in(COMMITTED)?.iter().any(|file| {
        !marked.contains(&import_of(file.segment))
            && !host.journal(file.segment).exists()
            && file.path.exists()
    }))
}

/// The segments that `list` finds, less those of any import that was under way meanwhile.
pub(crate) fn without_imports_under_way(
    host: &HostPath,
    list: impl FnOnce() -> Result<Vec<Segment>>,
) -> Result<Vec<Segment>> {
    let mut marked = markers(&host.root)?;
    let mut segments = list()?;
    marked.extend(markers(&host.root)?);
    let root = host.root.display();
    if !marked.is_empty() {
        log::warn!(
            "an import into {root} has not finished, and is left out; if it is not running, run it again"
        );
    }
    if has_unmarked_import(host, &marked)? {
        log::warn!("an import into {root} was interrupted, so some of it is missing; run it again");
    }
    segments.retain(|&segment| !marked.contains(&import_of(segment)));
    Ok(segments)
}
