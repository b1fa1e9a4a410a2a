//! The steps with files and folders that every writer of an archive takes in the same way.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::OFlags;

use crate::steps::step_done;

/// Makes a folder and its parents, and syncs each new entry so that it survives a power cut.
pub(crate) fn make_folder(folder: &Path) -> std::io::Result<()> {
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

/// Puts a file or a folder in its place, in a way that survives a power cut.
pub(crate) fn move_durably(from: &Path, to: &Path) -> std::io::Result<()> {
    let folder = to.parent().unwrap_or(to);
    make_folder(folder)?;
    fs::rename(from, to)?;
    step_done();
    sync_folder(folder)
}

/// A file that is not there is no failure.
pub(crate) fn remove_if_there(path: &Path) -> std::io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome.inspect(|()| step_done()),
    }
}
