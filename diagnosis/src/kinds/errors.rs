//! Requests fail.

use std::collections::BTreeSet;
use std::ops::Range;

use blkheat_model::epoch::{Failures, Tally};
use blkheat_model::finding::{Kind, Severity};
use blkheat_model::units::{Bytes, Span};

use crate::finding::{Evidence, Figure, Finding};
use crate::host::{Device, Hardware, Host};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("errors", 10),
    check: Check::Fault(check),
    family: Family::Itself,
    obstacles: &[Obstacle::NoErrors],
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
    fn figures(&self, _: &Finding) -> Vec<Figure> {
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

fn check<'a>(host: &'a Host<'a>, device: &'a Device<'a>) -> Option<Explanation> {
    let epoch = device.epoch;
    let failures = epoch.health.failures();
    let detailed = failures.statuses.total();
    let count = epoch.events.errors.saturating_sub(failures.excused).max(detailed);
    // The count and the details of a request can fall into different seconds. Where there are details, they decide.
    let lacks_details =
        epoch.health.failures.is_some() && detailed == 0 && (count == 1 || failures.excused > 0);
    if count == 0 || lacks_details {
        return None;
    }
    let range = range_of(failures);
    let evidence = Errors {
        count,
        within: epoch.grid.epoch,
        statuses: failures.statuses.clone(),
        range: range.clone(),
        disk: host.hardware_of(device),
        files: failures
            .first
            .iter()
            .filter_map(|request| Some(request.file.as_ref()?.label()))
            .collect(),
    };
    Some(Explanation {
        severity: Some(Severity::Critical),
        range,
        tenant: failures.first.iter().find_map(|request| request.tenant.clone()),
        completeness: count,
        ..Explanation::of(evidence)
    })
}
