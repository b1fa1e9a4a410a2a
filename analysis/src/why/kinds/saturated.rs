//! A device is asked for more than it can give.

use blkheat_model::epoch::{Direction, Reason};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};

use super::neighbour::MOST_OF_THE_TIME;
use crate::classes::sound_ns;
use crate::why::case::Case;
use crate::why::culprit::Culprit;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::{BULK_BYTES, Load, Sample};
use crate::why::usual::ALWAYS_BUSY;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("saturated", 120),
    check,
    proof: Proof::LASTING,
    nature: Nature::Slowness,
    explains: Explains::SLOWNESS,
    trusts_single_requests: false,
};

/// Requests of this size stream, wherever they lie.
const STREAMING_BYTES: f64 = 128.0 * 1024.0;

/// So many small requests at a device at once are a queue inside it, if each takes long.
const DEEP: f64 = 8.0;

/// What shows that the device is full.
#[derive(Clone, Copy, Debug)]
pub enum Sign {
    /// Requests wait longer in the queue than at the device.
    Queue,
    /// It served as much at this lower depth.
    DepthBefore(f64),
    /// So many threads wait for a free slot, as they must without a scheduler.
    NoSlot(f64),
    /// Many requests are at it, and each takes longer than a sound device of its class would.
    Deep,
}

#[derive(Clone, Debug)]
pub struct Saturated {
    pub load: Load,
    pub queue_ns: f64,
    pub device_ns: f64,
    pub busy_share: f64,
    pub depth: f64,
    pub sign: Sign,
    pub depth_before: Option<f64>,
    pub busiest: Option<Culprit>,
    pub is_a_lone_stream: bool,
}

impl Evidence for Saturated {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("before_ns", self.depth_before.map(|depth| depth / self.load.requests * 1e9)),
            ("requests_per_second", Some(self.load.requests)),
            ("bytes_per_second", Some(self.load.bytes)),
            ("queue_ns", Some(self.queue_ns)),
            ("device_ns", Some(self.device_ns)),
            ("busy_share", Some(self.busy_share)),
        ]
    }

    fn hide_paths(&mut self) {
        self.busiest.iter_mut().for_each(Culprit::hide_paths);
    }
}

pub(super) fn is_a_lone_stream(now: &Sample) -> bool {
    let is_streaming =
        now.sequential_share >= Some(0.5) || now.load.request_size() >= STREAMING_BYTES;
    let mut others = now.tenants.iter().skip(1);
    is_streaming && others.all(|other| &*other.name == "/" || other.load.requests < 2.0)
}

fn threads_without_a_slot(case: &Case<'_>) -> f64 {
    let mut waits = case.waits_here_or_above();
    waits.retain(|wait| {
        wait.reason == Reason::Throttle
            && !wait.program.is_the_kernels()
            && !case.is_at_its_limit(&wait.program.tenant)
    });
    waits.iter().map(|wait| case.as_threads(wait.wait_ns)).sum()
}

fn sign(case: &Case<'_>, device_ns: f64, depth_before: Option<f64>) -> Option<Sign> {
    let now = case.now;
    let side = now.main_side();
    let is_always_busy = now.busy_share >= ALWAYS_BUSY;
    if is_always_busy
        && side.queue_ns > 1.5 * device_ns
        && side.queue_ns / 1e9 * side.load.requests >= 1.0
    {
        return Some(Sign::Queue);
    }
    if is_always_busy && let Some(depth) = depth_before {
        return Some(Sign::DepthBefore(depth));
    }
    // A device with few slots rests while the next thread is woken, so it need not look busy all the time.
    let threads = threads_without_a_slot(case);
    if threads >= 0.5 && now.discard_depth < now.depth() {
        return Some(Sign::NoSlot(threads));
    }
    let direction = if now.write_share() > 0.5 {
        Direction::Write
    } else {
        Direction::Read
    };
    let is_a_disk =
        case.epoch.health.setup.is_some() && case.epoch.health.stack().members.is_empty();
    let is_deep = is_always_busy && now.depth() >= DEEP && now.load.request_size() <= BULK_BYTES;
    (is_a_disk && is_deep && device_ns >= sound_ns(now.class, direction)).then_some(Sign::Deep)
}

fn check(case: &Case<'_>) -> Verdict {
    case.needs_times()?;
    let now = case.now;
    let side = now.main_side();
    let Some(device_ns) = side.device_ns else {
        return Ok(None);
    };
    if now.busy_share < MOST_OF_THE_TIME {
        return Ok(None);
    }
    let depth_before = case.depth_before();
    let Some(sign) = sign(case, device_ns, depth_before) else {
        return Ok(None);
    };
    let busiest = case.heaviest().map(|party| case.culprit(party, &[]));
    let evidence = Saturated {
        load: now.load,
        queue_ns: side.queue_ns,
        device_ns,
        busy_share: now.busy_share,
        depth: now.depth(),
        sign,
        depth_before,
        busiest: busiest.clone(),
        is_a_lone_stream: is_a_lone_stream(now),
    };
    let mut finding = Finding {
        severity: Severity::warning_if(!evidence.is_a_lone_stream),
        ..case.finding(RULE.kind, evidence)
    };
    if let Some(busiest) = busiest {
        finding = busiest.blamed_in(finding);
    }
    Ok(Some(Symptom {
        finding,
        support: side.timed,
        strength: side.queue_ns + device_ns,
        is_a_change: depth_before.is_some(),
    }))
}
