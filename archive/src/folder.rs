//! The right to write one host's share of an archive, and the steps that make a write atomic.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use blkheat_model::remedy::WithRemedy;
use rustix::fs::{Access, AtFlags, CWD, OFlags};

use crate::layout::{HostPath, Segment, names_in};
use crate::tables::Table;

/// Files wait here while they are written. What a crash leaves here is deleted.
const STAGED: &str = "staged";
/// The staged folder is renamed to this once all is written. What a crash leaves here is put in place.
const COMMITTED: &str = "committed";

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

/// Makes a folder and its parents, and syncs each new entry so that it survives a power cut.
fn make_folder(folder: &Path) -> std::io::Result<()> {
    if let Some(parent) = folder
        .parent()
        .filter(|parent| !folder.is_dir() && !parent.as_os_str().is_empty())
    {
        make_folder(parent)?;
        DirBuilder::new().mode(0o750).recursive(true).create(folder)?;
        return sync_folder(parent);
    }
    DirBuilder::new().mode(0o750).recursive(true).create(folder)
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

pub(crate) fn sync_folder(folder: &Path) -> std::io::Result<()> {
    File::open(folder)?.sync_all()
}

/// Opens for reading and writing. Offsets and tenants' names are not for every user to read.
pub(crate) fn open_private(path: &Path) -> std::io::Result<File> {
    let no_links = OFlags::NOFOLLOW.bits() as i32;
    OpenOptions::new()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o640)
        .custom_flags(no_links)
        .open(path)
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
        super::catalog::refuse_newer(&path)?;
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
        Ok((file, path))
    }

    pub fn discard_staged(&self) {
        let _ = fs::remove_dir_all(self.state(STAGED));
    }

    /// Each staged file's name and place, in the order of the tables.
    fn places(&self, folder: &str) -> Result<Vec<(PathBuf, PathBuf)>> {
        let names = names_in(&self.state(folder))?;
        let of_table = |table: Table| {
            names.iter().filter_map(move |name| {
                let segment = Segment::parse(name.strip_suffix(table.name())?.strip_suffix('.')?)?;
                Some((self.state(folder).join(name), self.path.file(table, segment)))
            })
        };
        Ok(Table::ALL.iter().copied().flat_map(of_table).collect())
    }

    /// Puts all staged files in place. From the first rename on, a crash only delays the rest.
    pub fn commit(&self) -> Result<()> {
        self.place_committed()?;
        for (_, place) in self.places(STAGED)? {
            make_folder(place.parent().unwrap_or(&place))?;
        }
        sync_folder(&self.state(STAGED))?;
        fs::rename(self.state(STAGED), self.state(COMMITTED))?;
        sync_folder(&self.path.state())?;
        self.place_committed()
    }

    /// Moves the files of a committed write to their places. Doing it twice does no harm.
    fn place_committed(&self) -> Result<()> {
        for (file, place) in self.places(COMMITTED)? {
            let folder = place.parent().unwrap_or(&place);
            make_folder(folder)?;
            fs::rename(file, &place)?;
            sync_folder(folder)?;
        }
        let _ = fs::remove_dir(self.state(COMMITTED));
        Ok(())
    }
}
