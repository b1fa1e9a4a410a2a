//! Discards take most of a device's time.

use std::sync::Arc;

use blkheat_model::epoch::{Measured, Program, Setup};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};
use blkheat_model::fix::Intervention;

use super::neighbour::MOST_OF_THE_TIME;
use crate::why::case::Case;
use crate::why::crowding::{Crowd, Sufferer};
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};

const FOLLOWS: &[Nature] =
    &[Nature::SlowRange, Nature::SlowFlushes, Nature::Load, Nature::Slowness];

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("discards", 53),
    check,
    proof: Proof { requests: 2, ..Proof::LASTING },
    nature: Nature::Load,
    explains: Explains { here: FOLLOWS, above: FOLLOWS, ..Explains::LOAD },
    trusts_single_requests: false,
};

/// How the names of the programs begin whose job it is to discard.
const TOOLS: [&str; 4] = ["fstrim", "blkdiscard", "mkfs", "mke2fs"];

#[derive(Clone, Debug)]
pub struct Discarding {
    /// `None` where only the kernel's threads were seen to ask.
    pub trimmer: Option<Program>,
    /// Of the time of all requests at the device.
    pub share: f64,
    pub per_second: f64,
    pub bytes_per_second: f64,
    pub mean_ns: f64,
    pub sufferers: Vec<Sufferer>,
    pub setup: Option<Setup>,
}

impl Discarding {
    pub fn is_fstrim(&self) -> bool {
        self.trimmer.as_ref().is_some_and(|trimmer| &*trimmer.process == "fstrim")
    }

    /// The mount that discards whatever is deleted.
    pub fn discarding_mount(&self) -> Option<&Arc<str>> {
        let mounted = self.setup.as_ref()?.mounted.as_ref()?;
        if mounted.discards {
            mounted.point.as_ref()
        } else {
            None
        }
    }
}

impl Evidence for Discarding {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("share", Some(self.share)),
            ("discards_per_second", Some(self.per_second)),
            ("bytes_per_second", Some(self.bytes_per_second)),
            ("discard_ns", Some(self.mean_ns)),
            ("victim_wait_ns", self.sufferers.first().map(|sufferer| sufferer.wait_ns)),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        if self.is_fstrim() {
            return vec![Intervention::EndFstrim];
        }
        match self.discarding_mount() {
            Some(mount) => vec![Intervention::StopDiscarding { mount: mount.clone() }],
            None => Vec::new(),
        }
    }

    fn hide_paths(&mut self) {
        self.setup.iter_mut().for_each(Measured::hide_paths);
    }
}

/// One large discard takes minutes, and may have been asked for before the watch began. Its tool still waits for it.
fn trimmer(case: &Case<'_>) -> Option<Program> {
    let askers = case.epoch.health.trimmers().0.iter();
    if let Some(busiest) = askers.max_by_key(|trimmer| trimmer.discards) {
        return (!busiest.program.is_the_kernels()).then(|| busiest.program.clone());
    }
    let mut waiters = case.recent_waits().into_iter().map(|wait| &wait.program);
    waiters
        .find(|program| TOOLS.iter().any(|tool| program.process.starts_with(tool)))
        .cloned()
}

fn check(case: &Case<'_>) -> Verdict {
    let epoch = case.epoch;
    let now = case.now;
    let discards = epoch.health.discards.as_ref().ok_or(Obstacle::NotRecorded)?;
    let share = now.discard_depth / (now.discard_depth + now.flush_depth + now.depth()).max(1e-9);
    // Whoever waits behind one discard at a time is at the device for as long as that is.
    let fills_it = now.discard_depth >= now.busy_share.max(MOST_OF_THE_TIME) * 0.8;
    if !fills_it || share < MOST_OF_THE_TIME / 2.0 {
        return Ok(None);
    }
    let trimmer = trimmer(case);
    let sufferers = case.crowded_out(Crowd::Discards(trimmer.as_ref()));
    let count = discards.times.count();
    // A large discard is asked for in one second and served in the next ones, so a second that names somebody counts most.
    let strength = share + f64::from(u8::from(trimmer.is_some()));
    let mount = epoch.health.setup().mounted.as_ref().and_then(|mounted| mounted.point.clone());
    let finding = Finding {
        severity: Severity::warning_if(!sufferers.is_empty()),
        tenant: trimmer.as_ref().map(|program| program.tenant.clone()),
        process: trimmer.as_ref().map(|program| program.process.clone()),
        path: mount,
        victims: case.victims_among(&sufferers),
        ..case.finding(
            RULE.kind,
            Discarding {
                trimmer,
                share,
                per_second: epoch.observed.rate(count),
                bytes_per_second: epoch.observed.rate(epoch.events.discard_bytes),
                mean_ns: discards.total_ns as f64 / count.max(1) as f64,
                sufferers,
                setup: epoch.health.setup.clone(),
            },
        )
    };
    Ok(Some(Symptom {
        finding,
        support: count,
        strength,
        is_a_change: true,
    }))
}
