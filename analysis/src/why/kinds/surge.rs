//! A device's load has risen severalfold, and its requests wait longer.

use std::sync::Arc;

use blkheat_model::epoch::Direction;
use blkheat_model::finding::{Evidence, Figure, Finding, Kind};

use crate::why::case::{Case, FileInUse};
use crate::why::rule::{
    Explains, NOTICEABLE_DEPTH, Nature, Proof, Rule, SEVERALFOLD, Symptom, Verdict,
};
use crate::why::sample::Load;
use crate::why::usual::{MARKED, Rise, USUAL_PEAK};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("surge", 100),
    check,
    proof: Proof::LASTING,
    nature: Nature::Load,
    explains: Explains { its_like_on_peers: true, ..Explains::SLOWNESS },
    trusts_single_requests: false,
};

#[derive(Debug)]
pub struct Surge {
    pub usual: Load,
    pub now: Load,
    pub rise: Rise,
    pub tenant: Option<Arc<str>>,
    pub files: Vec<FileInUse>,
}

impl Evidence for Surge {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("before_ns", Some(self.rise.usual_ns)),
            ("after_ns", Some(self.rise.now_ns)),
            ("requests_per_second_before", Some(self.usual.requests)),
            ("requests_per_second", Some(self.now.requests)),
        ]
    }
}

/// In queue time and device time together.
fn marked_rise(case: &Case<'_>, direction: Direction) -> Option<Rise> {
    let side = &case.now.sides[direction];
    let waits = case.history.usual().filter_map(|past| {
        let past = &past.sides[direction];
        let (now_ns, past_ns) = side.beside(past)?;
        Some((now_ns + side.queue_ns, past_ns + past.queue_ns))
    });
    Rise::of(direction, waits).filter(|rise| rise.times() >= MARKED)
}

fn check(case: &Case<'_>) -> Verdict {
    case.needs_a_past()?;
    let now = case.now;
    let loads = case.history.usual().map(|past| past.load);
    let usual = Load::quantile(loads.clone(), 0.5);
    if usual.requests < 1.0
        || now.load.times(Load::quantile(loads, USUAL_PEAK)) < SEVERALFOLD
        || now.depth() < 10.0 * NOTICEABLE_DEPTH
    {
        return Ok(None);
    }
    let Some(rise) = Direction::BOTH.into_iter().find_map(|direction| marked_rise(case, direction))
    else {
        return Ok(None);
    };
    let tenant = case.riser(0.0).map(|riser| riser.tenant.name.clone());
    let files = case.busiest_files(tenant.as_deref());
    let evidence = Surge {
        usual,
        now: now.load,
        rise,
        tenant: tenant.clone(),
        files,
    };
    let finding = Finding { tenant, ..case.finding(RULE.kind, evidence) };
    Ok(Some(Symptom {
        finding,
        support: now.requests,
        strength: now.load.requests,
        is_a_change: true,
    }))
}
