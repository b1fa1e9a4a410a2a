//! Requests hang.

use blkheat_model::epoch::{Notable, Waiting};
use blkheat_model::finding::{Kind, Severity};
use blkheat_model::fix::Intervention;
use blkheat_model::units::{Span, Time};

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::HANG_NS;
use crate::host::{Device, Host};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("stall", 20),
    check: Check::Fault(check),
    family: Family::Hang,
    obstacles: &[Obstacle::LostRequests, Obstacle::NoLatencies],
};

/// One request that waits so many times as long as the quick ones is stuck, and not just at the end of a long queue.
const FAR_LONGER: f64 = 10.0;
/// A device that has had so many requests at it, and has kept working, has a queue that can take seconds.
const BACKLOG: f64 = 3.0;
/// A request of this size on a volume may be fed to the disks below piece by piece.
const IN_PIECES_BYTES: f64 = (256 << 10) as f64;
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
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        match self {
            Self::Whole(waiting) | Self::OneRequest(waiting) => vec![
                ("waiting", Some(waiting.requests as f64)),
                ("oldest_ns", Some(waiting.oldest_ns as f64)),
                ("quiet_ns", Some(waiting.quiet_ns as f64)),
            ],
            Self::Over { latency_ns, .. } => vec![("oldest_ns", Some(*latency_ns as f64))],
        }
    }

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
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

/// The bytes that a device has served during a wait, if it has served some in every epoch of that.
fn served_throughout(device: &Device<'_>, wait_ns: u64) -> Option<f64> {
    let epochs = (wait_ns as f64 / 1e9 / device.epoch.grid.epoch.seconds()).ceil() as usize;
    let mut window = device.past.window(device.now).take(epochs);
    window.try_fold(0.0, |bytes, epoch| {
        (epoch.load.requests > 0.0).then_some(bytes + epoch.load.bytes)
    })
}

/// Whether the device, or one that it lies on, has worked on a backlog all through a wait. Only a recorder sees that.
fn is_behind_a_backlog<'a>(host: &'a Host<'a>, device: &'a Device<'a>, wait_ns: u64) -> bool {
    let seconds = (wait_ns / 1_000_000_000) as usize + 1;
    let is_deep = |layer: &Device<'_>| {
        layer.is_a_disk()
            && layer.past.window(layer.now).take(seconds).any(|epoch| epoch.waiting > BACKLOG)
    };
    let mut queues = host
        .at_or_below(device)
        .filter(|layer| is_deep(layer))
        .chain(host.backing_of(device));
    device.epoch.health.waiting.is_some()
        && queues.any(|layer| served_throughout(layer, wait_ns).is_some())
}

/// Whether the disks below have steadily served more than a volume has completed, as they do for a large request.
fn is_served_in_pieces<'a>(
    host: &'a Host<'a>,
    device: &'a Device<'a>,
    wait_ns: u64,
    completed_bytes: f64,
) -> bool {
    let below = host.bottom_of(device).filter_map(|disk| served_throughout(disk, wait_ns));
    !device.below.is_empty()
        && below.sum::<f64>() >= completed_bytes * device.copies() + IN_PIECES_BYTES
}

fn check<'a>(host: &'a Host<'a>, device: &'a Device<'a>) -> Option<Explanation> {
    let health = &device.epoch.health;
    let quick_ns =
        || device.past.quickest_ns(device.now, device.now.main_direction()).unwrap_or(0.0);
    let is_stuck = |time_ns: u64| {
        time_ns >= HANG_NS
            && time_ns as f64 >= FAR_LONGER * quick_ns()
            && !is_behind_a_backlog(host, device, time_ns)
    };
    if let Some(waiting) = &health.waiting {
        let longest_ns = waiting.longest_ns();
        let window = device.past.window(device.now).take((longest_ns / 1_000_000_000) as usize);
        let makes_progress = || {
            waiting.quiet_ns < HANG_NS
                && is_served_in_pieces(
                    host,
                    device,
                    longest_ns,
                    window.map(|epoch| epoch.load.bytes).sum(),
                )
        };
        if waiting.held.is_some() && longest_ns >= HANG_NS
            || is_stuck(longest_ns) && !makes_progress()
        {
            return Some(hanging(device, waiting));
        }
    }
    let request = health.slowest().0.iter().find(|request| request.length < HUGE_BYTES)?;
    let latency_ns = request.latency_ns.filter(|&latency_ns| is_stuck(latency_ns))?;
    let was_in_pieces = request.length as f64 >= IN_PIECES_BYTES
        && is_served_in_pieces(host, device, latency_ns, 0.0);
    (!was_in_pieces).then(|| over(device, request, latency_ns))
}

fn hanging(device: &Device<'_>, waiting: &Waiting) -> Explanation {
    let evidence = if waiting.held.is_some() || waiting.quiet_ns >= HANG_NS / 2 {
        Stall::Whole(waiting.clone())
    } else {
        Stall::OneRequest(waiting.clone())
    };
    let seen_at = Time(waiting.time_us).clamp(Time::MIN, Time::MAX);
    let start = seen_at - Span(waiting.longest_ns() as i64 / 1000);
    Explanation {
        severity: (waiting.requests > 0).then_some(Severity::Critical),
        start: Some(start.min(device.epoch.end())),
        tenant: waiting.tenant.clone(),
        completeness: waiting.longest_ns(),
        ..Explanation::of(evidence)
    }
}

fn over(device: &Device<'_>, request: &Notable, latency_ns: u64) -> Explanation {
    let length = Span(latency_ns as i64 / 1000);
    // A trace tells when a request began. A recorder tells the second in which it ended.
    let start = if device.epoch.device.origin.is_trace() {
        Time(request.time_us)
    } else {
        Time(request.time_us) - (length - Span::SECOND)
    };
    Explanation {
        severity: Some(Severity::Critical),
        start: Some(start.min(device.epoch.end())),
        end: Some(start + length),
        tenant: request.tenant.clone(),
        // What was seen while it hung says more, so this counts for little.
        completeness: latency_ns / 1_000_000,
        ..Explanation::of(Stall::Over { request: request.clone(), latency_ns })
    }
}
