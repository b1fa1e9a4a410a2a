//! Writes `io.max`, and puts back what it found.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use blkheat_collector::host::blocks::children;
use blkheat_collector::host::processes::Process;
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_model::limits::Limits;
use blkheat_model::units::Time;

use crate::cap_journal::{self, Change};
use crate::state;

/// Limits end with a reboot, and so does this folder.
pub const STATE_FOLDER: &str = "/run/blkheat";
const LOG_BYTES: u64 = 256 << 10;

pub fn own_cgroup() -> String {
    Process::of(std::process::id().into())
        .and_then(|own| own.cgroup())
        .unwrap_or("/".into())
}

/// The top of the tree of cgroups, which must be of version 2.
pub(crate) fn unified_root() -> Result<PathBuf> {
    let tree = CgroupTree::find().filter(|tree| tree.unified);
    Ok(tree.context("capping needs cgroup v2 with the io controller; boot with systemd.unified_cgroup_hierarchy=1")?.root)
}

pub(crate) fn state_path(folder: &Path, block: &Block, extension: &str) -> PathBuf {
    folder.join(format!("guard-{}.{extension}", block.disk().number().unwrap_or_default()))
}

/// The disks that a guard has left state for.
pub fn guarded_disks(state_folder: &Path) -> Vec<Block> {
    let disk = |path: &PathBuf| {
        Block::numbered(path.file_name()?.to_str()?.strip_prefix("guard-")?.strip_suffix(".jsonl")?)
    };
    children(state_folder).iter().filter_map(disk).collect()
}

/// The guard's latest actions on a device, oldest first.
pub fn recent_actions(block: &Block, count: usize) -> Vec<String> {
    let log = std::fs::read_to_string(state_path(Path::new(STATE_FOLDER), block, "log"))
        .unwrap_or_default();
    let lines: Vec<_> = log.lines().map(str::to_owned).collect();
    lines[lines.len().saturating_sub(count)..].to_vec()
}

/// A file of a cgroup that is removed while it is open gives `ENODEV`.
fn has_gone(error: &std::io::Error) -> bool {
    error.kind() == std::io::ErrorKind::NotFound
        || error.raw_os_error() == Some(rustix::io::Errno::NODEV.raw_os_error())
}

/// Restores all limits when it is dropped.
pub struct Throttle {
    root: PathBuf,
    /// `major:minor`.
    disk: String,
    file: File,
    log: PathBuf,
    changes: BTreeMap<String, Change>,
    /// The caps that should be in force, by cgroup.
    caps: BTreeMap<String, Limits>,
}

impl Throttle {
    /// Takes over the disk, with whatever caps an earlier guard has left on it.
    pub fn open(state_folder: &Path, block: &Block) -> Result<Self> {
        let root = unified_root()?;
        let path = state_path(state_folder, block, "jsonl");
        let file =
            state::lock(&path, &format!("another guard is running on {}", block.disk().name()))?;
        let changes = cap_journal::read(&path)?;
        let disk = block.disk().number().context("the disk has no device number")?;
        Ok(Self {
            root,
            disk,
            file,
            log: state_path(state_folder, block, "log"),
            changes,
            caps: BTreeMap::new(),
        })
    }

    pub fn log(&self, action: &str) {
        let fresh = self.log.metadata().is_ok_and(|log| log.len() > LOG_BYTES);
        let line = format!(
            "{} {}\n",
            Time::now().floor(blkheat_model::units::Span::SECOND),
            blkheat_model::text::printable(action)
        );
        let log = File::options()
            .create(true)
            .write(true)
            .append(!fresh)
            .truncate(fresh)
            .open(&self.log);
        if let Err(error) = log.and_then(|mut log| log.write_all(line.as_bytes())) {
            log::warn!("cannot write {}: {error}", self.log.display());
        }
    }

    /// Sets limits, but none looser than the administrator's. With `None` it puts those back.
    /// It returns false for a cgroup that has gone.
    pub fn set(&mut self, cgroup: &str, limits: Option<Limits>) -> Result<bool> {
        ensure!(
            cgroup.len() > 1 && !cgroup.split('/').any(|part| part == ".."),
            "the root cgroup is never capped"
        );
        let folder = self.root.join(cgroup.trim_start_matches('/'));
        let path = folder.join("io.max");
        self.caps.remove(cgroup);
        let (inode, text) = match folder
            .metadata()
            .and_then(|folder| Ok((folder.ino(), std::fs::read_to_string(&path)?)))
        {
            Ok(found) => found,
            Err(error) if has_gone(&error) => {
                self.changes.remove(cgroup);
                ensure!(
                    limits.is_none() || !folder.exists(),
                    "{cgroup} has no io.max; the kernel needs CONFIG_BLK_DEV_THROTTLING"
                );
                return Ok(false);
            }
            // The cap may still be in force, so the journal keeps it.
            Err(error) => {
                return Err(error).with_context(|| format!("cannot read {}", path.display()));
            }
        };
        let now = Limits::parse(&text, &self.disk);
        let found = self
            .changes
            .get(cgroup)
            .filter(|change| change.inode == inode)
            .map_or(now, |change| change.original(now));
        let wanted = limits.map_or(found, |limits| limits.tighter(found));
        let change = Change {
            cgroup: cgroup.to_owned(),
            inode,
            found,
            written: [now, wanted],
        };
        self.changes.insert(cgroup.to_owned(), change.clone());
        if wanted != now {
            // The note comes first, so that no cap is ever in force unknown to the next run.
            state::append_line(&self.file, &change)?;
            match std::fs::write(&path, wanted.line(&self.disk)) {
                Err(_) if !folder.exists() => return Ok(false),
                result => result.with_context(|| format!("cannot write {}", path.display()))?,
            }
        }
        match limits {
            Some(limits) => {
                self.caps.insert(cgroup.to_owned(), limits);
            }
            None => {
                self.changes.remove(cgroup);
            }
        }
        if self.changes.is_empty() {
            self.file.set_len(0)?;
        }
        Ok(true)
    }

    /// Sets each cap again that is no longer in force, and returns those cgroups. systemd writes a unit's own
    /// limits back when it reloads.
    pub fn reassert(&mut self) -> Result<Vec<String>> {
        let mut renewed = Vec::new();
        for (cgroup, cap) in self.caps.clone() {
            let Ok(text) = std::fs::read_to_string(
                self.root.join(cgroup.trim_start_matches('/')).join("io.max"),
            ) else {
                continue;
            };
            let now = Limits::parse(&text, &self.disk);
            if now.tighter(cap) != now && self.set(&cgroup, Some(cap))? {
                renewed.push(cgroup);
            }
        }
        Ok(renewed)
    }

    /// Puts back all limits, and returns the cgroups that had one.
    pub fn release_all(&mut self) -> Result<Vec<String>> {
        let mut released = Vec::new();
        let mut failure = Ok(());
        for cgroup in self.changes.keys().cloned().collect::<Vec<_>>() {
            match self.set(&cgroup, None) {
                Ok(exists) => released.extend(exists.then_some(cgroup)),
                Err(error) => failure = Err(error),
            }
        }
        failure?;
        self.file.set_len(0)?;
        for cgroup in released.iter() {
            self.log(&format!("released {cgroup}: its earlier limits are back"));
        }
        Ok(released)
    }
}

impl Drop for Throttle {
    fn drop(&mut self) {
        if let Err(error) = self.release_all() {
            log::error!("{error:#}; run `blkheat guard --release` to try again");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_whose_file_cannot_be_read_stays_in_the_journal_until_it_is_released() {
        let folder = tempfile::tempdir().unwrap();
        let [journal, limits] = ["journal", "job/io.max"].map(|name| folder.path().join(name));
        std::fs::create_dir(folder.path().join("job")).unwrap();
        std::fs::write(&limits, "8:0 wiops=77").unwrap();
        let mut throttle = Throttle {
            root: folder.path().to_owned(),
            disk: "8:0".into(),
            file: state::lock(&journal, "it is in use").unwrap(),
            log: folder.path().join("log"),
            changes: BTreeMap::new(),
            caps: BTreeMap::new(),
        };
        throttle.set("/job", Some([1000; 4].into())).unwrap();
        let capped = std::fs::read(&limits).unwrap();

        std::fs::write(&limits, b"\xff is no text").unwrap();
        assert!(throttle.release_all().is_err());
        assert!(cap_journal::read(&journal).unwrap().contains_key("/job"));

        std::fs::write(&limits, capped).unwrap();
        assert_eq!(throttle.release_all().unwrap(), ["/job"]);
        assert_eq!(
            std::fs::read_to_string(limits).unwrap(),
            "8:0 rbps=max wbps=max riops=max wiops=77"
        );
        assert!(cap_journal::read(&journal).unwrap().is_empty());
    }
}
