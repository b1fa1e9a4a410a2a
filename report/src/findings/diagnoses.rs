//! The findings of all hosts and devices together.

use anyhow::Context;
use blkheat_analysis::waits::{Asked, ProgramTime};
use blkheat_analysis::why::Replay;
use blkheat_model::series::Series;
use blkheat_model::told::Told;
use rayon::prelude::*;
use serde::Serialize;

use super::{Diagnosed, HostDiagnosed, RecordedFindings, headline};
use crate::results::Results;

/// A finding among those of all hosts.
#[derive(Serialize)]
pub struct Listed<'a> {
    host: &'a str,
    device: Option<&'a str>,
    headline: String,
    /// That of its device, or else any of its host.
    #[serde(skip)]
    pub series: &'a Series,
    #[serde(flatten)]
    pub finding: Told,
}

impl<'a> Listed<'a> {
    fn new(series: &'a Series, finding: Told) -> Self {
        let device = (!finding.filing.device.is_empty()).then_some(&*series.device.name);
        Self {
            host: &series.device.host,
            device,
            headline: headline(&finding),
            series,
            finding,
        }
    }
}

#[derive(Serialize)]
pub struct Diagnoses<'a> {
    /// The device with the gravest finding first.
    #[serde(flatten)]
    pub results: Results<'a, Diagnosed>,
    /// The gravest first.
    pub findings: Vec<Listed<'a>>,
    #[serde(skip)]
    pub hosts: Vec<HostDiagnosed>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub program: Option<ProgramTime>,
}

fn judge(host: &[Series]) -> RecordedFindings {
    RecordedFindings::of(host, &Replay::of_the_unjudged(host))
}

impl<'a> Diagnoses<'a> {
    /// `all` must be in the order of their hosts.
    pub fn of(all: &'a [Series]) -> Self {
        let by_host: Vec<_> =
            all.chunk_by(|left, right| left.device.host == right.device.host).collect();
        let judged: Vec<_> = by_host.par_iter().map(|host| judge(host)).collect();
        let of_each: Vec<_> = judged.iter().flat_map(|host| &host.devices).collect();
        let mut results = Results::of(all, 64, |series| {
            let position = all.element_offset(series).context("a device has no diagnosis")?;
            Ok(of_each[position].clone())
        });
        results.devices.sort_by_cached_key(|device| device.result.rank());
        let hosts: Vec<_> = judged.into_iter().map(|judged| judged.host).collect();
        let of_devices =
            results.devices.iter().map(|device| (device.series, &device.result.findings));
        let of_hosts =
            by_host.iter().zip(&hosts).map(|(devices, host)| (&devices[0], &host.findings));
        let mut findings = Vec::new();
        for (series, told) in of_devices.chain(of_hosts) {
            findings.extend(told.iter().map(|finding| Listed::new(series, finding.clone())));
        }
        findings.sort_by_key(|listed| listed.finding.rank());
        Self { results, findings, hosts, program: None }
    }

    /// Keeps only the findings in which one program takes part.
    pub fn narrow_to(&mut self, asked: &Asked, time: ProgramTime) {
        self.findings.retain(|listed| asked.takes_part_in(&listed.finding));
        self.program = Some(time);
    }

    pub fn findings_of(&self, series: &Series) -> &[Told] {
        let device = self.results.devices.iter().find(|device| std::ptr::eq(device.series, series));
        device.map_or(&[], |device| &device.result.findings)
    }
}
