//! A program is harmed, and no other kind knows how.

use std::sync::Arc;

use blkheat_model::epoch::{Actor, Reason, Target};
use blkheat_model::finding::Kind;
use blkheat_model::units::Span;

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::HANG_NS;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("unexplained", 1000),
    check: Check::Explains(explain),
    family: Family::Hang,
    obstacles: &[Obstacle::LostRequests],
};

#[derive(Clone, Debug)]
pub struct Unexplained {
    pub victim: Actor,
    pub reason: Reason,
    pub longest_ns: u64,
    pub target: Target,
    /// The kernel's functions in a long wait, the innermost first.
    pub stack: Option<Arc<str>>,
}

impl Evidence for Unexplained {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![("longest_ns", (self.longest_ns > 0).then_some(self.longest_ns as f64))]
    }

    fn hide_paths(&mut self) {
        self.target.hide_paths();
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let (true, Some((worst, _))) = (trouble.is_harm, trouble.victims.first()) else {
        return None;
    };
    let own = trouble.host.waits().iter().filter(|wait| worst.actor.is_of(&wait.program));
    let sampled = worst.sampled.or(own.max_by_key(|wait| wait.longest_ns));
    let evidence = Unexplained {
        victim: worst.actor.clone(),
        reason: worst.reason,
        longest_ns: worst.longest_ns,
        target: sampled.map(|wait| wait.target.clone()).unwrap_or_default(),
        stack: sampled.and_then(|wait| wait.stack.clone().or(wait.function.clone())),
    };
    let epoch = trouble.host.devices.first()?.epoch;
    let hangs = worst.longest_ns >= HANG_NS;
    Some(Explanation {
        start: hangs.then(|| epoch.start.min(epoch.end() - Span((worst.longest_ns / 1000) as i64))),
        path: evidence.target.path.clone().or(evidence.target.mount.clone()),
        completeness: if hangs {
            worst.longest_ns
        } else {
            evidence.stack.is_some().into()
        },
        ..Explanation::of(evidence)
    })
}
