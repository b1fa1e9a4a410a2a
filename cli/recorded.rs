//! The one way into recorded data: any mix of archives and traces.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use blkheat_archive::{self as archive, Imported};
use blkheat_model::series::{Detail, Selection, Series, select};
use blkheat_traces::{self as traces, TraceOptions};

/// `-` is standard input.
pub fn open(
    paths: &[PathBuf],
    mut selection: Selection,
    options: &TraceOptions,
) -> Result<Vec<Series>> {
    keep_freed_memory();
    let (archives, files): (Vec<_>, Vec<_>) =
        paths.iter().cloned().partition(|path| archive::is_archive(path));
    for path in &files {
        if let Some(root) = archive::around(path) {
            bail!(
                "{} is a part of an archive; name {}, and narrow it with --host, --since and --until",
                path.display(),
                root.display()
            );
        }
    }
    // Getting around damage in an archive takes single cells, also from a trace of the same device.
    if !archives.is_empty() && selection.detail == Detail::WHOLE_DEVICE {
        selection.detail = Detail::WITHOUT_FILES;
    }
    let mut stored = archive::open(&archives, &selection)?;
    stored.extend(traces::load(&files, &selection, options, Default::default())?.stored);
    select(stored, selection)
}

/// Stores traces in an archive. It returns what was stored, which is nothing if the archive had it all.
pub fn import(
    files: &[PathBuf],
    selection: Selection,
    options: &TraceOptions,
    root: &Path,
) -> Result<Vec<Series>> {
    archive::check_writable(root)?;
    if let Some(path) = files.iter().find(|path| archive::is_archive(path)) {
        bail!(
            "{} is an archive already; to join archives, copy them into one folder",
            path.display()
        );
    }
    let loaded = traces::load(files, &selection, options, archive::prepare_import(root)?)?;
    if loaded.repeated && loaded.fingerprints.is_empty() {
        return Ok(Vec::new());
    }
    let series = select(loaded.stored, selection)?;
    let imported: Vec<_> = loaded
        .fingerprints
        .into_iter()
        .map(|(host, fingerprint)| Imported { host, fingerprint })
        .collect();
    archive::import(&series, &imported, root)?;
    Ok(series)
}

/// Reading takes and frees a few megabytes for each block. The C library would hand them back to the kernel and
/// fault them in again every time, unless it has once seen a larger piece freed.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}
