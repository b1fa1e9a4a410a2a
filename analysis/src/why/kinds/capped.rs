//! Something behind a virtual device holds it to a fixed rate.

use blkheat_model::epoch::{DeviceClass, DriveCounter, DriveReading};
use blkheat_model::finding::{Ceiling, Evidence, Figure, Finding, Kind, Severity, Unit};
use blkheat_model::units::Bytes;

use super::saturated::is_a_lone_stream;
use crate::why::case::Case;
use crate::why::culprit::Culprit;
use crate::why::history::Throughput;
use crate::why::relief::to_two_digits;
use crate::why::rule::{Explains, Nature, Proof, Rule, SEVERALFOLD, Symptom, Verdict};
use crate::why::sample::{Load, are_alike, quantile};
use crate::why::usual::ALWAYS_BUSY;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("capped", 95),
    check,
    proof: Proof::BRIEF,
    nature: Nature::Slowness,
    explains: Explains::LOAD,
    trusts_single_requests: false,
};

/// A ceiling is flat when so many epochs in a row are within this share of it. No mechanism is that even.
const FLAT_EPOCHS: usize = 3;
const FLAT_WITHIN: f64 = 0.02;
/// No volume is sold with fewer requests a second.
const LEAST_RATE: f64 = 90.0;
/// A load that paces itself is flat too, but its requests are served at once. Volumes on SSDs are sold as taking about a
/// millisecond, so a request that takes twice that has waited as long as it was served.
const HELD_NS: f64 = 2e6;
/// The IOPS and the throughput that common volumes come with meet at about this size: 125 MiB/s over 3,000 IOPS.
const BOTH_LIMITS_MEET_BYTES: f64 = 43_690.0;
const OWN_COUNTERS: [DriveCounter; 4] = [
    DriveCounter::VolumeOverRequestsUs,
    DriveCounter::VolumeOverBytesUs,
    DriveCounter::InstanceOverRequestsUs,
    DriveCounter::InstanceOverBytesUs,
];

/// What tells whether the limit is on IOPS or on throughput.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    /// The volume's own count of time over that limit is rising.
    Counter,
    /// The other rate varies.
    OnlyFlatRate,
    /// Both rates are flat, so it is a guess from the size of the requests.
    RequestSize,
}

#[derive(Clone, Debug)]
pub struct Capped {
    pub ceiling: Ceiling,
    pub load: Load,
    pub basis: Basis,
    pub depth: f64,
    pub device_ns: f64,
    /// The rate from which it has fallen, as it does when a burst allowance runs out.
    pub burst: Option<f64>,
    /// Those of the volume's own counters of time over a limit that have any.
    pub own_counters: Vec<DriveReading>,
    pub busiest: Option<Culprit>,
    pub is_a_lone_stream: bool,
}

impl Evidence for Capped {
    fn figures(&self) -> Vec<Figure> {
        let mut figures = vec![
            ("limit", Some(self.ceiling.limit as f64)),
            ("requests_per_second", Some(self.load.requests)),
            ("bytes_per_second", Some(self.load.bytes)),
            ("depth", Some(self.depth)),
            ("device_ns", Some(self.device_ns)),
            ("burst", self.burst),
        ];
        figures.extend(
            self.own_counters
                .iter()
                .map(|reading| (reading.counter.name(), Some(reading.value as f64))),
        );
        figures
    }

    fn limit(&self) -> Option<Ceiling> {
        Some(self.ceiling)
    }

    fn hide_paths(&mut self) {
        self.busiest.iter_mut().for_each(Culprit::hide_paths);
    }
}

fn rate_in(unit: Unit, load: Load) -> f64 {
    if unit == Unit::RequestsPerSecond {
        load.requests
    } else {
        load.bytes
    }
}

/// Limits are round numbers, so one that is all but reached is taken for the limit.
fn rounded(rate: f64, unit: Unit) -> u64 {
    let scale = if unit == Unit::RequestsPerSecond {
        1.0
    } else {
        Bytes::MIB.0 as f64
    };
    let steps = [to_two_digits(rate / scale), (rate / scale / 5.0).round() as u64 * 5];
    let round = steps
        .into_iter()
        .map(|steps| steps as f64 * scale)
        .find(|round| (round / rate - 1.0).abs() < 0.01);
    round.unwrap_or(rate).round() as u64
}

/// The rate of the epochs, if they all have the same. One request may fall on either side of an epoch's end.
fn flat_rate(case: &Case<'_>, epochs: &[Throughput], unit: Unit) -> Option<f64> {
    let rates = epochs.iter().map(|epoch| rate_in(unit, epoch.load));
    let middle = quantile(rates.clone(), 0.5)?;
    let slack = middle * (FLAT_WITHIN + 1.0 / case.now.requests as f64);
    let is_flat = rates.clone().all(|rate| (rate - middle).abs() <= slack);
    is_flat.then(|| rates.sum::<f64>() / epochs.len() as f64)
}

/// The limit that binds, and the rate at which it does.
fn binding_limit(
    case: &Case<'_>,
    epochs: &[Throughput],
    by_counter: Option<Unit>,
) -> Option<(Unit, f64, Basis)> {
    if let Some(unit) = by_counter {
        return Some((unit, flat_rate(case, epochs, unit)?, Basis::Counter));
    }
    let is_large = case.now.load.request_size() > BOTH_LIMITS_MEET_BYTES;
    let requests = flat_rate(case, epochs, Unit::RequestsPerSecond);
    match (requests, flat_rate(case, epochs, Unit::BytesPerSecond)) {
        (Some(_), Some(rate)) if is_large => Some((Unit::BytesPerSecond, rate, Basis::RequestSize)),
        (Some(rate), Some(_)) => Some((Unit::RequestsPerSecond, rate, Basis::RequestSize)),
        (Some(rate), None) => Some((Unit::RequestsPerSecond, rate, Basis::OnlyFlatRate)),
        (None, Some(rate)) => Some((Unit::BytesPerSecond, rate, Basis::OnlyFlatRate)),
        (None, None) => None,
    }
}

/// Whether requests wait at the device, rather than being served at once.
fn are_held(case: &Case<'_>, device_ns: f64) -> bool {
    let usual = case.history.usual().filter_map(|past| past.main_side().device_ns);
    device_ns >= HELD_NS
        || quantile(usual, 0.5)
            .is_some_and(|usual_ns| device_ns >= (SEVERALFOLD * usual_ns).max(HELD_NS / 2.0))
}

fn check(case: &Case<'_>) -> Verdict {
    case.needs_times()?;
    let now = case.now;
    let may_be_virtual = matches!(now.class, DeviceClass::Virtual | DeviceClass::Unknown)
        && case.epoch.health.stack().members.is_empty();
    let Some(device_ns) = now.main_side().device_ns else {
        return Ok(None);
    };
    let by_counter = now.over_limit.or(case.history.over_limit());
    if !may_be_virtual
        || now.busy_share < ALWAYS_BUSY
        || by_counter.is_none() && !are_held(case, device_ns)
    {
        return Ok(None);
    }
    let epochs: Vec<_> =
        std::iter::once(Throughput::of(now)).chain(case.history.recent()).collect();
    let Some(latest) = epochs.get(..FLAT_EPOCHS) else {
        return Ok(None);
    };
    let Some((unit, rate, basis)) = binding_limit(case, latest, by_counter) else {
        return Ok(None);
    };
    let like = epochs.iter().filter(|epoch| {
        are_alike(epoch.load.request_size(), now.load.request_size())
            && are_alike(epoch.depth, now.depth())
    });
    let burst = like
        .map(|epoch| rate_in(unit, epoch.load))
        .reduce(f64::max)
        .filter(|&before| before >= 2.0 * rate);
    // With few requests at it, a device that takes a fixed time for each is just as even.
    let holds_a_queue = latest
        .iter()
        .all(|epoch| epoch.depth >= SEVERALFOLD && epoch.busy_share >= ALWAYS_BUSY);
    if !(holds_a_queue || burst.is_some() || by_counter.is_some())
        || unit == Unit::RequestsPerSecond && rate < LEAST_RATE
    {
        return Ok(None);
    }
    let drive = case.epoch.health.drive();
    let busiest = case.heaviest().map(|party| case.culprit(party, &[]));
    let evidence = Capped {
        ceiling: Ceiling { limit: rounded(rate, unit), unit },
        load: now.load,
        basis,
        depth: now.depth(),
        device_ns,
        burst,
        own_counters: OWN_COUNTERS
            .into_iter()
            .filter_map(|counter| drive.get(counter))
            .filter(|reading| reading.value > 0)
            .collect(),
        busiest: busiest.clone(),
        is_a_lone_stream: is_a_lone_stream(now),
    };
    let mut finding = Finding {
        severity: Severity::warning_if(!evidence.is_a_lone_stream),
        start: case.epoch.start - case.epoch.grid.epoch.times(FLAT_EPOCHS as i64 - 1),
        ..case.finding(RULE.kind, evidence)
    };
    if let Some(busiest) = busiest {
        finding = busiest.blamed_in(finding);
    }
    // The volume's own word counts most. Only the first seconds at a ceiling can tell of the fall to it.
    let strength = match (basis, burst) {
        (Basis::Counter, _) => f64::INFINITY,
        (_, Some(_)) => f64::MAX,
        (_, None) => device_ns,
    };
    Ok(Some(Symptom {
        finding,
        support: now.requests,
        strength,
        is_a_change: burst.is_some(),
    }))
}
