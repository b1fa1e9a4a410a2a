//! One check for each kind of finding. Each looks at a single epoch, beside the device's past and its neighbours.
//!
//! Devices differ a thousandfold, so all thresholds but a stall's are ratios.

mod changes;
mod faults;
mod pressure;
mod region;
mod uneven;

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeMap;

use blkheat_model::epoch::{Epoch, FileKind, FileName, Files, Measure};
use blkheat_model::text::percent;

use super::finding::{Finding, Kind};
use super::history::History;
use super::sample::Sample;
use super::stack::Moment;

/// How many times the usual counts as severalfold.
const SEVERALFOLD: f64 = 3.0;
/// Requests that together wait less than this share of the time hurt nobody, however slow each is.
const NOTICEABLE_DEPTH: f64 = 0.03;

/// The evidence that every comparison with the past has.
const BEFORE: &str = "before_ns";

const NO_TIMES: &str = "the source has no latencies";
const NO_PAST: &str = "it needs some seconds of the usual load before the trouble";
const NOT_RECORDED: &str = "the source does not record what that needs";

/// What one epoch shows of a finding.
pub struct Symptom {
    pub finding: Finding,
    /// The requests that it rests on.
    pub support: u64,
    /// How bad it is. A finding keeps the words of its worst epoch.
    pub strength: f64,
}

impl Symptom {
    fn new(finding: Finding, support: u64, strength: f64) -> Self {
        Self { finding, support, strength }
    }

    /// Something that the kernel has said outright, and that needs no number of requests.
    fn certain(finding: Finding, strength: f64) -> Self {
        Self::new(finding, u64::MAX, strength)
    }

    /// Whether it would spoil the usual. What is found without a past may well be usual, as a full device can be.
    pub fn is_a_change(&self) -> bool {
        matches!(self.finding.kind, Kind::Stall | Kind::Resync | Kind::Swap)
            || self.finding.evidence.contains_key(BEFORE)
    }
}

/// A symptom, or none, or the reason why the check could not be made.
pub type Verdict = Result<Option<Symptom>, &'static str>;

/// Gets the files of an epoch that may have been read with only their kinds.
pub type FetchFiles<'a> = &'a dyn Fn(&Epoch) -> Option<Files>;

/// All that a check may look at.
pub struct Case<'a> {
    pub epoch: &'a Epoch,
    pub label: Cow<'a, str>,
    pub now: &'a Sample,
    pub history: &'a History,
    pub host: &'a Moment<'a>,
    pub fetch_files: FetchFiles<'a>,
    pub fetched: OnceCell<Option<Files>>,
}

impl Case<'_> {
    pub fn check(&self, kind: Kind) -> Verdict {
        match kind {
            Kind::Errors => faults::errors(self),
            Kind::Stall => faults::stall(self),
            Kind::Throttled => pressure::throttled(self),
            Kind::Resync => pressure::resync(self),
            Kind::SlowMember => uneven::slow_member(self),
            Kind::SlowRegion => region::slow_region(self),
            Kind::SlowFlush => uneven::slow_flush(self),
            Kind::Swap => pressure::swap(self),
            Kind::Neighbour => changes::neighbour(self),
            Kind::Surge => changes::surge(self),
            Kind::Slower => changes::slower(self),
            Kind::Saturated => pressure::saturated(self),
        }
    }

    fn name(&self) -> &str {
        &self.label
    }

    /// The epoch's files with their names. Asking for them can be costly.
    fn files(&self) -> &Files {
        let fetched = self.fetched.get_or_init(|| (self.fetch_files)(self.epoch));
        fetched.as_ref().unwrap_or(&self.epoch.files)
    }

    fn needs_times(&self) -> Result<(), &'static str> {
        let has_times =
            self.now.sides.iter().any(|side| side.timed > 0) && Measure::Latency.is_in(self.epoch);
        let is_untimed = self.now.requests > 0 && !has_times;
        if is_untimed { Err(NO_TIMES) } else { Ok(()) }
    }

    /// For what only a recorder on the host can see.
    fn needs_the_host(&self) -> Result<(), &'static str> {
        self.epoch.health.waiting.as_ref().map(drop).ok_or(NOT_RECORDED)
    }

    /// A sentence on the busiest files of one tenant or of all, or nothing.
    fn busiest_files(&self, tenant: Option<&str>) -> String {
        let mut by_file = BTreeMap::<&FileName, u64>::new();
        for load in self
            .files()
            .0
            .iter()
            .filter(|load| tenant.is_none() || load.tenant.as_deref() == tenant)
        {
            *by_file.entry(&load.name).or_default() += load.both().requests;
        }
        let all = by_file.values().sum::<u64>() as f64;
        let mut shares: Vec<_> = by_file
            .into_iter()
            .map(|(name, requests)| (name, requests as f64 / all))
            .filter(|(name, share)| {
                *share >= 0.1 && !matches!(name.kind, FileKind::Raw | FileKind::Unknown)
            })
            .collect();
        shares.sort_by(|left, right| right.1.total_cmp(&left.1));
        let named: Vec<_> = shares
            .iter()
            .take(2)
            .map(|(name, share)| format!("{} ({})", name.label(), percent(*share)))
            .collect();
        if named.is_empty() {
            String::new()
        } else {
            format!(" The requests go to {}.", named.join(" and "))
        }
    }
}
