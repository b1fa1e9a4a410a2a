//! What is true of a recording, and how an answer of `why` compares with that.
//!
//! A label comes from how the trouble was staged, and never from what `why` has said.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::support::{items, real};

/// Stands for the staging's own device among the culprits, until its name is known.
pub const THE_DEVICE: &str = "DISK";
/// A finding's start may be off by this much.
const LEEWAY: SignedDuration = SignedDuration::from_secs(3);

/// The right answer. Without kinds, it is that all is well.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Truth {
    /// Each of these is a true account of the mechanism.
    pub kinds: Vec<String>,
    /// Processes, tenants, devices or mounts. All must be named.
    pub culprits: Vec<String>,
    /// Whether nobody is harmed, so that the finding must be a note.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_a_note: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub victim: Option<String>,
    /// A part of the finding's path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<u64>,
    /// Where the faulty part of the device begins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<u64>,
    /// Bounds for some of the finding's numbers, by their JSON pointers.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub figures: BTreeMap<String, Range<f64>>,
    /// The ids of processes that have a culprit's name, and are its victims.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub innocent: Vec<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<String>,
}

/// Readings of a victim's own clock. Most are means over half a second or a second.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Times {
    pub readings: usize,
    pub mean_seconds: f64,
    pub worst_seconds: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Label {
    pub truth: Truth,
    pub kernel: String,
    /// From the start of the load until the victim was seen to suffer. A cold recording began after that.
    pub onset: Option<Range<Timestamp>>,
    /// In the quietest part of the time before the load.
    pub victim_before: Option<Times>,
    /// `None` also for a victim that hung.
    pub victim_during: Option<Times>,
    /// Of the first disk during the load, by `/proc/diskstats`.
    pub requests_per_second: u64,
    pub bytes_per_second: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display, strum::EnumString, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Outcome {
    Right,
    /// It names a culprit. But the kind, the victim, a detail or the start is wrong, another culprit is missing, or
    /// one trouble is told as several. For a healthy recording, it cannot tell.
    PartlyRight,
    Silent,
    WronglyBlamed,
    FalseAlarm,
}

impl Times {
    pub fn of(readings: &[f64]) -> Option<Self> {
        let in_microseconds = |seconds: f64| (seconds * 1e6).round() / 1e6;
        let worst = readings.iter().copied().reduce(f64::max)?;
        Some(Self {
            readings: readings.len(),
            mean_seconds: in_microseconds(readings.iter().sum::<f64>() / readings.len() as f64),
            worst_seconds: in_microseconds(worst),
        })
    }
}

fn time_of(value: &Value) -> Option<Timestamp> {
    value.as_str().map(|text| text.parse().unwrap())
}

impl Truth {
    /// Both are lists with spaces between their items.
    pub fn trouble(kinds: &str, culprits: &str) -> Self {
        let words = |list: &str| list.split(' ').map(str::to_owned).collect();
        Self {
            kinds: words(kinds),
            culprits: words(culprits),
            ..Self::default()
        }
    }

    pub fn note(kind: &str, culprit: &str) -> Self {
        Self { is_a_note: true, ..Self::trouble(kind, culprit) }
    }

    pub fn at(self, path: &str) -> Self {
        Self { path: Some(path.into()), ..self }
    }

    pub fn harming(self, victim: &str) -> Self {
        Self { victim: Some(victim.into()), ..self }
    }

    pub fn with_limit(self, limit: u64) -> Self {
        Self { limit: Some(limit), ..self }
    }

    pub fn with_offset(self, offset: u64) -> Self {
        Self { offset: Some(offset), ..self }
    }

    pub fn with_figure(mut self, pointer: &str, bounds: Range<f64>) -> Self {
        self.figures.insert(pointer.into(), bounds);
        self
    }

    pub fn in_tenant(self, tenant: &str) -> Self {
        Self { tenant: Some(tenant.into()), ..self }
    }

    pub fn is_healthy(&self) -> bool {
        self.kinds.is_empty() || self.is_a_note
    }

    fn has_kind_of(&self, finding: &Value) -> bool {
        self.kinds.iter().any(|kind| finding["kind"] == **kind)
    }

    /// Any finding may lie on a device or a mount, so only one of the right kind blames it.
    fn is_named(&self, culprit: &str, finding: &Value) -> bool {
        let is_it = |blamed: &Value| {
            let is_innocent =
                blamed["pid"].as_u64().is_some_and(|pid| self.innocent.contains(&pid));
            let by_its_script = blamed["short_lived"] == true && blamed["parent"] == culprit;
            !is_innocent
                && (blamed["process"] == culprit || blamed["tenant"] == culprit || by_its_script)
        };
        let blamed = items(&finding["culprits"]);
        blamed.iter().any(is_it)
            || blamed.is_empty() && is_it(finding)
            || finding["member"] == culprit
            || self.has_kind_of(finding)
                && (finding["device"] == culprit
                    || culprit.starts_with('/')
                        && finding["path"].as_str().is_some_and(|path| path.ends_with(culprit)))
    }

    /// Of several that it blames, the first decides.
    fn has_a_culprit_of(&self, finding: &Value) -> bool {
        let mut finding = finding.clone();
        if let Some(blamed) = finding["culprits"].as_array_mut() {
            blamed.truncate(1);
        }
        self.culprits.iter().any(|culprit| self.is_named(culprit, &finding))
    }

    /// Whether the finding tells this trouble in every detail.
    pub fn is_told_by(&self, finding: &Value) -> bool {
        let is_near = |key: &str, expected: Option<u64>, share: f64| {
            expected.is_none_or(|expected| {
                finding[key].is_number()
                    && (real(&finding[key]) / expected as f64 - 1.0).abs() < share
            })
        };
        let path = finding["path"].as_str().unwrap_or_default();
        self.has_kind_of(finding)
            && self.has_a_culprit_of(finding)
            && (finding["severity"] == "note") == self.is_a_note
            && self.victim.as_deref().is_none_or(|victim| {
                items(&finding["victims"]).iter().any(|named| named["process"] == victim)
            })
            && self.path.as_deref().is_none_or(|part| path.contains(part))
            && is_near("limit", self.limit, 0.02)
            && is_near("offset", self.offset, 0.04)
            && self.tenant.as_deref().is_none_or(|tenant| finding["tenant"] == tenant)
            && self.figures.iter().all(|(pointer, bounds)| {
                finding
                    .pointer(pointer)
                    .and_then(Value::as_f64)
                    .is_some_and(|figure| bounds.contains(&figure))
            })
    }
}

impl Label {
    /// `answer` is the JSON of `why`.
    pub fn outcome(&self, answer: &Value) -> Outcome {
        let truth = &self.truth;
        let (notes, warnings): (Vec<_>, Vec<_>) = items(&answer["findings"])
            .iter()
            .partition(|finding| finding["severity"] == "note");
        if warnings
            .iter()
            .any(|warning| truth.is_healthy() || self.ended_before_the_onset(warning))
        {
            return Outcome::FalseAlarm;
        }
        if truth.is_a_note && !notes.iter().any(|note| truth.is_told_by(note)) {
            return Outcome::Silent;
        }
        let is_right = match warnings.first() {
            None if truth.is_healthy() => answer["verdict"] == "ok",
            None => return Outcome::Silent,
            Some(first) if !truth.has_a_culprit_of(first) => return Outcome::WronglyBlamed,
            Some(first) => {
                let is_named = |culprit: &String| {
                    warnings.iter().any(|warning| truth.is_named(culprit, warning))
                };
                truth.is_told_by(first)
                    && truth.culprits.iter().all(is_named)
                    && warnings.len() <= truth.culprits.len()
                    && warnings.iter().any(|warning| self.starts_on_time(warning))
            }
        };
        if is_right {
            Outcome::Right
        } else {
            Outcome::PartlyRight
        }
    }

    fn ended_before_the_onset(&self, finding: &Value) -> bool {
        let times = self.onset.as_ref().zip(time_of(&finding["end"]));
        times.is_some_and(|(onset, end)| end < onset.start)
    }

    fn starts_on_time(&self, finding: &Value) -> bool {
        let start = time_of(&finding["start"]).unwrap();
        self.onset
            .as_ref()
            .is_none_or(|onset| (onset.start - LEEWAY..onset.end + LEEWAY).contains(&start))
    }
}
