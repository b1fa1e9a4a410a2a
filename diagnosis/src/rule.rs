//! What every kind of finding declares about itself, and what it says of a trouble.

use std::ops::Range;
use std::sync::Arc;

use blkheat_model::finding::{Kind, Severity};
use blkheat_model::units::{Bytes, Time};

use crate::finding::Evidence;
use crate::host::{Device, Host};
use crate::obstacle::Obstacle;
use crate::trouble::Trouble;

/// A mechanism, and what it adds to what the account says. `None` leaves that as it is.
#[derive(Clone)]
pub struct Explanation {
    pub evidence: Arc<dyn Evidence>,
    /// The position of the device at fault.
    pub device: Option<usize>,
    pub severity: Option<Severity>,
    pub start: Option<Time>,
    /// For a trace, which tells of a long request in the epoch in which it began.
    pub end: Option<Time>,
    pub range: Option<Range<Bytes>>,
    pub member: Option<Arc<str>>,
    pub tenant: Option<Arc<str>>,
    pub process: Option<Arc<str>>,
    pub path: Option<Arc<str>>,
    /// What tells it from others of its kind on its device, where it has no culprit.
    pub subject: Option<Arc<str>>,
    /// How much the evidence tells. A finding takes its own from the epochs that tell most.
    pub completeness: u64,
}

impl Explanation {
    pub fn of(evidence: impl Evidence) -> Self {
        Self {
            evidence: Arc::new(evidence),
            device: None,
            severity: None,
            start: None,
            end: None,
            range: None,
            member: None,
            tenant: None,
            process: None,
            path: None,
            subject: None,
            completeness: 0,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Check {
    /// It is asked about each trouble that no earlier kind has explained.
    Explains(fn(&Trouble<'_>) -> Option<Explanation>),
    /// It needs no victim, and is asked about each device.
    Fault(for<'a> fn(&'a Host<'a>, &'a Device<'a>) -> Option<Explanation>),
}

/// Kinds of one family can explain the same trouble by turns, and then make one finding.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Load,
    Slowness,
    Hang,
    Itself,
}

pub struct Rule {
    pub kind: Kind,
    pub check: Check,
    pub family: Family,
    /// What keeps it from being found.
    pub obstacles: &'static [Obstacle],
}
