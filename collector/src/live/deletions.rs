//! Notices that a file which was busy has been deleted, without causing any I/O.
//!
//! The probe sees a deletion only if the file is read or written afterwards. So the paths of the heaviest
//! files are looked up now and then, in the kernel's cache alone.

use std::cmp::Reverse;
use std::sync::Arc;

use blkheat_model::epoch::{FileLoad, FileName};
use rustc_hash::FxHashMap;
use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, openat2};
use rustix::io::Errno;

use crate::host::mount_points::MountPoints;

const MOST_FILES: usize = 256;
/// A file that has been idle for so many ticks is let go.
const PATIENCE: u32 = 86_400;

struct Suspect {
    name: FileName,
    tenant: Option<Arc<str>>,
    filesystem: u32,
    met: u64,
    bytes: u64,
    idle_ticks: u32,
}

/// The files of one device that are looked after.
#[derive(Default)]
pub(super) struct Deletions {
    by_path: FxHashMap<Arc<str>, Suspect>,
    gone: Vec<FileLoad>,
}

impl Suspect {
    fn as_deleted(&self) -> FileLoad {
        FileLoad {
            name: self.name.clone(),
            tenant: self.tenant.clone(),
            deleted: true,
            ..FileLoad::default()
        }
    }

    /// Where the cache cannot tell, the file counts as still there.
    fn has_left(&self, path: &str) -> bool {
        let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        match openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED) {
            Ok(found) => {
                rustix::fs::fstat(&found).is_ok_and(|status| status.st_ino != self.name.inode)
            }
            Err(error) => error == Errno::NOENT,
        }
    }
}

impl Deletions {
    /// Of two files with one path, the one that the probe `met` later has replaced the other.
    pub fn saw(&mut self, load: &FileLoad, filesystem: u32, met: u64) {
        let Some(path) = load.name.path.clone().filter(|_| !load.deleted) else {
            return;
        };
        let mut suspect = Suspect {
            name: load.name.clone(),
            tenant: load.tenant.clone(),
            filesystem,
            met,
            bytes: load.both().bytes,
            idle_ticks: 0,
        };
        match self.by_path.get(&path) {
            Some(known) if known.name == load.name => suspect.bytes += known.bytes,
            Some(known) if known.met > met => return self.gone.push(suspect.as_deleted()),
            Some(replaced) => self.gone.push(replaced.as_deleted()),
            None => {}
        }
        self.by_path.insert(path, suspect);
        if self.by_path.len() > 4 * MOST_FILES {
            self.keep_heaviest();
        }
    }

    /// A file's weight fades while it is idle, so that old giants make room.
    fn keep_heaviest(&mut self) {
        let mut suspects: Vec<_> = self.by_path.drain().collect();
        suspects.sort_unstable_by_key(|(_, suspect)| {
            Reverse(suspect.bytes / u64::from(1 + suspect.idle_ticks / 60))
        });
        self.by_path.extend(suspects.into_iter().take(MOST_FILES));
    }

    /// A load for each file that has gone. A file is looked up ever more rarely, down to once a minute.
    pub fn next_tick(&mut self, mounts: &MountPoints, is_last: bool) -> Vec<FileLoad> {
        if self.by_path.len() > MOST_FILES {
            self.keep_heaviest();
        }
        self.by_path.retain(|path, suspect| {
            let idle = suspect.idle_ticks;
            suspect.idle_ticks += 1;
            let is_due = is_last || idle.is_power_of_two() || idle % 60 == 59;
            if is_due && !mounts.is_mounted(suspect.filesystem) {
                return false;
            }
            let has_left = is_due && suspect.has_left(path);
            self.gone.extend(has_left.then(|| suspect.as_deleted()));
            !has_left && idle < PATIENCE
        });
        std::mem::take(&mut self.gone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_earlier_file_of_a_path_is_the_deleted_one_in_whichever_order_they_come() {
        for order in [[1, 2], [2, 1]] {
            let mut deletions = Deletions::default();
            for generation in order {
                let name = FileName { inode: 7, generation, ..FileName::file("/backup") };
                deletions.saw(&FileLoad { name, ..FileLoad::default() }, 0, generation.into());
            }
            let gone: Vec<_> = deletions.gone.iter().map(|load| load.name.generation).collect();
            assert_eq!(gone, [1]);
        }
    }
}
