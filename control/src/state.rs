//! Small files that let the next run clean up after this one.

use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::{Context, Result, bail};

/// Opens `path` for appending, for this process alone. `holder` says who else would have it.
pub(crate) fn lock(path: &Path, holder: &str) -> Result<File> {
    let open = || {
        DirBuilder::new()
            .mode(0o755)
            .recursive(true)
            .create(path.parent().unwrap_or(path))?;
        File::options().read(true).append(true).create(true).open(path)
    };
    let file = open().with_context(|| {
        format!("cannot write {}; run as root, or give another --state-dir", path.display())
    })?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("{holder}; wait for it, or stop it"),
        result => result?,
    }
    File::open(path.parent().unwrap_or(path))?.sync_all()?;
    Ok(file)
}

/// The values in a file of JSON lines. A crash may have torn a line, which is passed over.
pub(crate) fn read_lines<T: serde::de::DeserializeOwned>(path: &Path) -> Result<Vec<T>> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
        result => result.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let values = bytes
        .split(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice::<serde_json::Value>(line).ok());
    let known = |value: serde_json::Value| {
        anyhow::ensure!(
            value["version"] == 1,
            "{} is from a newer blkheat; upgrade",
            path.display()
        );
        serde_json::from_value(value).with_context(|| format!("{} is damaged", path.display()))
    };
    values.map(known).collect()
}

/// Appends a value as a line of version 1, and syncs it.
pub(crate) fn append_line(mut file: &File, value: &impl serde::Serialize) -> Result<()> {
    use std::io::Write;
    use std::os::unix::fs::FileExt;

    let mut line = serde_json::to_value(value)?;
    let mut last = [b'\n'];
    line["version"] = 1.into();
    file.read_at(&mut last, file.metadata()?.len().saturating_sub(1))?;
    // After a torn line, the next must start afresh.
    file.write_all(format!("{}{line}\n", if last == [b'\n'] { "" } else { "\n" }).as_bytes())?;
    Ok(file.sync_data()?)
}
