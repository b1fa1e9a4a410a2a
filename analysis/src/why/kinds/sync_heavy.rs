//! A program spends most of its time in small syncs.

use blkheat_model::epoch::{Program, Reason, SyncLoad, Target};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity, Victim};

use super::writeback::NOTICEABLE_SHARE;
use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::usual::ALWAYS_BUSY;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("sync-heavy", 65),
    check,
    proof: Proof::OF_A_STATE,
    // What slows the device explains it, so it stands alone only on a sound one.
    nature: Nature::Slowness,
    explains: Explains {
        here: Nature::LOAD_AND_SLOWNESS,
        ..Explains::NOTHING
    },
    trusts_single_requests: false,
};

const MOST_OF_ITS_TIME: f64 = 0.5;
/// Fewer or larger syncs are a batch already.
const LEAST_RATE: f64 = 5.0;
const SMALL_BYTES: f64 = (256 << 10) as f64;

#[derive(Clone, Debug)]
pub struct SyncHeavy {
    pub program: Program,
    pub target: Target,
    /// The mean number of its threads in a sync.
    pub threads: f64,
    pub syncs_per_second: f64,
    pub mean_ns: f64,
    /// Of all that its tenant writes to the device.
    pub bytes_each: f64,
    /// If not, its time is from samples, and the flushes that its tenant asked for stand in for the syncs.
    pub is_timed: bool,
}

impl Evidence for SyncHeavy {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("syncing_threads", Some(self.threads)),
            (
                if self.is_timed {
                    "syncs_per_second"
                } else {
                    "flushes_per_second"
                },
                Some(self.syncs_per_second),
            ),
            ("sync_ns", self.is_timed.then_some(self.mean_ns)),
            ("bytes_per_sync", self.is_timed.then_some(self.bytes_each)),
        ]
    }

    fn hide_paths(&mut self) {
        self.target.hide_paths();
    }
}

/// Readers whose requests wait longer in the queue than at a device that is full of the syncs' writes.
fn crowded_out(case: &Case<'_>, syncer: &Program) -> Vec<Victim> {
    let sides = &case.now.sides;
    let is_crowded = case.now.busy_share >= ALWAYS_BUSY
        && sides.write.load.requests > sides.read.load.requests
        && sides.read.device_ns.is_some_and(|device_ns| sides.read.queue_ns > device_ns);
    let mut waits = case.waits().unwrap_or_default();
    waits.retain(|wait| {
        is_crowded
            && wait.reason.is_for_data()
            && wait.program != *syncer
            && case.as_threads(wait.wait_ns) >= NOTICEABLE_SHARE
    });
    waits.into_iter().map(Victim::from).collect()
}

/// The program that was seen in syncs most, for a filesystem whose syncs this host cannot time.
fn by_samples(case: &Case<'_>) -> Result<Option<(SyncLoad, u64)>, Obstacle> {
    let mut waits = case.waits()?;
    waits.retain(|wait| wait.reason == Reason::Sync);
    let Some(most) = waits.iter().max_by_key(|wait| wait.wait_ns) else {
        return Ok(None);
    };
    let mut syncs = SyncLoad {
        program: most.program.clone(),
        target: most.target.clone(),
        ..SyncLoad::default()
    };
    for wait in waits.iter().filter(|wait| wait.program == most.program) {
        syncs.total_ns = syncs.total_ns.saturating_add(wait.wait_ns);
        syncs.longest_ns = syncs.longest_ns.max(wait.longest_ns);
    }
    let flushers = &case.epoch.health.flushers().0;
    let own = flushers.iter().find(|(tenant, _)| *tenant == most.program.tenant);
    Ok(Some((syncs, own.map_or(case.epoch.events.flushes, |(_, flushes)| *flushes))))
}

fn check(case: &Case<'_>) -> Verdict {
    let timed = case.syncs_by_program().into_values().max_by_key(|syncs| syncs.total_ns);
    let is_timed = timed.is_some();
    let found = match timed {
        Some(syncs) => Some((syncs.clone(), syncs.times.count())),
        None => by_samples(case)?,
    };
    let Some((syncs, count @ 1..)) = &found else {
        return Ok(None);
    };
    let count = *count;
    let tenant = case.epoch.tenants.iter().find(|tenant| tenant.name == syncs.program.tenant);
    let written = tenant.map_or(case.now.totals.write.bytes, |tenant| tenant.flows.write.bytes);
    let evidence = SyncHeavy {
        program: syncs.program.clone(),
        target: syncs.target.clone(),
        threads: case.as_threads(syncs.total_ns),
        syncs_per_second: case.epoch.observed.rate(count),
        mean_ns: syncs.total_ns as f64 / count as f64,
        bytes_each: written as f64 / count as f64,
        is_timed,
    };
    if evidence.threads < MOST_OF_ITS_TIME
        || evidence.syncs_per_second < LEAST_RATE
        || evidence.bytes_each > SMALL_BYTES
    {
        return Ok(None);
    }
    let mut victims = crowded_out(case, &syncs.program);
    let severity = Severity::warning_if(!victims.is_empty());
    victims.push(syncs.into());
    let strength = evidence.syncs_per_second;
    let finding = Finding {
        severity,
        tenant: Some(syncs.program.tenant.clone()),
        process: Some(syncs.program.process.clone()),
        path: syncs.target.path.clone(),
        victims: Victim::ranked(victims),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom {
        finding,
        support: count,
        strength,
        is_a_change: false,
    }))
}
