//! The findings of all hosts and devices together.

use anyhow::Context;
use blkheat_analysis::waits::{Asked, ProgramTime};
use blkheat_diagnosis::{HostReport, Replay};
use blkheat_model::epoch::Wait;
use blkheat_model::series::Series;
use blkheat_model::told::Told;
use blkheat_model::units::Time;
use rayon::prelude::*;
use serde::Serialize;

use super::{Accounts, Diagnosed, HostDiagnosed, RecordedFindings, headline};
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

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    Trouble,
    /// Some of the time was not measured, or a program hung under a recorder that kept no account.
    Unknown,
}

/// Time that was asked about, and that nobody has judged.
#[derive(Serialize)]
pub struct Unmeasured<'a> {
    pub host: &'a str,
    pub start: Time,
    pub end: Time,
}

/// Where the time of the one program that was asked about went.
#[derive(Serialize)]
pub struct Program {
    #[serde(flatten)]
    pub time: ProgramTime,
    #[serde(flatten)]
    pub accounts: Accounts,
}

#[derive(Serialize)]
pub struct Diagnoses<'a> {
    /// Whether it is about the present, for which trouble that is over does not count.
    #[serde(skip)]
    is_about_now: bool,
    verdict: Verdict,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmeasured: Vec<Unmeasured<'a>>,
    /// The device with the gravest finding first.
    #[serde(flatten)]
    pub results: Results<'a, Diagnosed>,
    /// The gravest first.
    pub findings: Vec<Listed<'a>>,
    #[serde(skip)]
    pub hosts: Vec<HostDiagnosed>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub program: Option<Program>,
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
        let mut unmeasured = Vec::new();
        for (devices, host) in by_host.iter().zip(&hosts) {
            let name = &devices[0].device.host;
            unmeasured.extend(host.unmeasured.iter().map(|gap| Unmeasured {
                host: name,
                start: gap.start,
                end: gap.end,
            }));
        }
        let mut all = Self {
            is_about_now: false,
            verdict: Verdict::Unknown,
            unmeasured,
            results,
            findings,
            hosts,
            program: None,
        };
        all.decide();
        all
    }

    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The findings that count for the verdict, the most severe first.
    pub fn troubles(&self) -> impl Iterator<Item = &Told> {
        let all = self.findings.iter().map(|listed| &listed.finding);
        all.filter(|finding| finding.is_trouble() && !(self.is_about_now && finding.filing.is_over))
    }

    /// A wait that is too long for an all-clear.
    pub fn hang(&self) -> Option<&Wait> {
        let hang = if self.is_about_now {
            HostReport::hang_now
        } else {
            HostReport::hang
        };
        self.hosts.iter().find_map(|host| hang(&host.report))
    }

    fn decide(&mut self) {
        self.verdict = if self.troubles().next().is_some() {
            Verdict::Trouble
        } else if self.hang().is_some() || !self.unmeasured.is_empty() {
            Verdict::Unknown
        } else {
            Verdict::Ok
        };
    }

    /// Among equally severe findings, those that last come first.
    pub fn narrow_to_the_present(&mut self) {
        self.is_about_now = true;
        self.findings
            .sort_by_key(|listed| (listed.finding.severity, listed.finding.end.is_some()));
        self.decide();
    }

    /// Lets `offer` add the fixes to each finding, which it gets with the name of its host.
    pub fn offer_fixes(&mut self, offer: impl Fn(&str, &mut Told)) {
        for listed in &mut self.findings {
            offer(listed.host, &mut listed.finding);
            if listed.finding.fixes.is_empty() {
                continue;
            }
            let of_devices =
                self.results.devices.iter_mut().flat_map(|device| &mut device.result.findings);
            for copy in of_devices.filter(|copy| copy.id == listed.finding.id) {
                copy.fixes = listed.finding.fixes.clone();
            }
        }
    }

    /// Keeps only the findings in which one program takes part.
    pub fn narrow_to(&mut self, asked: &Asked, time: ProgramTime, accounts: Accounts) {
        self.findings.retain(|listed| asked.takes_part_in(&listed.finding));
        self.program = Some(Program { time, accounts });
        self.decide();
    }

    pub fn findings_of(&self, series: &Series) -> &[Told] {
        let device = self.results.devices.iter().find(|device| std::ptr::eq(device.series, series));
        device.map_or(&[], |device| &device.result.findings)
    }
}
