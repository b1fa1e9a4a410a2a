//! Requests fail.

use std::collections::BTreeSet;
use std::ops::Range;

use blkheat_model::epoch::{Failures, Tally};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};
use blkheat_model::units::{Bytes, Span};

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::stack::Hardware;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("errors", 10),
    check,
    proof: Proof::AT_ONCE,
    nature: Nature::Event,
    explains: Explains::SLOWNESS,
    trusts_single_requests: false,
};

#[derive(Clone, Debug)]
pub struct Errors {
    pub count: u64,
    /// The time in which they failed.
    pub within: Span,
    pub statuses: Tally,
    /// From the first failed request to the end of the last.
    pub range: Option<Range<Bytes>>,
    pub files: BTreeSet<String>,
    pub disk: Option<Hardware>,
}

impl Evidence for Errors {
    fn figures(&self) -> Vec<Figure> {
        vec![("errors", Some(self.count as f64))]
    }

    fn hide_paths(&mut self) {
        self.files.clear();
    }
}

fn range_of(failures: &Failures) -> Option<Range<Bytes>> {
    let ranges = failures.first.iter().filter_map(|request| {
        Some(Bytes(request.offset?)..Bytes(request.offset?.saturating_add(request.length)))
    });
    ranges.reduce(|all, next| all.start.min(next.start)..all.end.max(next.end))
}

fn check(case: &Case<'_>) -> Verdict {
    let epoch = case.epoch;
    if !epoch.device.origin.sees_events() {
        return Err(Obstacle::NotRecorded);
    }
    let failures = epoch.health.failures();
    let detailed = failures.statuses.total();
    let count = epoch.events.errors.saturating_sub(failures.excused).max(detailed);
    // The count and the details of a request can fall into different seconds. Where there are details, they decide.
    let lacks_details =
        epoch.health.failures.is_some() && detailed == 0 && (count == 1 || failures.excused > 0);
    if count == 0 || lacks_details {
        return Ok(None);
    }
    let range = range_of(failures);
    let evidence = Errors {
        count,
        within: epoch.grid.epoch,
        statuses: failures.statuses.clone(),
        range: range.clone(),
        disk: case.host.hardware_of(epoch),
        files: failures
            .first
            .iter()
            .filter_map(|request| Some(request.file.as_ref()?.label()))
            .collect(),
    };
    let finding = Finding {
        severity: Severity::Critical,
        range,
        tenant: failures.first.iter().find_map(|request| request.tenant.clone()),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom {
        finding,
        support: count,
        strength: count as f64,
        is_a_change: false,
    }))
}
