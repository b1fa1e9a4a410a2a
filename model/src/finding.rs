//! The parts of a finding that are stored with it, and that everything which shows one speaks of.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::epoch::Reason;
use crate::sorted::sum_neighbours;

/// Kinds sort by their rank, which is the order in which they are asked to explain a trouble.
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
    /// `None` where only the time of a tenant's requests is known.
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

/// A process that others wait behind, or several of one name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Blamed {
    pub tenant: Arc<str>,
    pub process: Option<Arc<str>>,
    /// Of several, the latest that was the busiest.
    pub pid: Option<u64>,
    /// The script, shell or server that started it.
    pub parent: Option<Arc<str>>,
    pub parent_pid: Option<u64>,
    /// Whether that starts one such process after another.
    pub short_lived: bool,
    pub path: Option<Arc<str>>,
    /// Of the time that the victims have lost.
    pub share: f64,
}

/// What a program did with the CPUs, as the mean number of its threads in each state.
#[derive(Clone, Copy, Debug)]
pub struct CpuShares {
    pub threads: u64,
    pub running: f64,
    pub waiting: f64,
}
