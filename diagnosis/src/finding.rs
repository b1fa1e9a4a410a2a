//! What a diagnosis says. A finding holds facts and no words, so that everything that shows or stores one speaks of
//! the same thing.

use std::any::Any;
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::account::Part;
use blkheat_model::epoch::{Actor, DeviceKey, Reason};
use blkheat_model::finding::{Ceiling, Kind, Severity, Victim};
use blkheat_model::fix::Intervention;
use blkheat_model::units::{Bytes, Span, Time};

use crate::culprit::Culprit;

/// A number of a finding under its name in JSON, if it is known.
pub type Figure = (&'static str, Option<f64>);

/// The mechanism of a finding. Each kind has a type of its own for that.
pub trait Evidence: Any + Debug + Send + Sync {
    fn figures(&self, finding: &Finding) -> Vec<Figure>;

    /// Forgets every path of a file or a mount, so that the words which are made of it can leave the host.
    fn hide_paths(&mut self) {}

    /// What may end the trouble at once, the gentlest first.
    fn interventions(&self, _finding: &Finding) -> Vec<Intervention> {
        Vec::new()
    }

    /// The limit that has been reached, for a kind that is about one.
    fn limit(&self) -> Option<Ceiling> {
        None
    }
}

/// How the victim that has lost most fares in one request or fsync.
#[derive(Clone, Debug)]
pub struct Slowed {
    pub victim: Actor,
    pub reason: Reason,
    /// Where fsyncs are not timed, the times are those of their single writes.
    pub is_an_fsync: bool,
    pub now_ns: f64,
    /// Its own work in that.
    pub own_ns: f64,
}

/// Another mechanism of the same trouble.
#[derive(Clone, Debug)]
pub struct Consequence {
    pub kind: Kind,
    pub device: Arc<str>,
    pub evidence: Arc<dyn Evidence>,
}

/// All its sums and means are over its whole duration.
#[derive(Clone, Debug)]
pub struct Finding {
    pub id: String,
    pub kind: Kind,
    pub severity: Severity,
    /// The device at fault. It is the default for trouble that lies on none.
    pub device: DeviceKey,
    pub subject: BTreeSet<Arc<str>>,
    pub start: Time,
    /// False if it was there as soon as anybody looked.
    pub is_start_seen: bool,
    /// `None` while it lasts.
    pub end: Option<Time>,
    pub last_seen: Time,
    /// Whether it can no longer come back under its id.
    pub is_over: bool,
    pub period: Option<Span>,
    /// From a typical epoch.
    pub evidence: Arc<dyn Evidence>,
    /// The part of the device that it is about.
    pub range: Option<Range<Bytes>>,
    pub member: Option<Arc<str>>,
    /// Those of its first culprit, or else of whatever it is about.
    pub tenant: Option<Arc<str>>,
    pub process: Option<Arc<str>>,
    pub path: Option<Arc<str>>,
    /// Whether its files and processes were estimated from a sample, in any of its epochs.
    pub is_sampled: bool,
    /// Each of these three has its greatest first.
    pub culprits: Vec<Culprit>,
    pub victims: Vec<Victim>,
    pub account: Vec<Part>,
    pub lost_ns: u64,
    pub slowed: Option<Slowed>,
    pub consequences: Vec<Consequence>,
}

impl Finding {
    pub fn is_trouble(&self) -> bool {
        self.severity != Severity::Note
    }

    /// Those that every kind has, and then its own.
    pub fn figures(&self) -> Vec<Figure> {
        let slowed = self.slowed.as_ref();
        let mut figures = vec![
            ("before_ns", slowed.map(|slowed| slowed.own_ns)),
            ("after_ns", slowed.map(|slowed| slowed.now_ns)),
            ("victim_wait_ns", slowed.map(|slowed| slowed.now_ns)),
        ];
        figures.extend(self.evidence.figures(self));
        figures
    }

    /// What the first culprit asks of the device.
    pub(crate) fn figures_of_the_load(&self) -> Vec<Figure> {
        let culprit = self.culprits.first();
        let load = culprit.map(|culprit| culprit.load());
        vec![
            ("requests_per_second", load.map(|load| load.requests)),
            ("bytes_per_second", load.map(|load| load.bytes)),
            ("share", culprit.map(|culprit| culprit.device_share)),
            ("victims", Some(self.victims.len() as f64)),
        ]
    }

    /// The ways to slow the first culprit down.
    pub(crate) fn ways_to_slow(&self) -> Vec<Intervention> {
        self.culprits.first().map(Culprit::ways_to_slow).unwrap_or_default()
    }

    /// Only a pause. A cap would make everybody's commits wait for its data in the journal.
    pub(crate) fn ways_to_slow_a_writer(&self) -> Vec<Intervention> {
        let mut ways = self.ways_to_slow();
        ways.retain(|way| *way == Intervention::Pause);
        ways
    }
}
