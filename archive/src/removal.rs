//! Deletes a segment, and only files whose names blkheat made.

use anyhow::{Context, Result};

use crate::files::remove_if_there;
use crate::layout::{HostPath, Segment};
use crate::sums::Sums;
use crate::tables::Table;

pub(crate) fn delete(host: &HostPath, segment: Segment) -> Result<()> {
    Sums::of(host, segment).delete();
    let mut paths = vec![host.receipt(segment), host.journal(segment)];
    paths.extend(Table::ALL.iter().map(|&table| host.file(table, segment)));
    for path in paths.iter().filter(|path| path.is_file()) {
        remove_if_there(path).with_context(|| format!("cannot delete {}", path.display()))?;
        // This fails, rightly, while the date's folder holds anything else.
        path.parent().map(std::fs::remove_dir);
    }
    let _ = std::fs::remove_dir_all(host.damaged(segment));
    Ok(())
}
