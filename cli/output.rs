//! Writing to standard output and to files.

use std::io::{BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use blkheat_collector::cure::Cure;
use blkheat_collector::text::printable;
use serde::Serialize;

use crate::sheet::Sheet;

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = |cause: &(dyn std::error::Error + 'static)| {
        cause
            .downcast_ref::<std::io::Error>()
            .map(std::io::Error::kind)
            .or_else(|| cause.downcast_ref::<serde_json::Error>()?.io_error_kind())
    };
    error.chain().any(|cause| kind(cause) == Some(std::io::ErrorKind::BrokenPipe))
}

pub fn line(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{}", printable(text))?)
}

pub fn sheet(sheet: &Sheet) -> Result<()> {
    let styled =
        std::io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    Ok(std::io::stdout().write_all(sheet.text(styled).as_bytes())?)
}

pub fn json(value: &impl Serialize) -> Result<()> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    serde_json::to_writer_pretty(&mut out, value)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

/// A file appears whole or not at all. Without a path, or with `-`, this writes to standard output.
pub fn write_file(
    path: Option<&Path>,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
) -> Result<()> {
    let buffered = |sink: &mut (dyn Write + Send)| {
        let mut sink = BufWriter::with_capacity(1 << 16, sink);
        write(&mut sink).and_then(|()| Ok(sink.flush()?))
    };
    let Some(path) = path.filter(|path| *path != Path::new("-")) else {
        return buffered(&mut std::io::stdout());
    };
    let failure = || format!("cannot write {}", path.display());
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        let is_disk = path
            .metadata()
            .is_ok_and(|found| std::os::unix::fs::FileTypeExt::is_block_device(&found.file_type()));
        anyhow::ensure!(!is_disk, "{}: it is a block device", failure());
        return buffered(&mut std::fs::File::create(path).with_context(failure)?);
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let file =
        tempfile::Builder::new().permissions(std::fs::Permissions::from_mode(0o640)).tempfile_in(folder);
    let mut file = file
        .map_err(|error| std::io::Error::from(error.kind()))
        .with_context(failure)
        .cure("does its folder exist, and may you write there?")?;
    buffered(file.as_file_mut())?;
    file.persist(path).map(drop).with_context(failure)
}
