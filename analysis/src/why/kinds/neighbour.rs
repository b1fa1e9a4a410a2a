//! One tenant or program takes most of a device's time, or has begun to, and light ones wait for it.

use blkheat_model::epoch::Direction;
use blkheat_model::finding::{Evidence, Figure, Finding, Kind};
use blkheat_model::fix::Intervention;

use crate::why::case::Case;
use crate::why::crowding::{Crowd, Sufferer};
use crate::why::culprit::Culprit;
use crate::why::obstacle::Obstacle;
use crate::why::party::Party;
use crate::why::rule::{Explains, NOTICEABLE_DEPTH, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::{TenantSample, quantile};
use crate::why::usual::MARKED;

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
const LEAST_GROWTH: f64 = 0.3;
/// Without a rise, it takes this share of the time of a device that is busy for that share of its own.
pub(super) const MOST_OF_THE_TIME: f64 = 0.5;
/// A tenant that usually makes fewer requests a second is not there steadily enough to be a victim.
const LEAST_RATE: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Neighbour {
    pub culprit: Culprit,
    /// The one that waits most first.
    pub sufferers: Vec<Sufferer>,
}

impl Evidence for Neighbour {
    fn figures(&self) -> Vec<Figure> {
        let load = self.culprit.party.load();
        vec![
            ("requests_per_second", Some(load.requests)),
            ("bytes_per_second", Some(load.bytes)),
            ("share", Some(self.culprit.share)),
            ("victims", Some(self.sufferers.len() as f64)),
            ("before_ns", self.sufferers.first().and_then(|sufferer| sufferer.usual_ns)),
            ("after_ns", self.sufferers.first().map(|sufferer| sufferer.wait_ns)),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        self.culprit.ways_to_slow.clone()
    }

    fn hide_paths(&mut self) {
        self.culprit.hide_paths();
    }
}

/// It is there most of the time, asks for no more than it did, and waits longer for it.
fn slowed_since_before(case: &Case<'_>, tenant: &TenantSample) -> Option<Sufferer> {
    let usual = case.usual_load_of(&tenant.name, 0.5);
    let waits = case.history.usual().filter_map(|past| past.tenant(&tenant.name)?.wait_ns);
    let usual_ns = quantile(waits, 0.67)?;
    let wait_ns = tenant.wait_ns?;
    let own = case.epoch.tenants.iter().find(|load| load.name == tenant.name)?;
    let is_steady = usual.requests >= LEAST_RATE && tenant.load.times(usual) < 2.0;
    let is_hurt =
        wait_ns >= MARKED * usual_ns && wait_ns / 1e9 * tenant.load.requests >= NOTICEABLE_DEPTH;
    (is_steady && is_hurt).then(|| Sufferer {
        party: case.party_of(tenant),
        direction: if own.flows.write.requests > own.flows.read.requests {
            Direction::Write
        } else {
            Direction::Read
        },
        wait_ns,
        device_ns: own.both().mean_latency_ns().unwrap_or(0) as f64,
        usual_ns: Some(usual_ns),
        is_in_syncs: false,
    })
}

fn by_what_rose(case: &Case<'_>) -> Option<(Party, Vec<Sufferer>)> {
    case.needs_a_past().ok()?;
    let culprit = case.riser(LEAST_GROWTH)?.party;
    let others = case.now.tenants.iter().filter(|tenant| tenant.name != culprit.tenant);
    let mut sufferers: Vec<_> =
        others.filter_map(|tenant| slowed_since_before(case, tenant)).collect();
    sufferers.sort_by(|left, right| right.depth().total_cmp(&left.depth()));
    (!sufferers.is_empty()).then_some((culprit, sufferers))
}

/// A tenant as a whole is to blame where its busiest program alone is not.
pub(super) fn by_the_present(case: &Case<'_>) -> Option<(Party, Vec<Sufferer>)> {
    let now = case.now;
    let mut parties = [case.heaviest()?, now.tenants.first()?.into()].into_iter();
    let culprit = parties.find(|party| now.share_of(party.load()) >= MOST_OF_THE_TIME)?;
    if now.busy_share < MOST_OF_THE_TIME || now.discard_depth > now.depth() {
        return None;
    }
    let mut sufferers = case.slowed_in_their_syncs(&culprit);
    for other in case.crowded_out(Crowd::Load(&culprit)) {
        if !sufferers.iter().any(|known| {
            known.party.program().is_some_and(|program| other.party.includes(&program))
        }) {
            sufferers.push(other);
        }
    }
    (!sufferers.is_empty()).then_some((culprit, sufferers))
}

fn check(case: &Case<'_>) -> Verdict {
    if case.now.requests > 0 && case.now.tenants.is_empty() {
        return Err(Obstacle::NoTenants);
    }
    case.needs_times()?;
    let (party, sufferers) = match (by_what_rose(case), by_the_present(case)) {
        // A victim that catches up has risen too.
        (Some(risen), Some(present)) if risen.0.tenant != present.0.tenant => present,
        (Some(found), _) | (None, Some(found)) => found,
        (None, None) => return Ok(None),
    };
    let support = (sufferers[0].party.load().requests * case.now.seconds).max(LEAST_RATE) as u64;
    // A second in which the culprit is known to write counts most, since the remedy must not cap a writer.
    let waited = sufferers[0].wait_ns / 1e9;
    let strength = waited / (1.0 + waited) + f64::from(u8::from(case.holds_the_journal(&party)));
    let victims = case.victims_among(&sufferers);
    let culprit = case.culprit(party, &sufferers);
    let finding = Finding {
        victims,
        ..culprit
            .clone()
            .blamed_in(case.finding(RULE.kind, Neighbour { culprit, sufferers }))
    };
    Ok(Some(Symptom { finding, support, strength, is_a_change: true }))
}
