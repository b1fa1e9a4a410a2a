//! The study's rule: on a nearly full disk, cap the biggest tenant for a while.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::text::percent;
use blkheat_model::units::Span;

use super::capacity::Capacity;
use super::{Cap, Decision, GuardOptions, Usage, decision};

pub(super) fn decide(
    options: &GuardOptions,
    caps: &mut BTreeMap<Arc<str>, Cap>,
    usages: &[Usage],
    capacity: &Capacity,
    elapsed: Span,
) -> Vec<Decision> {
    let by_iops = |usage: &Usage| capacity.cost(usage.iops.sum(), 0.0).unwrap_or(0.0);
    let by_bandwidth = |usage: &Usage| capacity.cost(0.0, usage.bandwidth.sum()).unwrap_or(0.0);
    let [iops, bandwidth] =
        [usages.iter().map(by_iops).sum::<f64>(), usages.iter().map(by_bandwidth).sum()];
    let size = |usage: &Usage| {
        if iops >= bandwidth {
            by_iops(usage)
        } else {
            by_bandwidth(usage)
        }
    };
    let shared = usages.iter().filter(|usage| usage.cgroup.len() > 1).count() > 1;
    let biggest = usages
        .iter()
        .filter(|usage| usage.may_be_capped)
        .max_by(|left, right| size(left).total_cmp(&size(right)));

    let mut decisions = Vec::new();
    for cap in caps.values_mut() {
        cap.left = cap.left - elapsed;
    }
    if let Some(usage) = biggest.filter(|_| shared && iops.max(bandwidth) > options.trigger) {
        let reason = format!(
            "the disk is at {} of its maximum, and it is the biggest tenant",
            percent(iops.max(bandwidth))
        );
        decisions.push(decision(usage, Some(usage.scaled(options.fraction)), reason));
        caps.insert(
            usage.cgroup.clone(),
            Cap {
                usage: usage.clone(),
                allowed: 0.0,
                left: options.hold,
            },
        );
    }
    let expired = caps.extract_if(.., |_, cap| cap.left <= Span::ZERO);
    decisions
        .extend(expired.map(|(_, cap)| decision(&cap.usage, None, "its time is up".to_owned())));
    decisions
}
