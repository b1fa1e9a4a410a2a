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
/// not. The caps are steered so that the worst-off victim waits this share of its time.
const BEARABLE_WAITING: f64 = 0.9;
/// A cap keeps at least so much of itself in one interval.
const LOWERED: f64 = 0.88;
/// A tenant that uses so much of its cap is taken to want more.
const HELD_FROM: f64 = 0.7;

type Caps = BTreeMap<Arc<str>, Cap>;

struct Demand {
    /// As a share of the disk.
    wanted: f64,
    weight: f64,
}

/// The share of each unit of weight, when `total` goes to tenants that each take up to their demand.
fn level(mut demands: Vec<Demand>, mut total: f64) -> f64 {
    demands.sort_by(|left, right| {
        (left.wanted / left.weight).total_cmp(&(right.wanted / right.weight))
    });
    let mut weights: f64 = demands.iter().map(|demand| demand.weight).sum();
    for Demand { wanted, weight } in demands {
        if wanted / weight > total / weights {
            return total / weights;
        }
        total -= wanted;
        weights -= weight;
    }
    f64::INFINITY
}

/// How the disk was shared in the last interval.
struct Sharing<'a> {
    options: &'a GuardOptions,
    all: &'a [Usage],
    /// The tenants that compete.
    active: Vec<&'a Usage>,
    /// The cost of all requests, as a share of the disk.
    total: f64,
    /// Of the active tenants.
    weights: f64,
}

/// Caps the tenants that take far more than their share. If there is none, it adjusts the caps that
/// are in force.
pub(super) fn decide(options: &GuardOptions, caps: &mut Caps, usages: &[Usage]) -> Vec<Decision> {
    // The root's requests, such as a journal's, are mostly made for the tenants themselves.
    let active: Vec<_> = usages
        .iter()
        .filter(|usage| usage.cgroup.len() > 1 && usage.iops.sum() >= 1.0)
        .collect();
    let sharing = Sharing {
        options,
        all: usages,
        total: usages.iter().map(|usage| usage.cost).sum(),
        weights: active.iter().map(|usage| usage.weight).sum(),
        active,
    };
    let new_caps = sharing.cap_the_greedy(caps);
    if new_caps.is_empty() {
        sharing.adjust(caps)
    } else {
        new_caps
    }
}

impl Sharing<'_> {
    fn fair_share(&self, usage: &Usage) -> f64 {
        usage.weight / self.weights
    }

    /// A victim that works off its backlog takes much too, but it crowds nobody out.
    fn pushes(&self, usage: &Usage) -> bool {
        // A disk that does far more than its given maxima has no queue to push in.
        if self.total > GREEDY_FROM {
            return true;
        }
        let costs = self.active.iter().map(|usage| usage.weighted_request_cost());
        let cheapest = costs.fold(f64::INFINITY, f64::min);
        usage
            .in_flight
            .is_none_or(|depth| depth * usage.weighted_request_cost() > PUSHING_FROM * cheapest)
    }

    fn takes_too_much(&self, usage: &Usage) -> bool {
        let fair = self.fair_share(usage);
        usage.cost > (GREEDY_FROM * fair).min((1.0 + fair) / 2.0) * self.total
    }

    /// Beside capped tenants, the rest are measured against what those are allowed.
    fn outdoes_the_capped(&self, usage: &Usage, caps: &Caps) -> bool {
        let own = usage.cost / usage.weight;
        self.pushes(usage)
            && caps.values().all(|cap| own > GREEDY_FROM * cap.allowed / cap.usage.weight)
    }

    fn cap_the_greedy(&self, caps: &mut Caps) -> Vec<Decision> {
        let mut decisions = Vec::new();
        if self.active.len() < 2 || self.total < self.options.trigger {
            return decisions;
        }
        let had_no_caps = caps.is_empty();
        for &usage in &self.active {
            let is_greedy =
                self.takes_too_much(usage) && (had_no_caps || self.outdoes_the_capped(usage, caps));
            if !is_greedy || !usage.may_be_capped || caps.contains_key(&usage.cgroup) {
                continue;
            }
            // What the others would take is unknown while they are held back, so all start from equal shares.
            let fair = self.fair_share(usage);
            let allowed = fair * self.options.target;
            let reason = format!(
                "it takes {} of a saturated disk, and its fair share is {}",
                percent(usage.cost / self.total),
                percent(fair)
            );
            decisions.push(decision(usage, Some(usage.scaled(allowed / usage.cost)), reason));
            caps.insert(
                usage.cgroup.clone(),
                Cap { usage: usage.clone(), allowed, left: Span::ZERO },
            );
        }
        decisions
    }

    fn room(&self, caps: &Caps) -> Room {
        let mut demands = Vec::new();
        let mut held = 0;
        for usage in self.all {
            let is_held =
                caps.get(&usage.cgroup).is_some_and(|cap| usage.cost > HELD_FROM * cap.allowed);
            held += u32::from(is_held);
            demands.push(Demand {
                wanted: if is_held { f64::INFINITY } else { usage.cost },
                weight: usage.weight,
            });
        }
        let victims = self
            .active
            .iter()
            .filter(|usage| usage.is_queueing && !caps.contains_key(&usage.cgroup));
        Room {
            level: level(demands, self.options.target),
            held: held.max(1).into(),
            waiting: victims.map(|usage| usage.waiting()).fold(0.0, f64::max),
        }
    }

    /// The share of the disk that a cap should allow from now on.
    fn next_allowance(&self, cap: &Cap, room: &Room) -> f64 {
        let is_alone = self.active.iter().all(|usage| usage.cgroup == cap.usage.cgroup);
        let due = if is_alone {
            f64::INFINITY
        } else {
            room.level * cap.usage.weight
        };
        // The victims get their turns in the time that the capped leave, so their waiting goes with its inverse.
        let left = (1.0 - cap.allowed * room.held).max(STEP);
        let change = left * (1.0 - room.waiting / BEARABLE_WAITING);
        let reachable = if !due.is_finite() && room.waiting == 0.0 {
            cap.allowed + STEP
        } else {
            let floor = self.fair_share(&cap.usage) * self.options.target;
            let lowest = (cap.allowed * LOWERED).max(floor).min(cap.allowed);
            (cap.allowed + change.min(STEP) / room.held).max(lowest)
        };
        due.min(reachable)
    }

    fn adjust(&self, caps: &mut Caps) -> Vec<Decision> {
        let room = self.room(caps);
        log::debug!(
            "the disk is {} used, and the worst-off victim waits {} of its time",
            percent(self.total),
            percent(room.waiting)
        );
        let mut decisions = Vec::new();
        for (cgroup, mut cap) in std::mem::take(caps) {
            let Some(&now) = self.active.iter().find(|usage| usage.cgroup == cgroup) else {
                decisions.push(decision(&cap.usage, None, "it has gone quiet".into()));
                continue;
            };
            let allowed = self.next_allowance(&cap, &room);
            cap.usage = now.clone();
            if allowed >= 1.0 {
                decisions.push(decision(now, None, "it has regained the whole disk".into()));
                continue;
            }
            if (allowed - cap.allowed).abs() >= LEAST_CHANGE / room.held {
                let why = if allowed > cap.allowed {
                    "raised, as the others leave room"
                } else {
                    "lowered, as the others need more"
                };
                let reason = format!("{why}: {} of the disk", percent(allowed));
                decisions.push(decision(now, Some(now.scaled(allowed / now.cost)), reason));
                cap.allowed = allowed;
            }
            caps.insert(cgroup, cap);
        }
        decisions
    }
}

/// What the tenants without a cap leave for those with one.
struct Room {
    /// The share of the disk for each unit of weight.
    level: f64,
    /// How many tenants press against their caps, and at least one.
    held: f64,
    /// The share of the time that the worst-off victim waits.
    waiting: f64,
}
