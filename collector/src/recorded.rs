//! The one way into recorded data.

use std::path::PathBuf;

use crate::archive;
use crate::source::trace::{self, TraceOptions};
use crate::source::{Selection, Series, select};

/// Opens any mix of archives and traces. `-` is standard input.
pub fn open(paths: &[PathBuf], selection: Selection, options: &TraceOptions) -> anyhow::Result<Vec<Series>> {
    let (archives, traces): (Vec<_>, Vec<_>) =
        paths.iter().cloned().partition(|path| archive::is_archive(path));
    for path in &traces {
        if let Some(root) = archive::around(path) {
            anyhow::bail!(
                "{} is a part of an archive; name {}, and narrow it with --host, --since and --until",
                path.display(),
                root.display()
            );
        }
    }
    let mut stored = archive::open(&archives, &selection)?;
    stored.extend(trace::load(&traces, &selection, options, Default::default())?.stored);
    select(stored, selection)
}
