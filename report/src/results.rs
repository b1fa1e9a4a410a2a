//! An analysis's result for each device, as text or JSON.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::summary::{Summary, Totals};
use blkheat_model::epoch::{Origin, Sampling};
use blkheat_model::remedy::explain;
use blkheat_model::series::Series;
use blkheat_model::units::{Bytes, Span};
use rayon::prelude::*;
use serde::Serialize;

use crate::sheet::Sheet;

/// One device's result, as JSON has it.
#[derive(Serialize)]
pub struct OfDevice<'a, T> {
    #[serde(skip)]
    pub series: &'a Series,
    host: &'a str,
    device: &'a str,
    /// What other devices' results call this one, where it has a namesake.
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    identity: Option<&'a str>,
    origin: &'static str,
    capacity_bytes: Bytes,
    capacity_known: bool,
    extent_bytes: Bytes,
    epoch_seconds: Span,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sampled: Option<Sampling>,
    #[serde(flatten)]
    pub result: T,
}

pub fn title(series: &Series) -> String {
    let device = &series.device;
    let grid = series.grid;
    let made_up = if device.origin == Origin::Demo {
        " (a made-up load)"
    } else {
        ""
    };
    let at_least = if device.capacity_known {
        ""
    } else {
        "at least "
    };
    format!(
        "{} on {}{made_up}: {at_least}{}, in extents of {} and epochs of {}",
        device.label(),
        device.host,
        device.capacity,
        grid.extent,
        grid.epoch
    )
}

/// The devices' results. One that fails does not keep the others from being shown.
#[derive(Serialize)]
pub struct Results<'a, T> {
    pub devices: Vec<OfDevice<'a, T>>,
    #[serde(skip)]
    failures: Vec<anyhow::Error>,
}

impl<'a, T: Serialize + Send> Results<'a, T> {
    /// `at_once` bounds memory, where one device takes much.
    pub fn of(
        all: &'a [Series],
        at_once: usize,
        analyse: impl Fn(&Series) -> Result<T> + Sync,
    ) -> Self {
        let mut results = Self { devices: Vec::new(), failures: Vec::new() };
        for (series, result) in all.iter().zip(
            all.chunks(at_once)
                .flat_map(|some| some.par_iter().map(&analyse).collect::<Vec<_>>()),
        ) {
            let device = &series.device;
            let grid = series.grid;
            match result {
                Ok(result) => results.devices.push(OfDevice {
                    series,
                    host: &device.host,
                    device: &device.name,
                    label: device.has_namesake.then(|| device.label().into_owned()),
                    identity: device.identity.as_deref(),
                    origin: device.origin.name(),
                    capacity_bytes: device.capacity,
                    capacity_known: device.capacity_known,
                    extent_bytes: grid.extent,
                    epoch_seconds: grid.epoch,
                    sampled: series.sampling(),
                    result,
                }),
                Err(error) => results.failures.push(error.context(format!(
                    "{} on {}",
                    device.label(),
                    device.host
                ))),
            }
        }
        results
    }

    pub fn has_many_hosts(&self) -> bool {
        self.devices.iter().any(|device| device.host != self.devices[0].host)
    }

    /// Adds the first so many devices to a sheet, each under its title.
    pub fn describe(
        &self,
        sheet: &mut Sheet,
        first: usize,
        describe: impl Fn(&mut Sheet, &Series, &T),
    ) {
        for device in self.devices.iter().take(first) {
            sheet.heading(title(device.series));
            describe(sheet, device.series, &device.result);
        }
    }

    /// Says where the results rest on a sample.
    pub fn describe_sampling(&self, sheet: &mut Sheet) {
        let devices = self.devices.iter().map(|device| (device.series, device.sampled));
        crate::describe::sampling::describe(sheet, devices);
    }

    /// Makes mere warnings of some failures, whose devices are then left out.
    pub fn excuse(&mut self, is_excused: impl Fn(&anyhow::Error) -> bool) {
        for failure in self.failures.extract_if(.., |failure| is_excused(failure)) {
            log::warn!("left out {}", explain(&failure));
        }
    }

    /// Logs all failures but the last, which becomes the command's own.
    pub fn into_failure(mut self) -> Result<()> {
        let last = self.failures.pop();
        for failure in &self.failures {
            log::error!("{}", explain(failure));
        }
        last.map_or(Ok(()), Err)
    }
}

impl<'a> Results<'a, Summary> {
    /// Every device's summary with so many of its hottest extents, the busiest device first.
    pub fn ranked(all: &'a [Series], hottest: usize) -> Self {
        let mut results = Self::of(all, 64, |series| {
            Ok(Totals::new(&series.device, series.grid, hottest).run(series).with_files(series))
        });
        results
            .devices
            .sort_by_key(|device| std::cmp::Reverse(device.result.reads + device.result.writes));
        results
    }
}
