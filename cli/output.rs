//! Writing to standard output and to files.

use std::io::{BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use blkheat_control::plan::Plan;
use blkheat_model::remedy::WithRemedy;
use blkheat_model::series::Series;
use blkheat_model::text::{counted, printable, printable_json};
use blkheat_report::results::Results;
use blkheat_report::sheet::Sheet;
use serde::Serialize;

pub fn line(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{}", printable(text))?)
}

pub fn sheet(sheet: &Sheet) -> Result<()> {
    let styled = std::io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    Ok(std::io::stdout().write_all(sheet.text(styled).as_bytes())?)
}

pub fn json(value: &impl Serialize) -> Result<()> {
    write_json(&mut std::io::stdout(), value)
}

fn write_json(out: &mut dyn Write, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value)? + "\n";
    Ok(out.write_all(printable_json(&text).as_bytes())?)
}

/// Prints each device's result, and then fails if any device's analysis did.
pub fn results<T: Serialize + Send>(
    results: Results<'_, T>,
    as_json: bool,
    describe: impl Fn(&mut Sheet, &Series, &T),
) -> Result<()> {
    results_with(results, as_json, |sheet, results| results.describe(sheet, usize::MAX, describe))
}

/// The same, for text that speaks of all devices together.
pub fn results_with<T: Serialize + Send>(
    results: Results<'_, T>,
    as_json: bool,
    describe: impl FnOnce(&mut Sheet, &Results<'_, T>),
) -> Result<()> {
    if as_json && !results.devices.is_empty() {
        json(&results)?;
    } else {
        let mut text = Sheet::default();
        describe(&mut text, &results);
        results.describe_sampling(&mut text);
        sheet(&text)?;
    }
    results.into_failure()
}

/// Writes the plan of the only device, if a file is asked for.
pub fn plan<T>(
    path: Option<&Path>,
    results: &Results<'_, T>,
    make: impl FnOnce(&Series, &T) -> Plan,
) -> Result<()> {
    let (Some(path), Some(device)) = (path, results.devices.first()) else {
        return Ok(());
    };
    let plan = make(device.series, &device.result);
    write_file(Some(path), |file| write_json(file, &plan))?;
    let next = match plan.lvm {
        Some(_) => format!("; `blkheat migrate {}` shows what it would do", path.display()),
        None => String::new(),
    };
    log::info!(
        "wrote a plan of {} to {}{next}",
        counted(plan.moves.len() as u64, "move"),
        path.display()
    );
    Ok(())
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
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let file = tempfile::Builder::new()
        .permissions(std::fs::Permissions::from_mode(0o640))
        .tempfile_in(folder);
    let mut file = file
        .map_err(|error| std::io::Error::from(error.kind()))
        .with_context(failure)
        .with_remedy("does its folder exist, and may you write there?")?;
    buffered(file.as_file_mut())?;
    file.persist(path).map(drop).with_context(failure)
}
