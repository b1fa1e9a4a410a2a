//! Writers are paused, because too much is waiting to be written.

use blkheat_model::epoch::{Actor, DirtyMemory, Reason};
use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::account::Limit;
use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("dirty-limit", 75),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoWaits],
};

/// A writer that pauses only itself is worth a note from this share of the time on.
const LEAST_THREADS: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct DirtyLimit {
    pub paused: Actor,
    pub paused_threads: f64,
    pub dirty: Option<DirtyMemory>,
    /// Of all writes to the device.
    pub bytes_per_second: f64,
}

impl Evidence for DirtyLimit {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("paused_threads", Some(self.paused_threads)),
            ("dirty_bytes", self.dirty.map(|dirty| dirty.bytes as f64)),
            ("limit_bytes", self.dirty.map(|dirty| dirty.limit_bytes as f64)),
            ("bytes_per_second", Some(self.bytes_per_second)),
        ]
    }

    fn interventions(&self, finding: &Finding) -> Vec<Intervention> {
        finding.ways_to_slow_a_writer()
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let paused_threads = trouble.threads_in(Reason::DirtyLimit);
    if trouble.ground != Ground::Limit(Limit::Dirty)
        && (trouble.is_harm || paused_threads < LEAST_THREADS)
    {
        return None;
    }
    let (paused, _) =
        trouble.victims.iter().find(|(entry, _)| entry.reason == Reason::DirtyLimit)?;
    Some(Explanation::of(DirtyLimit {
        paused: paused.actor.clone(),
        paused_threads,
        dirty: trouble.host.measures().and_then(|measures| measures.writeback().dirty),
        bytes_per_second: trouble.device?.now.sides.write.load.bytes,
    }))
}
