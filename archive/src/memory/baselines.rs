//! The file in which a recorder keeps its baselines across a restart. It is replaced whole, and may be deleted.

use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};

use crate::files::{move_durably, open_private};
use crate::layout::HostPath;

/// Another form of the content gets another name.
const NAME: &str = "baselines-1.json";

pub(super) fn read(host: &HostPath) -> Result<Option<Vec<u8>>> {
    let path = host.state().join(NAME);
    match std::fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

pub(super) fn write(host: &HostPath, baselines: &[u8]) -> Result<()> {
    let staged = host.state().join("baselines.new");
    let mut file = open_private(&staged)?;
    file.set_len(0)?;
    file.write_all(baselines)?;
    file.sync_all()?;
    Ok(move_durably(&staged, &host.state().join(NAME))?)
}
