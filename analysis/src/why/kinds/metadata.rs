//! A walk over many files takes most of a device's time.

use std::collections::BTreeMap;

use blkheat_model::epoch::{FileName, Program, Purpose, Reason};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};
use blkheat_model::fix::Intervention;

use super::neighbour::MOST_OF_THE_TIME;
use crate::why::case::Case;
use crate::why::crowding::{Crowd, Sufferer};
use crate::why::culprit::Culprit;
use crate::why::files_in_use::common_place;
use crate::why::obstacle::Obstacle;
use crate::why::party::Party;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::Load;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("metadata", 85),
    check,
    proof: Proof::LASTING,
    nature: Nature::Load,
    explains: Explains::ITS_OWN_LOAD,
    trusts_single_requests: false,
};

#[derive(Clone, Debug)]
pub struct MetadataWalk {
    pub walker: Culprit,
    /// Where it was seen to wait.
    pub folder: Option<FileName>,
    /// Its tenant's reads of metadata, and their share of the device's time.
    pub load: Load,
    pub share: f64,
    pub sufferers: Vec<Sufferer>,
}

impl Evidence for MetadataWalk {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("requests_per_second", Some(self.load.requests)),
            ("share", Some(self.share)),
            ("victim_wait_ns", self.sufferers.first().map(|sufferer| sufferer.wait_ns)),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        self.walker.ways_to_slow.clone()
    }

    fn hide_paths(&mut self) {
        self.walker.hide_paths();
        self.folder = None;
    }
}

fn check(case: &Case<'_>) -> Verdict {
    case.waits()?;
    if case.now.requests > 0 && case.epoch.health.purposes.is_none() {
        return Err(Obstacle::NoPurposes);
    }
    let walks = case
        .epoch
        .health
        .purposes()
        .0
        .iter()
        .filter(|load| load.purpose == Purpose::Metadata);
    let Some(walk) = walks.max_by_key(|load| load.flows.read.requests) else {
        return Ok(None);
    };
    let load = Load::of(walk.flows.read.requests, walk.flows.read.bytes, case.epoch.observed);
    let share = case.now.share_of(load);
    if share < MOST_OF_THE_TIME || case.now.busy_share < MOST_OF_THE_TIME {
        return Ok(None);
    }
    let mut waits = case.recent_waits();
    waits.retain(|wait| wait.reason == Reason::Metadata && wait.program.tenant == walk.tenant);
    let mut waited = BTreeMap::<&Program, f64>::new();
    for wait in &waits {
        *waited.entry(&wait.program).or_default() += wait.wait_ns as f64;
    }
    let longest = waited.into_iter().max_by(|left, right| left.1.total_cmp(&right.1));
    // Without a scheduler, a walker mostly waits for a slot, and is then known by its load alone.
    let party = match longest.and_then(|(program, _)| case.now.program(program)) {
        Some(walker) if case.now.share_of(walker.load()) >= share / 2.0 => Party::from(walker),
        _ => match case.now.tenant(&walk.tenant) {
            Some(tenant) => case.party_of(tenant),
            None => return Ok(None),
        },
    };
    let own = case.recent_waits().into_iter().filter(|wait| party.includes(&wait.program));
    let folder = common_place(own.filter_map(|wait| wait.target.path.as_ref()));
    let sufferers = case.crowded_out(Crowd::Load(&party));
    let walker = case.culprit(party, &sufferers);
    let strength = sufferers.first().map_or(0.0, |sufferer| sufferer.wait_ns);
    let finding = Finding {
        severity: Severity::warning_if(!sufferers.is_empty()),
        victims: case.victims_among(&sufferers),
        path: folder.as_ref().and_then(|folder| folder.path.clone()),
        ..walker.clone().blamed_in(
            case.finding(RULE.kind, MetadataWalk { walker, folder, load, share, sufferers }),
        )
    };
    Ok(Some(Symptom {
        finding,
        support: walk.flows.read.requests,
        strength,
        is_a_change: false,
    }))
}
