//! A finding as it is shown and stored: with its words, and with nothing that only one release understands.

mod migration;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::account::Part;
use crate::epoch::without_path;
use crate::finding::{Blamed, Ceiling, Severity, Victim};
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
    pub last_seen: Time,
    /// Whether it can no longer come back under its id.
    pub is_over: bool,
    /// False if it was there as soon as anybody looked.
    pub is_start_seen: bool,
    /// What tells it from other findings of its kind on its device, such as the names of its culprits.
    pub subject: BTreeSet<Arc<str>>,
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
    /// What its victims have waited beyond their own work, added up over their threads.
    #[serde(default)]
    pub lost_ns: u64,
    /// For trouble that comes in regular bouts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_seconds: Option<f64>,
    /// The greatest first.
    #[serde(default)]
    pub culprits: Vec<Blamed>,
    pub victims: Vec<Victim>,
    /// Where all that its victims have waited went.
    #[serde(default)]
    pub account: Vec<Part>,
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
        migration::with_the_time_lost(migration::without_unsafe_commands(Self {
            filing,
            ..finding
        }))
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

    /// Sorts by severity, and then the one that has cost most time first.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.severity, std::cmp::Reverse((self.lost_ns, self.start)))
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
        for culprit in &mut self.culprits {
            culprit.path = None;
        }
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
            for part in self.account.iter_mut().filter(|part| part.name.as_ref() == Some(&device)) {
                part.name = Some(hidden.as_str().into());
            }
            self.filing.device = hidden.into();
        }
    }
}

/// One step in the life of a finding. Each that opens ends, once.
#[derive(Clone, Copy, Debug, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Step {
    Opened,
    /// It has become graver.
    Worsened,
    Changed,
    /// A whole lull has passed without it.
    Ended,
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
