//! Lifts a cap that makes the victims worse.
//!
//! ext4 commits a transaction only after the data of all its writers is on the disk. A cap on one writer can
//! thus hold up the journal, and with it every other tenant's `fsync`. Nothing at the disk shows that wait. So
//! when the other writers slow down under a cap, the cap is lifted for an interval to see whether it was the cause.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::text::short;
use blkheat_model::units::Span;

use super::{Cap, Decision, Usage, decision};

/// The victims are worse off at less than this share of their writes before the caps.
const WORSE: f64 = 0.6;
/// With fewer writes a second than this, a fall may be chance.
const LEAST_WRITES: f64 = 2.0;
/// A tenant whose cap has done harm is left alone for so long.
const SPARED_FOR: Span = Span::MINUTE.times(10);

/// Caps that have been lifted to see what happens, and the victims' writes a second under them.
struct Trial {
    cgroups: Vec<Arc<str>>,
    writes_under_caps: f64,
}

#[derive(Default)]
pub(super) struct HarmWatch {
    /// Each tenant's writes a second in the last interval in which no writer was capped.
    writes_before: BTreeMap<Arc<str>, f64>,
    trial: Option<Trial>,
    /// The time for which each cgroup is still left alone.
    spared: BTreeMap<Arc<str>, Span>,
}

fn is_writer(usage: &Usage) -> bool {
    usage.bandwidth.write > usage.bandwidth.read
}

impl HarmWatch {
    pub fn spares(&self, cgroup: &str) -> bool {
        self.spared.contains_key(cgroup)
    }

    /// Takes an interval before the policy does. It returns the caps to lift.
    pub fn look(
        &mut self,
        caps: &mut BTreeMap<Arc<str>, Cap>,
        usages: &[Usage],
        elapsed: Span,
    ) -> Vec<Decision> {
        self.spared.retain(|_, left| {
            *left = *left - elapsed;
            *left > Span::ZERO
        });
        let writes = || {
            usages
                .iter()
                .filter(|usage| usage.cgroup.len() > 1)
                .map(|usage| (usage.cgroup.clone(), usage.iops.write))
        };
        let of_victims =
            |writes: &mut dyn Iterator<Item = (Arc<str>, f64)>, suspects: &[Arc<str>]| -> f64 {
                writes
                    .filter(|(cgroup, _)| !suspects.contains(cgroup))
                    .map(|(_, writes)| writes)
                    .sum()
            };
        if let Some(trial) = self.trial.take() {
            let freed = of_victims(&mut writes(), &trial.cgroups);
            if freed >= LEAST_WRITES && trial.writes_under_caps < WORSE * freed {
                self.spared
                    .extend(trial.cgroups.iter().map(|cgroup| (cgroup.clone(), SPARED_FOR)));
                let reason = format!(
                    "it stays free for {SPARED_FOR}, since the others wrote {} times a second under its cap and {} without; they probably share a filesystem's journal",
                    short(trial.writes_under_caps),
                    short(freed)
                );
                let spared = usages.iter().filter(|usage| trial.cgroups.contains(&usage.cgroup));
                return spared.map(|usage| decision(usage, None, reason.clone())).collect();
            }
        }

        let suspects: Vec<_> = caps
            .iter()
            .filter(|(_, cap)| is_writer(&cap.usage))
            .map(|(cgroup, _)| cgroup.clone())
            .collect();
        if suspects.is_empty() {
            self.writes_before = writes().collect();
            return Vec::new();
        }
        let before = of_victims(&mut self.writes_before.clone().into_iter(), &suspects);
        let now = of_victims(&mut writes(), &suspects);
        if before < LEAST_WRITES || now >= WORSE * before {
            return Vec::new();
        }
        let reason = format!(
            "the others' writes have fallen from {} to {} a second under its cap, which may be the cause",
            short(before),
            short(now)
        );
        let lifted = suspects.iter().filter_map(|cgroup| caps.remove(cgroup));
        let decisions = lifted.map(|cap| decision(&cap.usage, None, reason.clone())).collect();
        self.trial = Some(Trial { cgroups: suspects, writes_under_caps: now });
        decisions
    }
}
