//! Results on standard output and in files.

use std::io::{BufWriter, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use blkheat_collector::cure::Cure;
use blkheat_collector::plan::Plan;
use blkheat_collector::source::Series;
use blkheat_collector::text::printable;
use blkheat_collector::units::{Bytes, Span};
use rayon::prelude::*;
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

fn write_plan(path: &Path, plan: &Plan) -> Result<()> {
    write_file(Some(path), |file| Ok(writeln!(file, "{}", serde_json::to_string_pretty(plan)?)?))?;
    let next = if plan.lvm.is_some() {
        format!("; `blkheat migrate {}` shows what it would do", path.display())
    } else {
        String::new()
    };
    log::info!(
        "wrote a plan of {} to {}{next}",
        blkheat_collector::text::counted(plan.moves.len() as u64, "move"),
        path.display()
    );
    Ok(())
}

/// One device's result, as JSON has it.
#[derive(Serialize)]
pub struct OfDevice<'a, T> {
    #[serde(skip)]
    pub series: &'a Series,
    host: &'a str,
    device: &'a str,
    identity: Option<&'a str>,
    origin: &'static str,
    capacity_bytes: Bytes,
    capacity_known: bool,
    extent_bytes: Bytes,
    epoch_seconds: Span,
    #[serde(flatten)]
    pub result: T,
}

pub fn title(series: &Series) -> String {
    let (device, grid) = (&series.device, series.grid);
    let made_up =
        if device.origin == blkheat_collector::epoch::Origin::Demo { " (a made-up load)" } else { "" };
    let at_least = if device.capacity_known { "" } else { "at least " };
    format!(
        "{} on {}{made_up}: {at_least}{}, in extents of {} and epochs of {}",
        device.name, device.host, device.capacity, grid.extent, grid.epoch
    )
}

/// The devices' results. One that fails does not keep the others from being shown.
pub struct Results<'a, T> {
    pub devices: Vec<OfDevice<'a, T>>,
    failures: Vec<anyhow::Error>,
}

impl<'a, T: Serialize + Send> Results<'a, T> {
    /// `at_once` bounds memory, where one device takes much.
    pub fn of(all: &'a [Series], at_once: usize, analyse: impl Fn(&Series) -> Result<T> + Sync) -> Self {
        let mut results = Self { devices: Vec::new(), failures: Vec::new() };
        for (series, result) in all
            .iter()
            .zip(all.chunks(at_once).flat_map(|some| some.par_iter().map(&analyse).collect::<Vec<_>>()))
        {
            let (device, grid) = (&series.device, series.grid);
            match result {
                Ok(result) => results.devices.push(OfDevice {
                    series,
                    host: &device.host,
                    device: &device.name,
                    identity: device.identity.as_deref(),
                    origin: device.origin.name(),
                    capacity_bytes: device.capacity,
                    capacity_known: device.capacity_known,
                    extent_bytes: grid.extent,
                    epoch_seconds: grid.epoch,
                    result,
                }),
                Err(error) => {
                    results.failures.push(error.context(format!("{} on {}", device.name, device.host)))
                }
            }
        }
        results
    }

    /// Writes the only device's plan, if a file is asked for.
    pub fn write_plan(&self, path: Option<&Path>, plan: impl FnOnce(&Series, &T) -> Plan) -> Result<()> {
        path.zip(self.devices.first())
            .map_or(Ok(()), |(path, device)| write_plan(path, &plan(device.series, &device.result)))
    }

    pub fn print(self, as_json: bool, describe: impl Fn(&mut Sheet, &Series, &T)) -> Result<()> {
        self.print_after(Sheet::default(), usize::MAX, as_json, describe)
    }

    /// As text, `sheet` comes first and only the `first` devices are described.
    pub fn print_after(
        mut self,
        mut sheet: Sheet,
        first: usize,
        as_json: bool,
        describe: impl Fn(&mut Sheet, &Series, &T),
    ) -> Result<()> {
        #[derive(Serialize)]
        struct Document<'a, T> {
            devices: &'a [T],
        }
        if as_json && !self.devices.is_empty() {
            json(&Document { devices: &self.devices })?;
        } else {
            for device in self.devices.iter().take(first) {
                sheet.heading(title(device.series));
                describe(&mut sheet, device.series, &device.result);
            }
            self::sheet(&sheet)?;
        }
        let last = self.failures.pop();
        self.failures.iter().for_each(|failure| log::error!("{failure:#}"));
        last.map_or(Ok(()), Err)
    }
}
