//! A program waits for its own memory to come back from swap.

use blkheat_model::epoch::{MemoryLimit, Reason};
use blkheat_model::finding::{Kind, Severity};
use blkheat_model::fix::Intervention;
use blkheat_model::units::Bytes;

use crate::account::Limit;
use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::relief::more_memory;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::sample::Load;
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("swap", 56),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoFiles],
};

#[derive(Clone, Debug)]
pub struct Swapping {
    /// Of the device's work.
    pub share: f64,
    pub load: Load,
    pub limit: Option<MemoryLimit>,
}

impl Evidence for Swapping {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("swap_share", Some(self.share)),
            ("swap_bytes_per_second", Some(self.load.bytes)),
        ]
    }

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
        // What is in swap now is the least that it lacks.
        let more = self.limit.as_ref().map(|limit| Bytes(limit.swapped_bytes).times(2));
        more_memory(self.limit.as_ref(), more)
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let device = trouble.device?;
    let load = device.swapping().iter().fold(Load::default(), |sum, flow| {
        sum.plus(Load::of(flow.requests, flow.bytes, device.epoch.observed))
    });
    let share = (load.work(device.price) / device.now.work(device.price).max(1e-9)).min(1.0);
    let swaps = || {
        trouble.culprit().is_some_and(|culprit| {
            culprit.waits().any(|wait| wait.reason == Reason::Swap)
                || culprit.actor().is_the_kernels()
        })
    };
    if trouble.ground != Ground::Limit(Limit::Swap)
        && !(trouble.ground == Ground::Crowding && share > 0.5 && swaps())
    {
        return None;
    }
    let tenant = &trouble.culprit()?.actor().tenant;
    let limit = trouble
        .host
        .measures()
        .and_then(|measures| measures.memory().of(tenant)?.limit.clone());
    Some(Explanation {
        // Swapping to compressed memory is what zram is for.
        severity: device.epoch.device.name.starts_with("zram").then_some(Severity::Note),
        // The limit is not known in a watch's first second, nor while the tenant is just below it. The fix needs it.
        completeness: limit.is_some().into(),
        ..Explanation::of(Swapping { share, load, limit })
    })
}
