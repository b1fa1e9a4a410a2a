//! A cgroup is held at one of its own limits in `io.max`.

use std::sync::Arc;

use blkheat_model::epoch::TenantLimit;
use blkheat_model::finding::{Ceiling, Kind, Unit};
use blkheat_model::fix::Intervention;
use blkheat_model::limits::Limits;
use blkheat_model::text::share;
use blkheat_model::units::Span;

use crate::account::{Limit, held_limit};
use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("throttled", 35),
    check: Check::Explains(explain),
    family: Family::Itself,
    obstacles: &[Obstacle::NoLimits],
};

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
    fn figures(&self, _: &Finding) -> Vec<Figure> {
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

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
        let lift = |disk: &Arc<str>| Intervention::LiftIoLimit {
            cgroup: self.cgroup.cgroup.clone(),
            disk: disk.clone(),
            key: self.key.into(),
        };
        self.disk.iter().map(lift).collect()
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    if trouble.ground != Ground::Limit(Limit::IoMax) {
        return None;
    }
    let (device, cgroup) =
        held_limit(trouble.host, trouble.device?, &trouble.victims.first()?.0.actor.tenant)?;
    let held = |position: usize| Throttled {
        cgroup: cgroup.clone(),
        key: Limits::KEYS[position],
        limit: cgroup.limits.values()[position],
        rate: Span(cgroup.span_us as i64).rate(cgroup.used[position]),
        stalled_share: cgroup.stalled_us.map(|stalled| share(stalled, cgroup.span_us).min(1.0)),
        busy_share: device.now.busy_share,
        disk: device.epoch.health.setup.as_ref().map(|setup| setup.disk.clone()),
    };
    let used = |held: &Throttled| held.rate / held.limit as f64;
    let binding = (0..Limits::KEYS.len())
        .map(held)
        .max_by(|left, right| used(left).total_cmp(&used(right)))?;
    Some(Explanation {
        device: Some(device.position),
        tenant: Some(cgroup.tenant.clone()),
        subject: Some(cgroup.tenant.clone()),
        ..Explanation::of(binding)
    })
}
