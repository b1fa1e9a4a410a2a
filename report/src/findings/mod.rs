//! Findings as people and programs get them: with their words, and in the shape that JSON has.

mod blame;
mod diagnoses;
mod phrases;
pub mod waiting;
mod words;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;
use std::sync::Arc;

use blkheat_analysis::why::{BusiestTenant, DeviceReport, Layer};
use blkheat_model::epoch::Partial;
use blkheat_model::finding::{Ceiling, Finding, Kind, Severity, Victim};
use blkheat_model::units::{Bytes, Span, Time};
use serde::{Serialize, Serializer};

pub use self::diagnoses::{Diagnoses, HostDiagnosed, Listed};
use self::words::words_of;

/// A finding with its words.
#[derive(Clone, Debug)]
pub struct Told {
    finding: Finding,
    pub text: String,
    pub remedy: String,
}

impl Deref for Told {
    type Target = Finding;

    fn deref(&self) -> &Finding {
        &self.finding
    }
}

impl Told {
    pub fn of(finding: Finding) -> Self {
        let words = words_of(&finding);
        Self {
            text: words.text(&finding.device),
            remedy: words.remedy(&finding.device),
            finding,
        }
    }

    /// Whether it weighs on a device and on its members alike, and so shows now on one and now on the other.
    pub fn is_about_a_load(&self) -> bool {
        words_of(self).is_about_a_load()
    }

    /// A sentence on the victims, if any is known.
    pub fn who_waited(&self) -> Option<String> {
        waiting::who_waited(&self.victims)
    }

    /// A sentence on the consequences.
    pub fn what_follows(&self) -> String {
        let mut devices = BTreeMap::<_, BTreeSet<_>>::new();
        for effect in &self.consequences {
            devices.entry(effect.kind).or_default().insert(&*effect.device);
        }
        let mut effects = Vec::new();
        for (kind, devices) in devices {
            effects.push(format!("{} on {}", kind.name(), phrases::listed(devices)));
        }
        format!("It also explains: {}.", effects.join("; "))
    }
}

#[derive(Serialize)]
struct ConsequenceJson<'a> {
    device: &'a str,
    kind: Kind,
    text: String,
}

#[derive(Serialize)]
struct FindingJson<'a> {
    kind: Kind,
    severity: Severity,
    start: Time,
    end: Option<Time>,
    text: &'a str,
    remedy: &'a str,
    evidence: BTreeMap<&'static str, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    offset: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    length: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: &'a Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    member: &'a Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    process: &'a Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: &'a Option<Arc<str>>,
    #[serde(flatten)]
    limit: Option<Ceiling>,
    victims: &'a [Victim],
    consequences: Vec<ConsequenceJson<'a>>,
}

impl Serialize for Told {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut evidence = BTreeMap::new();
        for (name, number) in self.evidence.figures() {
            evidence
                .extend(number.filter(|number| number.is_finite()).map(|number| (name, number)));
        }
        let consequences = self.consequences.iter().map(|effect| ConsequenceJson {
            device: &effect.device,
            kind: effect.kind,
            text: words_of(effect).text(&effect.device),
        });
        let json = FindingJson {
            kind: self.kind,
            severity: self.severity,
            start: self.start,
            end: self.end,
            text: &self.text,
            remedy: &self.remedy,
            evidence,
            offset: self.range.as_ref().map(|range| range.start),
            length: self.range.as_ref().map(|range| range.end - range.start),
            tenant: &self.tenant,
            member: &self.member,
            process: &self.process,
            path: &self.path,
            limit: self.evidence.limit(),
            victims: &self.victims,
            consequences: consequences.collect(),
        };
        json.serialize(serializer)
    }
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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
}

impl From<DeviceReport> for Diagnosed {
    fn from(report: DeviceReport) -> Self {
        let unchecked = report.unchecked.into_iter();
        Self {
            findings: report.findings.into_iter().map(Told::of).collect(),
            checked: report.checked,
            unchecked: unchecked
                .map(|(kind, obstacle)| Unchecked { kind, reason: phrases::reason(obstacle) })
                .collect(),
            observed_seconds: report.observed,
            stack: report.stack,
            busiest: report.busiest,
            partial: report.partial,
        }
    }
}

impl Diagnosed {
    /// Sorts devices by their gravest finding, and those without one by their load.
    pub fn rank(&self) -> impl Ord + use<> {
        (
            self.findings.is_empty(),
            self.findings.first().map(|finding| finding.rank()),
            std::cmp::Reverse(self.stack.requests_per_second as u64),
        )
    }
}
