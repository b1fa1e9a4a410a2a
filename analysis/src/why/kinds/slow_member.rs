//! One member of an array is much slower than its peers. The check runs on the member, which is at fault.

use std::sync::Arc;

use blkheat_model::epoch::{Direction, Layout};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind};

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{
    Explains, NOTICEABLE_DEPTH, Nature, Proof, Rule, SEVERALFOLD, Symptom, Verdict,
};
use crate::why::sample::{LongestWaiter, quantile};
use crate::why::stack::Hardware;
use crate::why::stack::Peers;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-member", 50),
    check,
    proof: Proof::BRIEF,
    nature: Nature::SlowMember,
    // A slow member is slow all the way down.
    explains: Explains {
        above: Nature::SPEED,
        below: &[Nature::Slowness],
        ..Explains::SLOWNESS
    },
    trusts_single_requests: false,
};

/// A member that is given so many times more to do than a peer is slower for that reason.
const MOST_EXTRA_LOAD: f64 = 2.5;

#[derive(Clone, Debug)]
pub struct SlowMember {
    pub member: Arc<str>,
    pub disk: Option<Hardware>,
    pub array: String,
    pub layout: Layout,
    pub direction: Direction,
    pub member_ns: f64,
    pub peers_ns: f64,
    pub longest_waiter: Option<LongestWaiter>,
}

impl Evidence for SlowMember {
    fn figures(&self) -> Vec<Figure> {
        vec![("member_ns", Some(self.member_ns)), ("peers_ns", Some(self.peers_ns))]
    }

    fn hide_paths(&mut self) {}
}

fn compare(case: &Case<'_>, peers: &Peers<'_>, direction: Direction) -> Option<SlowMember> {
    let own = &case.now.sides[direction];
    let like = peers
        .samples
        .iter()
        .filter(|peer| case.now.load.times(peer.load) <= MOST_EXTRA_LOAD);
    let pairs: Vec<_> = like.filter_map(|peer| own.beside(&peer.sides[direction])).collect();
    let peers_ns = quantile(pairs.iter().map(|(_, peer_ns)| *peer_ns), 0.49)?;
    let (member_ns, _) = pairs[0];
    (member_ns >= SEVERALFOLD * peers_ns && own.depth >= NOTICEABLE_DEPTH).then(|| SlowMember {
        member: peers.member.clone(),
        disk: case.host.hardware_of(case.epoch),
        array: peers.array.device.label().into_owned(),
        layout: peers.array.health.stack().layout,
        direction,
        member_ns,
        peers_ns,
        longest_waiter: case.now.longest_waiter(),
    })
}

fn check(case: &Case<'_>) -> Verdict {
    if case.epoch.health.stack.is_none() {
        return Err(Obstacle::NotRecorded);
    }
    if case.host.lacks_members_of(case.epoch) {
        return Err(Obstacle::MembersNotWatched);
    }
    let Some(peers) = case.host.peers_of(case.label) else {
        return Ok(None);
    };
    let Some(evidence) = Direction::BOTH
        .into_iter()
        .find_map(|direction| compare(case, &peers, direction))
    else {
        return Ok(None);
    };
    let support = case.now.sides[evidence.direction].timed;
    let strength = evidence.member_ns;
    let finding = Finding {
        member: Some(peers.member.clone()),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom { finding, support, strength, is_a_change: false }))
}
