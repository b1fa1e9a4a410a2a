//! A program hangs above the block layer: on a frozen filesystem, a lock or a server.

use blkheat_model::epoch::{Reason, Wait};
use blkheat_model::finding::{Kind, Severity};
use blkheat_model::fix::Intervention;
use blkheat_model::text::stable_hash;
use blkheat_model::units::Span;

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("blocked", 30),
    check: Check::Explains(explain),
    family: Family::Itself,
    obstacles: &[Obstacle::NoWaits],
};

/// The wait that tells it best.
#[derive(Clone, Debug)]
pub struct Blocked(pub Wait);

impl Evidence for Blocked {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![("longest_ns", Some(self.0.longest_ns as f64))]
    }

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
        match (self.0.reason, &self.0.target.mount) {
            (Reason::Frozen, Some(mount)) => vec![Intervention::Thaw { mount: mount.clone() }],
            _ => Vec::new(),
        }
    }

    fn hide_paths(&mut self) {
        self.0.target.hide_paths();
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let waits = trouble.victims.iter().filter_map(|(entry, _)| entry.sampled);
    let (Ground::Holder, Some(worst)) = (trouble.ground, waits.max_by_key(|wait| wait.longest_ns))
    else {
        return None;
    };
    let is_about_a_mount = matches!(worst.reason, Reason::Frozen | Reason::Remote);
    let target = &worst.target;
    let record = trouble.host.record?;
    // The subject is stored, so it holds no path.
    let subject = match &worst.holder {
        Some(holder) => format!("{} {}", holder.process, holder.pid),
        None => format!(
            "{} {}",
            worst.reason.name(),
            stable_hash(target.mount.as_deref().unwrap_or_default())
        ),
    };
    Some(Explanation {
        severity: is_about_a_mount.then_some(Severity::Critical),
        start: Some(record.start.min(record.end() - Span((worst.longest_ns / 1000) as i64))),
        path: if is_about_a_mount {
            target.mount.clone()
        } else {
            target.path.clone().or(target.mount.clone())
        },
        process: worst.holder.as_ref().map(|holder| holder.process.clone()),
        subject: Some(subject.into()),
        completeness: worst.longest_ns,
        ..Explanation::of(Blocked(worst.clone()))
    })
}
