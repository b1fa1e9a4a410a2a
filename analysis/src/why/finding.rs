//! What a diagnosis says.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::units::{Bytes, Time};
use serde::Serialize;

/// In the order in which one explains another: a cause comes before what follows from it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Kind {
    Errors,
    Stall,
    Throttled,
    Resync,
    SlowMember,
    SlowRegion,
    SlowFlush,
    Swap,
    Neighbour,
    Surge,
    Slower,
    Saturated,
}

impl Kind {
    pub const ALL: &'static [Self] = <Self as strum::VariantArray>::VARIANTS;

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Severity {
    Critical,
    Warning,
    /// Worth knowing, and no fault.
    Note,
}

impl Severity {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// Something that follows from a finding, and is folded under it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Consequence {
    pub device: String,
    pub kind: Kind,
    pub text: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub kind: Kind,
    pub severity: Severity,
    pub start: Time,
    /// Null while it lasts.
    pub end: Option<Time>,
    pub text: String,
    pub remedy: String,
    /// The numbers of the epoch that showed it best.
    pub evidence: BTreeMap<&'static str, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    pub consequences: Vec<Consequence>,
}

impl Finding {
    /// A warning that has yet to be given its time.
    pub(super) fn new(kind: Kind, text: String, remedy: impl Into<String>) -> Self {
        Self {
            kind,
            severity: Severity::Warning,
            start: Time::MAX,
            end: None,
            text,
            remedy: remedy.into(),
            evidence: BTreeMap::new(),
            offset: None,
            length: None,
            tenant: None,
            member: None,
            consequences: Vec::new(),
        }
    }

    pub(super) fn with<const N: usize>(mut self, evidence: [(&'static str, f64); N]) -> Self {
        self.evidence
            .extend(evidence.into_iter().filter(|(_, number)| number.is_finite()));
        self
    }

    pub fn is_trouble(&self) -> bool {
        self.severity != Severity::Note
    }

    /// The part of the device that it is about.
    pub fn range(&self) -> Option<Range<Bytes>> {
        self.offset.zip(self.length).map(|(offset, length)| offset..offset + length)
    }

    /// A sentence on the consequences.
    pub fn what_follows(&self) -> String {
        let mut devices = BTreeMap::<_, BTreeSet<_>>::new();
        for effect in &self.consequences {
            devices.entry(effect.kind).or_default().insert(&*effect.device);
        }
        let named = |(kind, mut devices): (Kind, BTreeSet<_>)| {
            let last = devices.pop_last().unwrap_or_default();
            let others = Vec::from_iter(devices).join(", ");
            let and = if others.is_empty() { "" } else { " and " };
            format!("{} on {others}{and}{last}", kind.name())
        };
        format!(
            "It also explains: {}.",
            devices.into_iter().map(named).collect::<Vec<_>>().join("; ")
        )
    }

    /// Sorts the gravest first: by severity, then what still lasts, then causes before effects, then the latest.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.severity, self.end.is_some(), self.kind, std::cmp::Reverse(self.start))
    }
}
