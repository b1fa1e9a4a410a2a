//! What a diagnosis says. A finding holds facts and no words, so that everything that shows or stores one
//! speaks of the same thing.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::epoch::{Reason, SyncLoad, Wait};
use crate::fix::{Intervention, Pids};
use crate::sorted::sum_neighbours;
use crate::units::{Bytes, Time};

/// Kinds sort by their rank, in which a cause comes before what follows from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Kind {
    rank: u16,
    name: &'static str,
}

impl Kind {
    pub const fn new(name: &'static str, rank: u16) -> Self {
        Self { rank, name }
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    pub fn rank(self) -> u16 {
        self.rank
    }
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

/// The gravest first.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::IntoStaticStr,
)]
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

    pub fn warning_if(is_trouble: bool) -> Self {
        if is_trouble {
            Self::Warning
        } else {
            Self::Note
        }
    }
}

/// A number of a finding under its name in JSON, if it is known.
pub type Figure = (&'static str, Option<f64>);

/// What shows a finding. Each kind has a type of its own for that.
pub trait Evidence: Any + Debug + Send + Sync {
    fn figures(&self) -> Vec<Figure>;

    /// Forgets every path of a file or a mount, so that the words which are made of it can leave the host.
    fn hide_paths(&mut self);

    /// What may end the trouble at once, the gentlest first.
    fn interventions(&self) -> Vec<Intervention> {
        Vec::new()
    }

    /// The limit that has been reached, for a kind that is about one.
    fn limit(&self) -> Option<Ceiling> {
        None
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    RequestsPerSecond,
    BytesPerSecond,
    Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ceiling {
    pub limit: u64,
    pub unit: Unit,
}

/// Somebody who waits because of a finding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Victim {
    pub tenant: Arc<str>,
    pub process: Option<Arc<str>>,
    /// `None` where nobody was seen to sleep, and the time of the tenant's requests stands in.
    #[serde(
        serialize_with = "reason_or_requests",
        deserialize_with = "reason_if_any"
    )]
    pub reason: Option<Reason>,
    /// Over the whole finding, and added up over threads or requests.
    pub wait_ns: u64,
    pub longest_ns: Option<u64>,
}

fn reason_or_requests<S: Serializer>(
    reason: &Option<Reason>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(reason.map_or("requests", Reason::name))
}

fn reason_if_any<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Reason>, D::Error> {
    let name = String::deserialize(deserializer)?;
    Ok((name != "requests").then(|| name.parse().unwrap_or_default()))
}

impl Victim {
    const MOST: usize = 8;

    /// Adds up those that are alike, and keeps the ones who have waited longest.
    pub fn ranked(mut victims: Vec<Self>) -> Vec<Self> {
        let key = |victim: &Self| (victim.tenant.clone(), victim.process.clone(), victim.reason);
        victims.sort_by_key(key);
        sum_neighbours(&mut victims, |left, right| key(left) == key(right), Self::add);
        victims.sort_by_key(|victim| (victim.reason.is_none(), std::cmp::Reverse(victim.wait_ns)));
        victims.truncate(Self::MOST);
        victims
    }

    fn add(&mut self, other: &Self) {
        self.wait_ns = self.wait_ns.saturating_add(other.wait_ns);
        self.longest_ns = self.longest_ns.max(other.longest_ns);
    }
}

impl From<&Wait> for Victim {
    fn from(wait: &Wait) -> Self {
        Self {
            tenant: wait.program.tenant.clone(),
            process: Some(wait.program.process.clone()),
            reason: Some(wait.reason),
            wait_ns: wait.wait_ns,
            longest_ns: Some(wait.longest_ns),
        }
    }
}

impl From<&SyncLoad> for Victim {
    fn from(syncs: &SyncLoad) -> Self {
        Self {
            tenant: syncs.program.tenant.clone(),
            process: Some(syncs.program.process.clone()),
            reason: Some(Reason::Sync),
            wait_ns: syncs.total_ns,
            longest_ns: Some(syncs.longest_ns),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub kind: Kind,
    pub severity: Severity,
    /// The label of the device at fault. It is empty for trouble that lies on no device.
    pub device: Arc<str>,
    pub start: Time,
    /// `None` while it lasts.
    pub end: Option<Time>,
    /// From the epoch that showed it best.
    pub evidence: Arc<dyn Evidence>,
    /// The part of the device that it is about.
    pub range: Option<Range<Bytes>>,
    pub tenant: Option<Arc<str>>,
    pub member: Option<Arc<str>>,
    /// The process that causes it, and the file or mount at which it does.
    pub process: Option<Arc<str>>,
    pub path: Option<Arc<str>>,
    /// Whether the cause has been seen at other paths too, as a backup is.
    pub roams: bool,
    pub pids: Pids,
    /// Whether its files and processes were estimated from a sample, in any of its epochs.
    pub is_sampled: bool,
    /// Those who have waited longest first.
    pub victims: Vec<Victim>,
    /// What follows from it, and is folded under it.
    pub consequences: Vec<Finding>,
}

impl Finding {
    pub fn is_trouble(&self) -> bool {
        self.severity != Severity::Note
    }

    /// Sorts the gravest first: by severity, then what still lasts, then causes before effects, then the latest.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.severity, self.end.is_some(), self.kind, std::cmp::Reverse(self.start))
    }
}

/// What a program did with the CPUs, as the mean number of its threads in each state.
#[derive(Clone, Copy, Debug)]
pub struct CpuShares {
    pub threads: u64,
    pub running: f64,
    pub waiting: f64,
}
