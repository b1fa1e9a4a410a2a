//! A device's load has risen severalfold, and its requests wait longer.

use blkheat_model::epoch::Direction;
use blkheat_model::finding::{Evidence, Figure, Kind, Severity};
use blkheat_model::fix::Intervention;

use super::saturated::is_a_lone_stream;
use crate::why::case::Case;
use crate::why::culprit::Culprit;
use crate::why::files_in_use::FileInUse;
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

/// Whoever has grown by less of the load than this does not account for the rise.
const LEAST_GROWTH: f64 = 0.2;

#[derive(Clone, Debug)]
pub struct Surge {
    pub usual: Load,
    pub now: Load,
    pub rise: Rise,
    /// Whose load has risen most.
    pub culprit: Option<Culprit>,
    /// Of all the load, where nobody can be named.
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

    fn interventions(&self) -> Vec<Intervention> {
        self.culprit.iter().flat_map(|culprit| culprit.ways_to_slow.clone()).collect()
    }

    fn hide_paths(&mut self) {
        self.culprit.iter_mut().for_each(Culprit::hide_paths);
        self.files.retain(|file| file.name.path.is_none());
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
    let culprit = case.riser(LEAST_GROWTH).map(|riser| case.culprit(riser.party, &[]));
    let files = if culprit.is_none() {
        case.busiest_files(None)
    } else {
        Vec::new()
    };
    let mut finding = case.finding(
        RULE.kind,
        Surge {
            usual,
            now: now.load,
            rise,
            culprit: culprit.clone(),
            files,
        },
    );
    finding.severity = Severity::warning_if(!is_a_lone_stream(now));
    if let Some(culprit) = culprit {
        finding = culprit.blamed_in(finding);
    }
    Ok(Some(Symptom {
        finding,
        support: now.requests,
        strength: now.load.requests,
        is_a_change: true,
    }))
}
