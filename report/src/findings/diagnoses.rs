//! The findings of all hosts and devices together.

use blkheat_analysis::waits::{Asked, ProgramTime};
use blkheat_analysis::why::{HostReport, Replay};
use blkheat_model::series::Series;
use blkheat_model::units::Time;
use rayon::prelude::*;
use serde::Serialize;

use super::{Diagnosed, Told};
use crate::results::Results;

/// What is said of a host beside its devices.
#[derive(Clone, Debug, Default)]
pub struct HostDiagnosed {
    pub findings: Vec<Told>,
    pub report: HostReport,
}

impl From<HostReport> for HostDiagnosed {
    fn from(mut report: HostReport) -> Self {
        Self {
            findings: report.findings.drain(..).map(Told::of).collect(),
            report,
        }
    }
}

/// A finding among those of all hosts.
#[derive(Serialize)]
pub struct Listed<'a> {
    id: String,
    host: &'a str,
    device: Option<&'a str>,
    /// That of its device, or else any of its host.
    #[serde(skip)]
    pub series: &'a Series,
    #[serde(flatten)]
    pub finding: Told,
}

impl<'a> Listed<'a> {
    fn new(series: &'a Series, finding: Told) -> Self {
        let host = &series.device.host;
        // FNV-1a, which no later release of a library can change.
        let name = format!(
            "{host}\0{}\0{}\0{}",
            finding.device,
            finding.kind.name(),
            finding.start.0 / 1_000_000
        );
        let hash = name.bytes().fold(0xcbf2_9ce4_8422_2325u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        let device = (!finding.device.is_empty()).then_some(&*series.device.name);
        Self {
            id: format!("{hash:016x}"),
            host,
            device,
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

fn replayed(host: &[Series]) -> Replay {
    let mut replay = Replay::default();
    replay.advance(host, Time::MAX);
    replay
}

impl<'a> Diagnoses<'a> {
    /// `all` must be in the order of their hosts.
    pub fn of(all: &'a [Series]) -> Self {
        let by_host: Vec<_> =
            all.chunk_by(|left, right| left.device.host == right.device.host).collect();
        let replays: Vec<_> = by_host.par_iter().map(|host| replayed(host)).collect();
        let mut results = Results::of(all, 64, |series| {
            let host = by_host.partition_point(|host| host[0].device.host < series.device.host);
            Ok(Diagnosed::from(replays[host].diagnosis.report(&series.device)))
        });
        results.devices.sort_by_cached_key(|device| device.result.rank());
        let hosts: Vec<HostDiagnosed> =
            replays.iter().map(|replay| replay.diagnosis.host_report().into()).collect();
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
