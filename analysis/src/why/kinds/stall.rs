//! Requests hang.

use blkheat_model::epoch::{Notable, Waiting};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};
use blkheat_model::fix::Intervention;
use blkheat_model::units::{Span, Time};

use crate::why::case::Case;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::quantile;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("stall", 20),
    check,
    proof: Proof::AT_ONCE,
    nature: Nature::Event,
    explains: Explains {
        here: Nature::ALL_BUT_EVENTS,
        above: Nature::ALL_BUT_EVENTS,
        ..Explains::SLOWNESS
    },
    trusts_single_requests: true,
};

const STALL_NS: u64 = 2_000_000_000;
/// One request that waits so many times the usual is stuck, and not just at the end of a long queue.
const FAR_LONGER: f64 = 10.0;
/// The same, against the time that the queue takes just now.
const BEYOND_THE_QUEUE: f64 = 4.0;
/// Fewer slow requests than this are no queue.
const LEAST_QUEUE: usize = 3;
/// A discard of half a disk takes long by its nature.
const HUGE_BYTES: u64 = 64 << 20;

#[derive(Clone, Debug)]
pub enum Stall {
    /// Nothing completes.
    Whole(Waiting),
    /// One request is stuck, while others complete.
    OneRequest(Waiting),
    /// It is known only from a request that has completed at last.
    Over { request: Notable, latency_ns: u64 },
}

impl Evidence for Stall {
    fn figures(&self) -> Vec<Figure> {
        match self {
            Self::Whole(waiting) | Self::OneRequest(waiting) => vec![
                ("waiting", Some(waiting.requests as f64)),
                ("oldest_ns", Some(waiting.oldest_ns as f64)),
                ("quiet_ns", Some(waiting.quiet_ns as f64)),
            ],
            Self::Over { latency_ns, .. } => vec![("oldest_ns", Some(*latency_ns as f64))],
        }
    }

    fn interventions(&self) -> Vec<Intervention> {
        match self {
            Self::Whole(waiting) if waiting.held.as_deref() == Some("suspended") => {
                vec![Intervention::Resume]
            }
            _ => Vec::new(),
        }
    }

    fn hide_paths(&mut self) {
        if let Self::Over { request, .. } = self {
            request.hide_path();
        }
    }
}

/// How long it takes to get through a device that keeps working. A flood of writes can make that seconds. Only a
/// recorder sees whether it does keep working, so this is zero in a trace.
fn queue_ns(case: &Case<'_>) -> f64 {
    let Some(waiting) = &case.epoch.health.waiting else {
        return 0.0;
    };
    if case.now.requests == 0 || waiting.quiet_ns >= STALL_NS / 2 {
        return 0.0;
    }
    let to_empty_ns = waiting.requests as f64 / case.now.load.requests * 1e9;
    case.now
        .sides
        .iter()
        .filter_map(|side| side.device_ns)
        .fold(to_empty_ns, f64::max)
}

/// A queue that has just drained no longer shows in `queue_ns`. But then the device has completed requests in each
/// second meanwhile, and the next slowest took nearly as long.
fn ends_a_moving_queue(case: &Case<'_>, latency_ns: u64) -> bool {
    let health = &case.epoch.health;
    if health.waiting.is_none() || case.epoch.grid.epoch != Span::SECOND {
        return false;
    }
    let seconds = (latency_ns / 1_000_000_000) as usize;
    let working = case.history.recent().take(seconds).filter(|second| second.load.requests > 0.0);
    let times = health.slowest().0.iter().filter_map(|request| request.latency_ns);
    let alike = times.filter(|&time_ns| time_ns as f64 * BEYOND_THE_QUEUE >= latency_ns as f64);
    working.count() == seconds && alike.count() >= LEAST_QUEUE
}

fn check(case: &Case<'_>) -> Verdict {
    let health = &case.epoch.health;
    if health.waiting.is_none() {
        case.needs_times()?;
    }
    let medians = case.history.usual().filter_map(|past| past.main_side().device_ns);
    let usual_ns = quantile(medians, 0.5).or(case.now.main_side().device_ns).unwrap_or(0.0);
    let least_ns = (FAR_LONGER * usual_ns).max(BEYOND_THE_QUEUE * queue_ns(case));
    let is_stuck = |time_ns: u64| time_ns >= STALL_NS && time_ns as f64 >= least_ns;
    if let Some(waiting) = &health.waiting
        && (waiting.quiet_ns >= STALL_NS || is_stuck(waiting.oldest_ns))
    {
        return Ok(Some(hanging(case, waiting)));
    }
    if let Some(request) = health.slowest().0.iter().find(|request| request.length < HUGE_BYTES)
        && let Some(latency_ns) = request.latency_ns
        && is_stuck(latency_ns)
        && !ends_a_moving_queue(case, latency_ns)
    {
        return Ok(Some(over(case, request, latency_ns)));
    }
    Ok(None)
}

fn hanging(case: &Case<'_>, waiting: &Waiting) -> Symptom {
    let evidence = if waiting.held.is_some() || waiting.quiet_ns >= STALL_NS / 2 {
        Stall::Whole(waiting.clone())
    } else {
        Stall::OneRequest(waiting.clone())
    };
    let seen_at = Time(waiting.time_us).clamp(Time::MIN, Time::MAX);
    let start = seen_at - Span(waiting.longest_ns() as i64 / 1000);
    let finding = Finding {
        severity: if waiting.requests > 0 {
            Severity::Critical
        } else {
            Severity::Warning
        },
        start: start.min(case.epoch.end()),
        tenant: waiting.tenant.clone(),
        ..case.finding(RULE.kind, evidence)
    };
    Symptom {
        finding,
        support: waiting.requests,
        strength: waiting.longest_ns() as f64,
        is_a_change: true,
    }
}

fn over(case: &Case<'_>, request: &Notable, latency_ns: u64) -> Symptom {
    let length = Span(latency_ns as i64 / 1000);
    // A trace tells when a request began. A recorder tells the second in which it ended.
    let start = if case.epoch.device.origin.is_trace() {
        Time(request.time_us)
    } else {
        Time(request.time_us) - (length - Span::SECOND)
    };
    let finding = Finding {
        severity: Severity::Critical,
        start: start.min(case.epoch.end()),
        end: Some(start + length),
        tenant: request.tenant.clone(),
        ..case.finding(RULE.kind, Stall::Over { request: request.clone(), latency_ns })
    };
    // What was seen while it hung says more, so this counts for little.
    Symptom {
        finding,
        support: 1,
        strength: latency_ns as f64 / 1e6,
        is_a_change: true,
    }
}
