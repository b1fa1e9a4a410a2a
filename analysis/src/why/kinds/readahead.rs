//! Each access to a mapped file reads a whole window around it, and most of that is never used.

use std::sync::Arc;

use blkheat_model::epoch::{FaultLoad, Measured, Program, Reason, Setup};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Victim};
use blkheat_model::fix::Intervention;

use super::writeback::NOTICEABLE_SHARE;
use crate::why::case::Case;
use crate::why::crowding::Crowd;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("readahead", 58),
    check,
    // On a slow disk, a second has room for few windows.
    proof: Proof { requests: 6, ..Proof::LASTING },
    nature: Nature::Load,
    explains: Explains::ITS_OWN_LOAD,
    trusts_single_requests: false,
};

/// One fault maps at most so much of a file, and a program cannot use what is not mapped.
const MAPPED_BY_A_FAULT: f64 = 65_536.0;

#[derive(Clone, Debug)]
pub struct WastedReadahead {
    pub program: Program,
    pub path: Option<Arc<str>>,
    /// Each of these is for a second.
    pub read_bytes: f64,
    pub used_at_most: f64,
    pub major_faults: f64,
    pub setup: Setup,
}

impl WastedReadahead {
    fn is_on_btrfs(&self) -> bool {
        self.setup
            .mounted
            .as_ref()
            .is_some_and(|mounted| &*mounted.filesystem == "btrfs")
    }

    /// btrfs ignores the disk's setting, and its own is not recorded.
    pub fn readahead_bytes(&self) -> Option<u64> {
        if self.is_on_btrfs() {
            None
        } else {
            self.setup.readahead_bytes
        }
    }
}

impl Evidence for WastedReadahead {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("bytes_per_second", Some(self.read_bytes)),
            ("most_used_bytes_per_second", Some(self.used_at_most)),
            ("major_faults_per_second", Some(self.major_faults)),
            ("readahead_bytes", self.readahead_bytes().map(|bytes| bytes as f64)),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        if self.is_on_btrfs() {
            vec![Intervention::ShrinkBtrfsReadahead]
        } else {
            vec![Intervention::ShrinkReadahead { disk: self.setup.disk.clone() }]
        }
    }

    fn hide_paths(&mut self) {
        self.path = None;
        self.setup.hide_paths();
    }
}

fn symptom(case: &Case<'_>, faults: &FaultLoad) -> Option<Symptom> {
    let own = case.now.program(&faults.program)?;
    // The setting that counts is that of the device with the filesystem.
    let mut uppers = case
        .host
        .devices
        .iter()
        .filter(|(_, sample)| sample.program(&faults.program).is_some());
    if uppers.any(|(upper, _)| case.host.lies_on(&upper.device.label(), case.label)) {
        return None;
    }
    let mut waits = case.waits().ok()?;
    waits.retain(|wait| {
        wait.program.process == faults.program.process
            && wait.program.tenant == faults.program.tenant
            && wait.reason.is_for_data()
    });
    let all_ns: f64 = waits.iter().map(|wait| wait.wait_ns as f64).sum();
    waits.retain(|wait| wait.reason == Reason::Fault);
    let fault_ns: f64 = waits.iter().map(|wait| wait.wait_ns as f64).sum();
    let reads_by_faults =
        fault_ns > all_ns / 2.0 && case.as_threads(fault_ns as u64) >= NOTICEABLE_SHARE;
    // A scan can map huge pages with one fault each, but it does not jump.
    let sequentiality = case.epoch.health.sequentiality();
    let jumps = sequentiality.examined.saturating_sub(sequentiality.sequential) >= faults.major / 2;
    let used_at_most = (faults.major as f64 + faults.minor as f64) * MAPPED_BY_A_FAULT;
    if !reads_by_faults || !jumps || used_at_most > faults.read_bytes as f64 / 2.0 {
        return None;
    }
    // Files are counted by tenant, so only the one that takes most of the tenant's time is surely this program's.
    let tenant = case.now.tenant(&faults.program.tenant)?;
    let is_the_main_load = case.party_of(tenant).process.as_ref() == Some(&faults.program.process);
    let busiest = case.busiest_files(Some(&tenant.name)).into_iter().next();
    let path = if is_the_main_load {
        busiest.and_then(|file| file.name.path)
    } else {
        None
    };
    let evidence = WastedReadahead {
        program: faults.program.clone(),
        path: path.clone(),
        read_bytes: case.epoch.observed.rate(faults.read_bytes),
        used_at_most: used_at_most / case.now.seconds,
        major_faults: case.epoch.observed.rate(faults.major),
        setup: case.epoch.health.setup.clone()?,
    };
    let mut victims: Vec<_> = waits.into_iter().map(Victim::from).collect();
    victims.extend(case.victims_among(&case.crowded_out(Crowd::Load(&own.into()))));
    let strength = evidence.read_bytes;
    let finding = Finding {
        tenant: Some(faults.program.tenant.clone()),
        process: Some(faults.program.process.clone()),
        path,
        victims: Victim::ranked(victims),
        ..case.finding(RULE.kind, evidence)
    };
    Some(Symptom {
        finding,
        support: faults.major,
        strength,
        is_a_change: false,
    })
}

fn check(case: &Case<'_>) -> Verdict {
    case.waits()?;
    // Faults have rows only where there were any, and are recorded wherever memory is.
    let host = case
        .of_the_host()
        .filter(|host| host.memory.is_some())
        .ok_or(Obstacle::NoMemory)?;
    if case.now.requests > 0 && case.epoch.processes.is_empty() {
        return Err(Obstacle::NotRecorded);
    }
    let symptoms = host.faults().0.iter().filter_map(|faults| symptom(case, faults));
    Ok(symptoms.max_by(|left, right| left.strength.total_cmp(&right.strength)))
}
