//! Max-min fairness, by what requests cost the disk.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::text::percent;
use blkheat_model::units::Span;

use super::{Cap, Decision, GuardOptions, Usage, decision};

/// The most that a cap rises in one interval, as a share of the disk.
const STEP: f64 = 0.1;
/// A smaller change of a cap is noise.
const LEAST_CHANGE: f64 = 0.02;
/// A tenant is first capped only at so many times its equal share.
const GREEDY_FROM: f64 = 1.25;
/// With less in flight than so many of anyone's cheapest requests, a tenant only takes its turn.
const PUSHING_FROM: f64 = 1.5;

/// A tenant that is held back asks for less, so its use understates its need; the time that it waits does
/// not. Caps stop rising when one waits for the first share of the time, and fall from the second on.
const WAITING_TO_HOLD: f64 = 0.75;
const WAITING_TO_LOWER: f64 = 0.9;
const LOWERED: f64 = 0.88;

/// The share of each unit of weight, when `total` goes to tenants that each take up to their demand.
fn level(mut demands: Vec<(f64, f64)>, mut total: f64) -> f64 {
    demands.sort_by(|left, right| (left.0 / left.1).total_cmp(&(right.0 / right.1)));
    let mut weights: f64 = demands.iter().map(|(_, weight)| weight).sum();
    for (demand, weight) in demands {
        if demand / weight > total / weights {
            return total / weights;
        }
        total -= demand;
        weights -= weight;
    }
    f64::INFINITY
}

/// Caps the tenants that take far more than their share. If there is none, it adjusts the caps that
/// are in force.
pub(super) fn decide(
    options: &GuardOptions,
    caps: &mut BTreeMap<Arc<str>, Cap>,
    usages: &[Usage],
) -> Vec<Decision> {
    let total: f64 = usages.iter().map(|usage| usage.cost).sum();
    // The root's requests, such as a journal's, are mostly made for the tenants themselves.
    let active: Vec<&Usage> = usages
        .iter()
        .filter(|usage| usage.cgroup.len() > 1 && usage.iops.sum() >= 1.0)
        .collect();
    let weights: f64 = active.iter().map(|usage| usage.weight).sum();
    let cheapest = active
        .iter()
        .map(|usage| usage.weighted_request_cost())
        .fold(f64::INFINITY, f64::min);
    let mut decisions = Vec::new();

    for &usage in active
        .iter()
        .filter(|usage| usage.may_be_capped && active.len() > 1 && total >= options.trigger)
    {
        let fair = usage.weight / weights;
        // Beside capped tenants, the rest are measured against what those are allowed.
        let above_capped = caps
            .values()
            .all(|cap| usage.cost / usage.weight > GREEDY_FROM * cap.allowed / cap.usage.weight);
        // A victim that works off its backlog is above them too, but it crowds nobody out. A disk that does
        // far more than its given maxima has no queue to push in.
        let pushes = total > GREEDY_FROM
            || usage.in_flight.is_none_or(|depth| {
                depth * usage.weighted_request_cost() > PUSHING_FROM * cheapest
            });
        let greedy = usage.cost > (GREEDY_FROM * fair).min((1.0 + fair) / 2.0) * total
            && (above_capped && pushes || decisions.len() == caps.len());
        if greedy && !caps.contains_key(&usage.cgroup) {
            // What the others would take is unknown while they are held back, so all start from equal shares.
            let allowed = fair * options.target;
            let reason = format!(
                "it takes {} of a saturated disk, and its fair share is {}",
                percent(usage.cost / total),
                percent(fair)
            );
            decisions.push(decision(usage, Some(usage.scaled(allowed / usage.cost)), reason));
            caps.insert(
                usage.cgroup.clone(),
                Cap { usage: usage.clone(), allowed, left: Span::ZERO },
            );
        }
    }
    if !decisions.is_empty() {
        return decisions;
    }

    let is_held =
        |usage: &Usage| caps.get(&usage.cgroup).is_some_and(|cap| usage.cost > 0.7 * cap.allowed);
    let demands = usages.iter().map(|usage| {
        (
            if is_held(usage) {
                f64::INFINITY
            } else {
                usage.cost
            },
            usage.weight,
        )
    });
    let level = level(demands.collect(), options.target);
    let held = usages.iter().filter(|usage| is_held(usage)).count().max(1);
    let waiting = active
        .iter()
        .filter(|usage| usage.is_queueing && !caps.contains_key(&usage.cgroup))
        .filter_map(|usage| usage.in_flight)
        .fold(0.0, f64::max);
    caps.retain(|cgroup, cap| {
        let now = active.iter().find(|usage| usage.cgroup == *cgroup);
        let alone = active.iter().all(|usage| usage.cgroup == *cgroup);
        let due = if alone {
            f64::INFINITY
        } else {
            level * cap.usage.weight
        };
        let allowed = due.min(match waiting {
            WAITING_TO_LOWER.. => (cap.allowed * LOWERED)
                .max(cap.usage.weight / weights * options.target)
                .min(cap.allowed),
            WAITING_TO_HOLD.. => cap.allowed,
            _ => {
                cap.allowed
                    + if due.is_finite() {
                        STEP / held as f64
                    } else {
                        STEP
                    }
            }
        });
        cap.usage = now.map_or_else(|| cap.usage.clone(), |&usage| usage.clone());
        if allowed >= 1.0 || now.is_none() {
            let reason = if now.is_none() {
                "it has gone quiet"
            } else {
                "it has regained the whole disk"
            };
            decisions.push(decision(&cap.usage, None, reason.to_owned()));
            return false;
        }
        if (allowed - cap.allowed).abs() >= LEAST_CHANGE / held as f64 {
            let why = if allowed > cap.allowed {
                "raised, as the others leave room"
            } else {
                "lowered, as the others need more"
            };
            decisions.push(decision(
                &cap.usage,
                Some(cap.usage.scaled(allowed / cap.usage.cost)),
                format!("{why}: {} of the disk", percent(allowed)),
            ));
            cap.allowed = allowed;
        }
        true
    });
    decisions
}
