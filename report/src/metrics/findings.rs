//! The metrics of findings. No path is ever among their labels.

use std::collections::{BTreeMap, BTreeSet};

use blkheat_model::told::Told;

use super::page::{Labels, Page};

/// A finding, as it was when it opened or last changed its culprit. Each new set of labels is a new series.
struct Labelled {
    finding: Told,
    culprit: String,
    victim: String,
}

fn party(tenant: Option<&str>, process: Option<&str>) -> Option<String> {
    match (process, tenant.filter(|tenant| *tenant != "/")) {
        (Some(process), Some(tenant)) => Some(format!("{process} in {tenant}")),
        (process, tenant) => process.or(tenant).map(str::to_owned),
    }
}

impl Labelled {
    fn of(finding: &Told) -> Self {
        // A fault of a device has the tenant that happened to meet it.
        let is_blamed =
            finding.process.is_some() || !finding.culprits.is_empty() || finding.limit.is_some();
        let culprit = party(finding.tenant.as_deref(), finding.process.as_deref());
        let victim = finding.victims.first();
        Self {
            culprit: match culprit {
                Some(culprit) if is_blamed => culprit,
                _ => finding.member.as_deref().unwrap_or(&finding.filing.device).to_owned(),
            },
            victim: victim
                .and_then(|victim| party(Some(&victim.tenant), victim.process.as_deref()))
                .unwrap_or_default(),
            finding: finding.clone(),
        }
    }

    fn is_outdated_by(&self, later: &Self) -> bool {
        self.finding.severity != later.finding.severity
            || self.culprit != later.culprit
            || self.victim != later.victim
    }

    fn labels(&self) -> Labels<'_> {
        vec![
            ("device", &self.finding.filing.device),
            ("kind", &self.finding.kind),
            ("severity", self.finding.severity.name()),
        ]
    }
}

#[derive(Default)]
pub(super) struct OpenFindings {
    by_id: BTreeMap<String, Labelled>,
    judged_seconds: u64,
}

impl OpenFindings {
    pub fn revise<'a>(&mut self, unfinished: impl Iterator<Item = &'a Told>) {
        self.judged_seconds += 1;
        let mut earlier = std::mem::take(&mut self.by_id);
        for finding in unfinished {
            let now = Labelled::of(finding);
            let kept = earlier.remove(&finding.id).filter(|old| !old.is_outdated_by(&now));
            self.by_id.insert(finding.id.clone(), kept.unwrap_or(now));
        }
    }

    pub fn write(&self, page: &mut Page) {
        let distinct: BTreeSet<_> = self.by_id.values().map(Labelled::labels).collect();
        page.all(
            "finding",
            "1 for each finding, until it has been absent for a minute.",
            distinct.into_iter().map(|labels| (labels, 1.0)),
        );
        let starts = self.by_id.values().map(|open| {
            let mut labels = open.labels();
            labels.extend([
                ("id", &*open.finding.id),
                ("culprit", &open.culprit),
                ("victim", &open.victim),
                ("cure", &open.finding.filing.pathless.remedy),
            ]);
            (labels, open.finding.start.0 as f64 / 1e6)
        });
        page.all(
            "finding_start_time_seconds",
            "When each finding began, with its culprit and cure.",
            starts,
        );
        page.all(
            "judged_seconds_total",
            "Seconds that the diagnosis has judged.",
            [(Vec::new(), self.judged_seconds as f64)].into_iter(),
        );
    }
}
