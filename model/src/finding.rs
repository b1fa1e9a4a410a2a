//! What a diagnosis says. A finding holds facts and no words, so that everything that shows or stores one
//! speaks of the same thing.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use serde::{Serialize, Serializer};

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
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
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
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub kind: Kind,
    pub severity: Severity,
    /// The label of the device at fault.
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

/// One step in the life of a finding. Each that opens ends once, and may change any number of times between.
#[derive(Clone, Debug)]
pub enum FindingEvent {
    Opened(Finding),
    Changed(Finding),
    Ended(Finding),
}
