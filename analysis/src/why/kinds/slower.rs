//! A device has become severalfold slower under no more load.

use std::sync::Arc;

use blkheat_model::epoch::Direction;
use blkheat_model::finding::{Evidence, Figure, Kind};

use crate::why::case::Case;
use crate::why::rule::{
    Explains, NOTICEABLE_DEPTH, Nature, Proof, Rule, SEVERALFOLD, Symptom, Verdict,
};
use crate::why::sample::{BULK_BYTES, LongestWaiter, Sample, are_alike};
use crate::why::stack::Hardware;
use crate::why::usual::Rise;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slower", 110),
    check,
    proof: Proof::LASTING,
    nature: Nature::Slowness,
    explains: Explains::SLOWNESS,
    trusts_single_requests: false,
};

#[derive(Clone, Debug)]
pub struct Slower {
    pub rise: Rise,
    pub longest_waiter: Option<LongestWaiter>,
    /// A disk below it whose other users could not be seen.
    pub unwatched: Option<Arc<str>>,
    pub has_members: bool,
    pub disk: Option<Hardware>,
}

impl Evidence for Slower {
    fn figures(&self) -> Vec<Figure> {
        vec![("before_ns", Some(self.rise.usual_ns)), ("after_ns", Some(self.rise.now_ns))]
    }

    fn hide_paths(&mut self) {}
}

/// Whether an earlier epoch asked as much of the device, and in the same way.
fn had_a_like_load(past: &Sample, now: &Sample) -> bool {
    let is_near = |left: f64, right: f64| (left - right).abs() <= 0.3;
    // More large requests at once take longer each, and a device's cache hides that only for a while.
    let has_more_bulk_in_flight = now.sides.iter().zip(past.sides.iter()).any(|(now, past)| {
        now.load.request_size() > BULK_BYTES
            && now.depth >= SEVERALFOLD
            && now.depth >= 2.0 * past.depth
    });
    let has_more_commands = now.is_held_up_by_commands() && now.commands > 1.5 * past.commands;
    now.load.times(past.load) <= 1.5
        && !has_more_bulk_in_flight
        && !has_more_commands
        // A device that is asked much less may doze between requests.
        && now.depth() >= 0.5 * past.depth()
        && are_alike(now.load.request_size(), past.load.request_size())
        && is_near(now.write_share(), past.write_share())
        && now.sequential_share.zip(past.sequential_share).is_none_or(|(now, past)| is_near(now, past))
}

fn severalfold_rise(case: &Case<'_>, direction: Direction) -> Option<Rise> {
    let side = &case.now.sides[direction];
    let like = case.history.usual().filter(|past| had_a_like_load(past, case.now));
    let rise = Rise::of(direction, like.filter_map(|past| side.beside(&past.sides[direction])))?;
    (rise.times() >= SEVERALFOLD && side.depth >= NOTICEABLE_DEPTH).then_some(rise)
}

fn check(case: &Case<'_>) -> Verdict {
    case.needs_a_past()?;
    let Some(rise) = Direction::BOTH
        .into_iter()
        .find_map(|direction| severalfold_rise(case, direction))
    else {
        return Ok(None);
    };
    // A device that was full already is slower only because more requests wait in it.
    if case.depth_before().is_some() || case.host.shares_its_disks(case.epoch, case.now) {
        return Ok(None);
    }
    let evidence = Slower {
        rise,
        longest_waiter: case.now.longest_waiter(),
        unwatched: case.host.unwatched_below(case.epoch),
        disk: case.host.hardware_of(case.epoch),
        has_members: !case.epoch.health.stack().members.is_empty(),
    };
    Ok(Some(Symptom {
        finding: case.finding(RULE.kind, evidence),
        support: case.now.sides[rise.direction].timed,
        strength: rise.now_ns,
        is_a_change: true,
    }))
}
