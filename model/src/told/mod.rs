//! A finding as it is shown and stored: with its words, and with nothing that only one release understands.

mod migration;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::without_path;
use crate::finding::{Ceiling, Severity, Victim};
use crate::fix::{Fix, Proposal};
use crate::text::stable_hash;
use crate::units::{Bytes, Span, Time};

/// Trouble that comes back within so long is the same finding.
pub const LULL: Span = Span::MINUTE;

/// What follows from a finding, and is folded under it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Consequence {
    pub device: Arc<str>,
    pub kind: String,
    pub text: String,
}

/// What two occasions of one kind on one device must share to be the same trouble.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sameness {
    /// The device is at fault, whoever happened to ask.
    Device,
    Range,
    #[default]
    #[serde(other)]
    Culprit,
}

/// The words of a finding without the paths of files. They are stored too, since nobody can make them later.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pathless {
    pub text: String,
    pub remedy: String,
    pub consequences: Vec<Consequence>,
}

/// What is stored with a finding, and is no part of the JSON that users get.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Filing {
    /// The label of the device at fault. It is empty for trouble that lies on no device.
    pub device: Arc<str>,
    pub identity: Option<String>,
    /// That of its kind.
    pub rank: u16,
    pub last_seen: Time,
    /// Whether it can no longer come back under its id.
    pub is_over: bool,
    /// False if it was there as soon as anybody looked.
    pub is_start_seen: bool,
    /// Whether it weighs on a device and on its members alike, and so shows now on one and now on the other.
    pub is_about_a_load: bool,
    pub sameness: Sameness,
    /// Whether the cause has been seen at other paths too.
    pub roams: bool,
    /// How long the occasion lasted that its words are from.
    pub worded_seconds: f64,
    pub pathless: Pathless,
    /// False in what 9e6ee9a stored, whose remedies hold commands that change the system.
    pub has_safe_remedy: bool,
    #[serde(skip)]
    pub proposal: Proposal,
}

/// Its JSON is what `why --json` promises.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Told {
    pub id: String,
    pub kind: String,
    pub severity: Severity,
    pub start: Time,
    /// `None` while it lasts.
    pub end: Option<Time>,
    pub text: String,
    /// How to prevent it. No command in it changes anything.
    pub remedy: String,
    /// Filled in only where it is shown on its own host, while it lasts.
    #[serde(skip_deserializing)]
    pub fixes: Vec<Fix>,
    /// Whether its files and processes were estimated from a sample.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub sampled: bool,
    pub evidence: BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub process: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<Arc<str>>,
    #[serde(flatten)]
    pub limit: Option<Ceiling>,
    pub victims: Vec<Victim>,
    pub consequences: Vec<Consequence>,
    #[serde(skip)]
    pub filing: Filing,
}

/// All of a finding, as it is stored.
#[derive(Serialize, Deserialize)]
pub struct Filed {
    finding: Told,
    filing: Filing,
}

impl From<Told> for Filed {
    fn from(mut finding: Told) -> Self {
        Self {
            filing: std::mem::take(&mut finding.filing),
            finding,
        }
    }
}

impl From<Filed> for Told {
    fn from(Filed { finding, filing }: Filed) -> Self {
        migration::without_unsafe_commands(Self { filing, ..finding })
    }
}

impl Told {
    pub fn id_of(host: &str, device: &str, kind: &str, start: Time) -> String {
        stable_hash(&format!("{host}\0{device}\0{kind}\0{}", start.0 / Span::SECOND.0))
    }

    /// Its device, or else the nearest thing to one.
    pub fn place(&self) -> &str {
        if self.filing.device.is_empty() {
            self.path.as_deref().unwrap_or("the host")
        } else {
            &self.filing.device
        }
    }

    pub fn is_trouble(&self) -> bool {
        self.severity != Severity::Note
    }

    /// Sorts the gravest first: by severity, then what still lasts, then causes before effects, then the latest.
    pub fn rank(&self) -> impl Ord + use<> {
        (
            self.severity,
            self.end.is_some(),
            self.filing.rank,
            std::cmp::Reverse(self.start),
        )
    }

    /// From its start until it was last seen.
    pub fn span(&self) -> Range<Time> {
        self.start..self.end.unwrap_or(self.filing.last_seen)
    }

    pub fn range(&self) -> Option<Range<Bytes>> {
        let offset = self.offset?;
        Some(offset..Bytes(offset.0.saturating_add(self.length?.0)))
    }

    /// What all its victims have waited together.
    pub fn wait_ns(&self) -> u64 {
        self.victims.iter().fold(0, |sum, victim| sum.saturating_add(victim.wait_ns))
    }

    pub fn hide_paths(&mut self) {
        let Pathless { text, remedy, consequences } = self.filing.pathless.clone();
        self.text = text;
        self.remedy = remedy;
        self.consequences = consequences;
        self.path = None;
        self.filing.identity = self.filing.identity.as_deref().map(without_path);
        self.filing
            .proposal
            .interventions
            .retain(|intervention| !intervention.shows_a_path());
        // A trace may call a device by the path of a file.
        let device = self.filing.device.clone();
        if device.contains('/') {
            let hidden = without_path(&device);
            let Pathless { text, remedy, consequences } = &mut self.filing.pathless;
            let of_consequences =
                consequences.iter_mut().chain(&mut self.consequences).map(|effect| {
                    effect.device = without_path(&effect.device).into();
                    &mut effect.text
                });
            for words in [&mut self.text, &mut self.remedy, text, remedy]
                .into_iter()
                .chain(of_consequences)
            {
                *words = words.replace(&*device, &hidden);
            }
            self.filing.device = hidden.into();
        }
    }

    /// Whether `later` is the same trouble again, after no more than a lull.
    pub fn is_resumed_by(&self, later: &Self) -> bool {
        (self.start..=self.span().end + LULL).contains(&later.start)
            && self.kind == later.kind
            && self.filing.device == later.filing.device
            && self.filing.identity == later.filing.identity
            && self.is_trouble() == later.is_trouble()
            && self.has_the_cause_of(later)
    }

    fn has_the_cause_of(&self, other: &Self) -> bool {
        match self.filing.sameness {
            Sameness::Device => self.member == other.member,
            Sameness::Range => self
                .range()
                .zip(other.range())
                .is_some_and(|(own, other)| own.start < other.end && other.start < own.end),
            Sameness::Culprit => {
                let processes = self.process.as_ref().zip(other.process.as_ref());
                self.tenant == other.tenant
                    && processes.is_none_or(|(own, other)| own == other)
                    && !self.is_at_another_file_than(other)
            }
        }
    }

    /// A cause that goes from file to file is still one cause.
    fn is_at_another_file_than(&self, other: &Self) -> bool {
        let (Some(own), Some(others)) = (&self.path, &other.path) else {
            return false;
        };
        let is_within = |inner: &str, outer: &str| Path::new(inner).starts_with(outer);
        !(self.filing.roams
            || other.filing.roams
            || is_within(own, others)
            || is_within(others, own))
    }

    /// Both as one finding. It has the words of the gravest occasion, and among equals those of the longest.
    pub fn joined(&self, later: &Self) -> Self {
        let is_worse = later.severity < self.severity
            || later.severity == self.severity
                && later.filing.worded_seconds > self.filing.worded_seconds;
        let worse = if is_worse { later } else { self };
        let has_moved = self.path.is_some() && later.path.is_some() && self.path != later.path;
        let last = if later.span().end >= self.span().end || later.end.is_none() {
            later
        } else {
            self
        };
        Self {
            id: self.id.clone(),
            start: self.start,
            end: last.end,
            victims: Victim::ranked([&self.victims[..], &later.victims].concat()),
            sampled: self.sampled || later.sampled,
            filing: Filing {
                last_seen: last.filing.last_seen,
                is_start_seen: self.filing.is_start_seen,
                roams: self.filing.roams || later.filing.roams || has_moved,
                proposal: last.filing.proposal.clone(),
                ..worse.filing.clone()
            },
            ..worse.clone()
        }
    }

    /// Adds an occasion to the finding that it resumes, or else as a new one.
    pub fn add_to(self, findings: &mut Vec<Self>) {
        match findings.iter_mut().rfind(|earlier| earlier.is_resumed_by(&self)) {
            Some(earlier) => *earlier = earlier.joined(&self),
            None => findings.push(self),
        }
    }
}

/// One step in the life of a finding. Each that opens either ends or is withdrawn, once.
#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Step {
    Opened,
    /// It has become graver.
    Worsened,
    Changed,
    /// A whole lull has passed without it.
    Ended,
    /// It has turned out to follow from another finding, or to be a part of one.
    Withdrawn,
}

impl Step {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Debug)]
pub struct News {
    pub step: Step,
    pub finding: Told,
}
