//! An analysis's result for each device, as text, JSON or a plan.

use std::path::Path;

use anyhow::Result;
use blkheat_collector::plan::Plan;
use blkheat_collector::source::Series;
use blkheat_collector::units::{Bytes, Span};
use rayon::prelude::*;
use serde::Serialize;

use crate::output;
use crate::sheet::Sheet;

fn write_plan(path: &Path, plan: &Plan) -> Result<()> {
    output::write_file(Some(path), |file| Ok(writeln!(file, "{}", serde_json::to_string_pretty(plan)?)?))?;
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
            output::json(&Document { devices: &self.devices })?;
        } else {
            for device in self.devices.iter().take(first) {
                sheet.heading(title(device.series));
                describe(&mut sheet, device.series, &device.result);
            }
            output::sheet(&sheet)?;
        }
        let last = self.failures.pop();
        self.failures.iter().for_each(|failure| log::error!("{failure:#}"));
        last.map_or(Ok(()), Err)
    }
}
