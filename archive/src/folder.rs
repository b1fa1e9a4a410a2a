//! The right to write one host's share of an archive, and the steps that make a write atomic.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use blkheat_model::remedy::WithRemedy;
use rustix::fs::{Access, AtFlags, CWD};

use crate::columnar::TableReader;
use crate::damage::skip_damage;
use crate::files::{make_folder, move_durably, open_private, sync_folder};
use crate::layout::{COMMITTED, HostPath, STAGED, Segment};
use crate::steps::step_done;
use crate::tables::Table;

/// Fails, with the cure, unless `folder` can be written or made.
pub fn check_writable(folder: &Path) -> Result<()> {
    let absolute = std::path::absolute(folder).context("--out needs the name of a folder")?;
    let existing = absolute.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(&absolute);
    let try_writing = || {
        ensure!(existing.is_dir(), "{} is not a folder", existing.display());
        rustix::fs::accessat(CWD, existing, Access::WRITE_OK | Access::EXEC_OK, AtFlags::EACCESS)?;
        // Some file systems, /proc among them, refuse even root.
        ensure!(
            existing == absolute || tempfile::tempdir_in(existing).is_ok(),
            "no folder can be made there"
        );
        Ok(())
    };
    explain(try_writing(), folder)
}

fn explain<T>(result: Result<T>, folder: &Path) -> Result<T> {
    result
        .with_context(|| format!("cannot write to {}", folder.display()))
        .with_remedy("give --out a folder that you may write to")
}

/// Under sudo a new archive goes to the caller's group, so that the caller can read it without root.
fn make_root(root: &Path) -> std::io::Result<()> {
    if root.exists() {
        return Ok(());
    }
    make_folder(root)?;
    if let Some(group) = std::env::var("SUDO_GID").ok().and_then(|group| group.parse().ok())
        && std::os::unix::fs::chown(root, None, Some(group)).is_ok()
    {
        fs::set_permissions(root, fs::Permissions::from_mode(0o2750))?;
    }
    Ok(())
}

/// Keeps this release from writing into an archive that a later one has written.
fn refuse_newer(host: &HostPath) -> Result<()> {
    let Some(latest) = host.segments(&[Table::Devices], |_| {})?.pop() else {
        return Ok(());
    };
    let path = host.file(Table::Devices, latest);
    skip_damage(TableReader::open(&path), &path).map(drop)
}

/// One host's share of an archive, locked against other writers for as long as this lives.
pub(crate) struct HostFolder {
    pub path: HostPath,
    _lock: File,
}

impl HostFolder {
    /// Takes the lock, and finishes or discards what a crash has left half written.
    pub fn lock(root: &Path, host: &str) -> Result<Self> {
        check_writable(root)?;
        let path = HostPath { root: root.to_owned(), host: host.to_owned() };
        let lock = make_root(root)
            .and_then(|()| make_folder(&path.state()))
            .and_then(|()| open_private(&path.state().join("lock")));
        let lock = explain(lock.map_err(Into::into), root)?;
        match lock.try_lock() {
            Err(fs::TryLockError::WouldBlock) => bail!(
                "another blkheat is already writing host {host} in {0}; stop it, choose another --out, \
                 or watch it with `blkheat view --follow {0}`",
                root.display()
            ),
            result => result.with_context(|| format!("cannot lock {}", root.display()))?,
        }
        refuse_newer(&path)?;
        let folder = Self { path, _lock: lock };
        folder.place_committed()?;
        folder.discard_staged();
        Ok(folder)
    }

    fn state(&self, name: &str) -> PathBuf {
        self.path.state().join(name)
    }

    /// A new file that no reader sees yet.
    pub fn stage(&self, segment: Segment, kind: &str) -> Result<(File, PathBuf)> {
        DirBuilder::new().mode(0o750).recursive(true).create(self.state(STAGED))?;
        let path = self.state(STAGED).join(format!("{segment}.{kind}"));
        let file = open_private(&path)?;
        file.set_len(0)?;
        step_done();
        Ok((file, path))
    }

    pub fn discard_staged(&self) {
        let _ = fs::remove_dir_all(self.state(STAGED));
    }

    /// Puts all staged files in place. From the first rename on, a crash only delays the rest.
    pub fn commit(&self) -> Result<()> {
        self.place_committed()?;
        for file in self.path.waiting_in(STAGED)? {
            let place = self.path.file(file.table, file.segment);
            make_folder(place.parent().unwrap_or(&place))?;
        }
        sync_folder(&self.state(STAGED))?;
        move_durably(&self.state(STAGED), &self.state(COMMITTED))?;
        self.place_committed()
    }

    /// Moves the files of a committed write to their places. Doing it twice does no harm.
    fn place_committed(&self) -> Result<()> {
        for file in self.path.waiting_in(COMMITTED)? {
            move_durably(&file.path, &self.path.file(file.table, file.segment))?;
        }
        let _ = fs::remove_dir(self.state(COMMITTED));
        Ok(())
    }
}
