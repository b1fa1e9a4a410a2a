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
use crate::why::sample::{BULK_BYTES, Load, are_alike, quantile};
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
/// A load that paces itself is flat too, but its requests are served at once.
const HELD_NS: f64 = 4e6;
const OWN_COUNTERS: [DriveCounter; 4] = [
    DriveCounter::VolumeOverRequestsUs,
    DriveCounter::VolumeOverBytesUs,
    DriveCounter::InstanceOverRequestsUs,
    DriveCounter::InstanceOverBytesUs,
];

#[derive(Clone, Debug)]
pub struct Capped {
    pub ceiling: Ceiling,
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
    let round = to_two_digits(rate / scale) as f64 * scale;
    if (round / rate - 1.0).abs() < 0.01 {
        round as u64
    } else {
        rate.round() as u64
    }
}

/// The rate of the epochs, if they all have the same. One request may fall on either side of an epoch's end.
fn flat_rate(case: &Case<'_>, epochs: &[Throughput], unit: Unit) -> Option<f64> {
    let rates = epochs.iter().map(|epoch| rate_in(unit, epoch.load));
    let middle = quantile(rates.clone(), 0.5)?;
    let slack = middle * (FLAT_WITHIN + 1.0 / case.now.requests as f64);
    let is_flat = rates.clone().all(|rate| (rate - middle).abs() <= slack);
    is_flat.then(|| rates.sum::<f64>() / epochs.len() as f64)
}

fn check(case: &Case<'_>) -> Verdict {
    case.needs_times()?;
    let now = case.now;
    let may_be_virtual = matches!(now.class, DeviceClass::Virtual | DeviceClass::Unknown)
        && case.epoch.health.stack().members.is_empty();
    let Some(device_ns) = now.main_side().device_ns else {
        return Ok(None);
    };
    if !may_be_virtual || device_ns < HELD_NS || now.busy_share < ALWAYS_BUSY {
        return Ok(None);
    }
    let epochs: Vec<_> =
        std::iter::once(Throughput::of(now)).chain(case.history.recent()).collect();
    let Some(latest) = epochs.get(..FLAT_EPOCHS) else {
        return Ok(None);
    };
    let unit = if now.load.request_size() > BULK_BYTES {
        Unit::BytesPerSecond
    } else {
        Unit::RequestsPerSecond
    };
    let Some(rate) = flat_rate(case, latest, unit) else {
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
    if !(holds_a_queue || burst.is_some()) || unit == Unit::RequestsPerSecond && rate < LEAST_RATE {
        return Ok(None);
    }
    let drive = case.epoch.health.drive();
    let busiest = case.heaviest().map(|party| case.culprit(party, &[]));
    let evidence = Capped {
        ceiling: Ceiling { limit: rounded(rate, unit), unit },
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
    // Only the first seconds at a ceiling can tell of the fall to it.
    let strength = if burst.is_some() { f64::MAX } else { device_ns };
    Ok(Some(Symptom {
        finding,
        support: now.requests,
        strength,
        is_a_change: burst.is_some(),
    }))
}
