//! One tenant's load has risen, and steady tenants wait for it.

use std::sync::Arc;

use blkheat_model::finding::{Evidence, Figure, Finding, Kind};

use crate::why::case::{Case, FileInUse};
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, NOTICEABLE_DEPTH, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::{Load, TenantSample, quantile};
use crate::why::usual::{MARKED, Riser};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("neighbour", 90),
    check,
    // Only the victim's requests count. One that is starved may complete no more than the `LEAST_RATE`, which
    // makes six in the three seconds that a finding takes.
    proof: Proof { requests: 6, ..Proof::LASTING },
    nature: Nature::Load,
    explains: Explains::LOAD,
    trusts_single_requests: false,
};

/// A culprit's growth is at least this share of the device's work.
const LEAST_SHARE: f64 = 0.3;
/// A tenant that usually makes fewer requests a second is not there steadily enough to be a victim.
const LEAST_RATE: f64 = 2.0;

#[derive(Debug)]
pub struct SlowedTenant {
    pub name: Arc<str>,
    pub load: Load,
    pub now_ns: f64,
    pub usual_ns: f64,
}

#[derive(Debug)]
pub struct Neighbour {
    pub culprit: Arc<str>,
    pub load: Load,
    /// Its growth, as a share of the device's work.
    pub share: f64,
    /// The busiest first.
    pub victims: Vec<SlowedTenant>,
    pub files: Vec<FileInUse>,
}

impl Evidence for Neighbour {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("requests_per_second", Some(self.load.requests)),
            ("share", Some(self.share)),
            ("victims", Some(self.victims.len() as f64)),
            ("before_ns", self.victims.first().map(|victim| victim.usual_ns)),
            ("after_ns", self.victims.first().map(|victim| victim.now_ns)),
        ]
    }
}

/// A victim is there most of the time, asks for no more than it did, and waits longer for it.
fn as_victim(case: &Case<'_>, tenant: &TenantSample) -> Option<SlowedTenant> {
    let usual = case.usual_load_of(&tenant.name, 0.5);
    let waits = case.history.usual().filter_map(|past| past.tenant(&tenant.name)?.wait_ns);
    let usual_ns = quantile(waits, 0.67)?;
    let now_ns = tenant.wait_ns?;
    let is_steady = usual.requests >= LEAST_RATE && tenant.load.times(usual) < 2.0;
    let is_hurt =
        now_ns >= MARKED * usual_ns && now_ns / 1e9 * tenant.load.requests >= NOTICEABLE_DEPTH;
    (is_steady && is_hurt).then(|| SlowedTenant {
        name: tenant.name.clone(),
        load: tenant.load,
        now_ns,
        usual_ns,
    })
}

fn check(case: &Case<'_>) -> Verdict {
    if case.now.requests > 0 && case.now.tenants.is_empty() {
        return Err(Obstacle::NoTenants);
    }
    case.needs_a_past()?;
    let Some(Riser { tenant: culprit, share }) = case.riser(LEAST_SHARE) else {
        return Ok(None);
    };
    let victims: Vec<_> =
        case.now.tenants.iter().filter_map(|tenant| as_victim(case, tenant)).collect();
    let Some(first) = victims.first() else {
        return Ok(None);
    };
    let support = (first.load.requests * case.now.seconds) as u64;
    let strength = first.now_ns;
    let evidence = Neighbour {
        culprit: culprit.name.clone(),
        load: culprit.load,
        share,
        victims,
        files: case.busiest_files(Some(&culprit.name)),
    };
    let finding = Finding {
        tenant: Some(culprit.name.clone()),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom { finding, support, strength, is_a_change: true }))
}
