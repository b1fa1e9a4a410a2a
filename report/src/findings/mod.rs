//! Findings as people and programs get them: with their words, and in the shape that JSON has.

mod accounts;
mod blame;
mod chronicle;
mod diagnoses;
mod headline;
mod phrases;
mod recorded;
mod telling;
#[cfg(test)]
mod tests;
mod unmeasured;
pub mod waiting;
mod words;

use std::ops::Range;

use blkheat_diagnosis::{BusiestTenant, DeviceReport, HostReport, Layer};
use blkheat_model::epoch::Partial;
use blkheat_model::finding::Kind;
use blkheat_model::told::Told;
use blkheat_model::units::{Span, Time};
use serde::Serialize;

pub use self::accounts::{Accounted, Accounts};
pub use self::chronicle::Chronicle;
pub use self::diagnoses::{Diagnoses, Listed, Unmeasured, Verdict};
pub use self::headline::headline;
pub use self::recorded::RecordedFindings;
pub use self::telling::{details, title};

/// What is said of a host beside its devices.
#[derive(Clone, Debug, Default)]
pub struct HostDiagnosed {
    pub findings: Vec<Told>,
    pub report: HostReport,
    /// The selected time that nobody has judged.
    pub unmeasured: Vec<Range<Time>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Unchecked {
    pub kind: Kind,
    pub reason: &'static str,
}

/// What is said of one device.
#[derive(Clone, Debug, Serialize)]
pub struct Diagnosed {
    pub findings: Vec<Told>,
    pub checked: Vec<Kind>,
    pub unchecked: Vec<Unchecked>,
    pub observed_seconds: Span,
    pub stack: Layer,
    pub busiest: Option<BusiestTenant>,
    /// Whether the source has not measured each process's waits, so that they are estimated from means.
    pub account_is_estimated: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
}

impl Diagnosed {
    pub fn new(report: DeviceReport, findings: Vec<Told>) -> Self {
        let unchecked = report.unchecked.into_iter();
        Self {
            findings,
            checked: report.checked,
            unchecked: unchecked
                .map(|(kind, obstacle)| Unchecked { kind, reason: phrases::reason(obstacle) })
                .collect(),
            observed_seconds: report.observed,
            stack: report.stack,
            busiest: report.busiest,
            account_is_estimated: report.is_estimated,
            partial: report.partial,
        }
    }

    /// Sorts devices by their gravest finding, and those without one by their load.
    pub fn rank(&self) -> impl Ord + use<> {
        (
            self.findings.is_empty(),
            self.findings.first().map(|finding| finding.rank()),
            std::cmp::Reverse(self.stack.requests_per_second as u64),
        )
    }
}
