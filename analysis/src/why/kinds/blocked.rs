//! A program hangs above the block layer: on a frozen filesystem, a lock or a server.

use blkheat_model::epoch::{Holder, Reason, Wait};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity, Victim};
use blkheat_model::fix::Intervention;
use blkheat_model::units::Span;

use crate::why::case::Case;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("blocked", 25),
    check,
    proof: Proof::AT_ONCE,
    nature: Nature::Held,
    explains: Explains::NOTHING,
    trusts_single_requests: false,
};

pub const BLOCKED_NS: u64 = 2_000_000_000;
/// A holder that waits for storage less of the time than this keeps its lock for some other reason.
const HOLDERS_LEAST_WAITING: f64 = 0.25;

/// The wait that tells it best.
#[derive(Clone, Debug)]
pub struct Blocked(pub Wait);

impl Evidence for Blocked {
    fn figures(&self) -> Vec<Figure> {
        vec![("longest_ns", Some(self.0.longest_ns as f64))]
    }

    fn interventions(&self) -> Vec<Intervention> {
        match (self.0.reason, &self.0.target.mount) {
            (Reason::Frozen, Some(mount)) => vec![Intervention::Thaw { mount: mount.clone() }],
            _ => Vec::new(),
        }
    }

    fn hide_paths(&mut self) {
        self.0.target.hide_paths();
    }
}

/// A lock matters only if its holder waits for storage. Many programs wait for one on purpose, as an idle Postfix does.
fn waits_for_storage(case: &Case<'_>, holder: &Holder) -> bool {
    let lately = &case.host.lately;
    let own = || {
        lately.waits().filter(|wait| {
            wait.program.process == holder.process && wait.reason.is_surely_storage()
        })
    };
    let threads = own().map(|wait| lately.span().rate(wait.wait_ns) / 1e9).sum::<f64>();
    // Waits are known by name only, so its requests must show that it is no namesake who waits. One that hangs makes none.
    let mut processes = case.host.devices.iter().flat_map(|(epoch, _)| &epoch.processes);
    let is_at_work = processes.any(|process| process.pid == holder.pid)
        || own().any(|wait| wait.longest_ns >= BLOCKED_NS);
    threads >= HOLDERS_LEAST_WAITING && is_at_work
}

/// How surely a wait for this reason is the root of the others. Whoever hangs on a frozen filesystem or a dead
/// server may hold locks meanwhile.
fn gravity(case: &Case<'_>, wait: &Wait) -> Option<u8> {
    match wait.reason {
        Reason::Frozen | Reason::Remote => Some(2),
        Reason::Lock
            if wait.holder.as_ref().is_some_and(|holder| waits_for_storage(case, holder)) =>
        {
            Some(1)
        }
        // While its device works, a long sleep of some other sort is most likely a long piece of work.
        Reason::Other | Reason::Reclaim if case.now.requests == 0 => Some(0),
        _ => None,
    }
}

fn check(case: &Case<'_>) -> Verdict {
    let mut waits = case.waits()?;
    waits.retain(|wait| wait.longest_ns >= BLOCKED_NS && gravity(case, wait).is_some());
    let Some(&worst) = waits.iter().max_by_key(|wait| (gravity(case, wait), wait.longest_ns))
    else {
        return Ok(None);
    };
    let is_about_a_mount = matches!(worst.reason, Reason::Frozen | Reason::Remote);
    let target = &worst.target;
    let began = case.epoch.end() - Span((worst.longest_ns / 1000) as i64);
    let finding = Finding {
        severity: if is_about_a_mount {
            Severity::Critical
        } else {
            Severity::Warning
        },
        start: began.min(case.epoch.start),
        path: if is_about_a_mount {
            target.mount.clone()
        } else {
            target.path.clone().or(target.mount.clone())
        },
        process: worst.holder.as_ref().map(|holder| holder.process.clone()),
        victims: Victim::ranked(waits.iter().map(|&wait| wait.into()).collect()),
        ..case.finding(RULE.kind, Blocked(worst.clone()))
    };
    Ok(Some(Symptom {
        finding,
        support: 1,
        strength: worst.longest_ns as f64,
        is_a_change: false,
    }))
}
