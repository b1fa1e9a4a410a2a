//! A tenant keeps reading what the page cache has just had to drop, and waits for it.

use blkheat_model::epoch::{MemoryLimit, Reason};
use blkheat_model::finding::{Ceiling, Evidence, Figure, Finding, Kind, Severity, Unit, Victim};
use blkheat_model::fix::{Intervention, is_a_batch_tool};

use super::neighbour::by_the_present;
use crate::why::case::Case;
use crate::why::crowding::Crowd;
use crate::why::culprit::Culprit;
use crate::why::obstacle::Obstacle;
use crate::why::relief::more_memory;
use crate::why::rereads::MemoryNeed;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::{BULK_BYTES, TenantSample};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("thrashing", 59),
    check,
    proof: Proof::LASTING,
    nature: Nature::Load,
    explains: Explains::ITS_OWN_LOAD,
    trusts_single_requests: false,
};

/// The mean number of its threads that wait for such reads.
const LEAST_THREADS: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Thrashing {
    pub culprit: Culprit,
    /// Of the bytes that it reads.
    pub refault_share: f64,
    pub threads: f64,
    pub stalled_share: Option<f64>,
    /// `None` where the host as a whole is short.
    pub limit: Option<MemoryLimit>,
    pub need: Option<MemoryNeed>,
}

impl Evidence for Thrashing {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("refault_share", Some(self.refault_share)),
            ("bytes_per_second", Some(self.culprit.party.loads.read.bytes)),
            ("waiting_threads", Some(self.threads)),
            ("stalled_share", self.stalled_share),
            ("more_bytes", self.need.map(|need| need.more.0 as f64)),
        ]
    }

    fn limit(&self) -> Option<Ceiling> {
        Some(Ceiling {
            limit: self.limit.as_ref()?.bytes,
            unit: Unit::Bytes,
        })
    }

    fn interventions(&self) -> Vec<Intervention> {
        more_memory(self.limit.as_ref(), self.need.map(|need| need.more))
    }

    fn hide_paths(&mut self) {
        self.culprit.hide_paths();
    }
}

fn symptom(case: &Case<'_>, tenant: &TenantSample) -> Option<Symptom> {
    let rereader = case.rereads.of(&tenant.name)?;
    let party = case.party_of(tenant);
    let mut waits = case.waits().ok()?;
    waits.retain(|wait| {
        wait.program.tenant == tenant.name
            && matches!(wait.reason, Reason::Read | Reason::Fault | Reason::Throttle)
    });
    let threads: f64 = waits.iter().map(|wait| case.as_threads(wait.wait_ns)).sum();
    // The kernel remembers for days what it has dropped, so the next night's backup refaults too.
    let streams = tenant.loads.read.request_size() > BULK_BYTES
        && waits.iter().all(|wait| wait.reason != Reason::Fault);
    if threads < LEAST_THREADS || streams || party.process.as_deref().is_some_and(is_a_batch_tool) {
        return None;
    }
    // While another fills the device, that one is the greater trouble.
    let is_crowded_out = by_the_present(case).is_some_and(|(other, _)| {
        other.tenant != party.tenant || other.process != party.process && party.process.is_some()
    });
    let mut victims: Vec<_> = waits.into_iter().map(Victim::from).collect();
    victims.extend(case.victims_among(&case.crowded_out(Crowd::Load(&tenant.into()))));
    let culprit = case.culprit(party, &[]);
    let evidence = Thrashing {
        culprit: culprit.clone(),
        refault_share: rereader.refault_share(),
        threads,
        stalled_share: rereader.stalled_share(),
        limit: rereader.limit().cloned(),
        need: rereader.need,
    };
    Some(Symptom {
        finding: Finding {
            severity: Severity::warning_if(!is_crowded_out),
            victims: Victim::ranked(victims),
            ..culprit.blamed_in(case.finding(RULE.kind, evidence))
        },
        support: (tenant.loads.read.requests * case.now.seconds) as u64,
        // The estimate gets better with each epoch, so the latest tells it best.
        strength: case.epoch.start.0 as f64,
        is_a_change: false,
    })
}

fn check(case: &Case<'_>) -> Verdict {
    case.waits()?;
    case.of_the_host()
        .and_then(|host| host.memory.as_ref())
        .ok_or(Obstacle::NoMemory)?;
    Ok(case.now.tenants.iter().find_map(|tenant| symptom(case, tenant)))
}
