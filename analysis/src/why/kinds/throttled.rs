//! A cgroup is held at one of its own limits in `io.max`.

use std::sync::Arc;

use blkheat_model::epoch::TenantLimit;
use blkheat_model::finding::{Ceiling, Evidence, Figure, Finding, Kind, Unit};
use blkheat_model::fix::Intervention;
use blkheat_model::limits::Limits;
use blkheat_model::text::share;
use blkheat_model::units::Span;

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("throttled", 30),
    check,
    proof: Proof::OF_A_STATE,
    nature: Nature::Event,
    // A tenant that is held back does not make its device slow.
    explains: Explains { here: &[], ..Explains::SLOWNESS },
    trusts_single_requests: false,
};

/// Use of this share of a limit means being held at it. Less does too, if the tenant's tasks are seen to wait.
const AT_THE_LIMIT: f64 = 0.93;
pub(in crate::why) const NEAR_THE_LIMIT: f64 = 0.75;
const STALLED_SHARE: f64 = 0.3;

#[derive(Clone, Debug)]
pub struct Throttled {
    pub cgroup: TenantLimit,
    /// The limit's key in `io.max`.
    pub key: &'static str,
    pub limit: u64,
    pub rate: f64,
    /// The share of the time in which some of its tasks waited for I/O.
    pub stalled_share: Option<f64>,
    pub busy_share: f64,
    /// The whole disk, for which the limit is set.
    pub disk: Option<Arc<str>>,
}

impl Evidence for Throttled {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("limit", Some(self.limit as f64)),
            ("rate", Some(self.rate)),
            ("stalled_share", self.stalled_share),
            ("busy_share", Some(self.busy_share)),
        ]
    }

    fn limit(&self) -> Option<Ceiling> {
        let unit = if self.key.ends_with("bps") {
            Unit::BytesPerSecond
        } else {
            Unit::RequestsPerSecond
        };
        Some(Ceiling { limit: self.limit, unit })
    }

    fn interventions(&self) -> Vec<Intervention> {
        let lift = |disk: &Arc<str>| Intervention::LiftIoLimit {
            cgroup: self.cgroup.cgroup.clone(),
            disk: disk.clone(),
            key: self.key.into(),
        };
        self.disk.iter().map(lift).collect()
    }

    fn hide_paths(&mut self) {}
}

fn check(case: &Case<'_>) -> Verdict {
    let limits = case.epoch.health.limits.as_ref().ok_or(Obstacle::NotRecorded)?;
    let mut held = Vec::new();
    for cgroup in &limits.0 {
        let stalled_share =
            cgroup.stalled_us.map(|stalled| share(stalled, cgroup.span_us).min(1.0));
        let is_stalled = stalled_share >= Some(STALLED_SHARE);
        let least_use = if is_stalled {
            NEAR_THE_LIMIT
        } else {
            AT_THE_LIMIT
        };
        for (position, limit) in cgroup.limits.values().into_iter().enumerate() {
            let rate = Span(cgroup.span_us as i64).rate(cgroup.used[position]);
            if limit != Limits::UNLIMITED && rate / limit as f64 >= least_use {
                held.push(Throttled {
                    cgroup: cgroup.clone(),
                    key: Limits::KEYS[position],
                    limit,
                    rate,
                    stalled_share,
                    busy_share: case.now.busy_share,
                    disk: case.epoch.health.setup.as_ref().map(|setup| setup.disk.clone()),
                });
            }
        }
    }
    let Some(worst) = held.into_iter().max_by_key(|held| held.cgroup.stalled_us) else {
        return Ok(None);
    };
    let strength = worst.stalled_share.unwrap_or(0.0);
    let victims = case.victims(|tenant| *tenant == *worst.cgroup.tenant);
    let tenant = Some(worst.cgroup.tenant.clone());
    let finding = Finding { tenant, victims, ..case.finding(RULE.kind, worst) };
    Ok(Some(Symptom { finding, support: 0, strength, is_a_change: false }))
}
