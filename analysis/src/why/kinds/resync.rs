//! An array or a volume copies by itself, and that competes with its load.

use std::sync::Arc;

use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};
use blkheat_model::fix::Intervention;

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::{Load, LongestWaiter};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("resync", 40),
    check,
    proof: Proof::OF_A_STATE,
    nature: Nature::Event,
    explains: Explains {
        here: Nature::SPEED,
        above: Nature::SPEED,
        // The work weighs on all the disks alike, so it does not make one of them the slow one.
        below: &[Nature::SlowRange, Nature::SlowFlushes, Nature::Load, Nature::Slowness],
        ..Explains::NOTHING
    },
    trusts_single_requests: false,
};

/// Copying that makes less of the bytes below than this is in nobody's way.
const LEAST_SHARE: f64 = 0.05;

#[derive(Clone, Debug)]
pub struct Resyncing {
    pub action: Arc<str>,
    /// Whether the array is a logical volume, which has no knobs in sysfs.
    pub is_lvms: bool,
    pub progress: Option<f64>,
    /// Of the bytes on the disks below, if those are watched.
    pub share: Option<f64>,
    pub competes_with: Option<Load>,
    pub longest_waiter: Option<LongestWaiter>,
}

impl Evidence for Resyncing {
    fn figures(&self) -> Vec<Figure> {
        vec![("progress", self.progress), ("share", self.share)]
    }

    fn interventions(&self) -> Vec<Intervention> {
        match &*self.action {
            // Only the name of its source disk would keep an abort from ending every move on the host.
            "pvmove" => Vec::new(),
            _ if self.is_lvms => vec![Intervention::SlowLvmResync],
            _ => vec![Intervention::SlowMdResync],
        }
    }

    fn hide_paths(&mut self) {}
}

fn check(case: &Case<'_>) -> Verdict {
    let stack = case.epoch.health.stack.as_ref().ok_or(Obstacle::NotRecorded)?;
    let Some(resync) = &stack.resync else {
        return Ok(None);
    };
    // What the disks below do beyond the device's own load is the copying. A mirror writes to each of them.
    let sides = &case.now.sides;
    let own = sides.read.load.bytes + sides.write.load.bytes * case.host.copies(case.epoch);
    let below: f64 = case.host.disks_below(case.label).iter().map(|disk| disk.load.bytes).sum();
    let share = (below > 0.0).then(|| (1.0 - own / below).clamp(0.0, 1.0));
    let competes = case.now.requests > 0 && share.is_none_or(|share| share >= LEAST_SHARE);
    let progress = resync.progress.map(|millionths| millionths as f64 / 1e6);
    let evidence = Resyncing {
        action: resync.action.clone(),
        is_lvms: stack.members.iter().any(|member| member.name.contains("_rimage_")),
        progress,
        share,
        competes_with: competes.then_some(case.now.load),
        longest_waiter: case.now.longest_waiter(),
    };
    let finding = Finding {
        severity: Severity::warning_if(competes),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom {
        finding,
        support: 0,
        strength: progress.unwrap_or(0.0),
        is_a_change: true,
    }))
}
