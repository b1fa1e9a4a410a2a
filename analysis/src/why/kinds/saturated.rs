//! A device is asked for more than it can give.

use std::sync::Arc;

use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};
use blkheat_model::units::Bytes;

use crate::why::case::{Case, FileInUse};
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::{Load, Sample};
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

#[derive(Debug)]
pub struct Saturated {
    pub load: Load,
    pub queue_ns: f64,
    pub device_ns: f64,
    pub busy_share: f64,
    pub depth: f64,
    /// Whether requests wait longer in the queue than at the device. If not, the depth before shows it.
    pub is_queueing: bool,
    pub depth_before: Option<f64>,
    pub looks_like_a_cap: bool,
    /// The busiest tenant, and its share of the requests.
    pub busiest: Option<(Arc<str>, f64)>,
    pub is_a_lone_stream: bool,
    pub files: Vec<FileInUse>,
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
}

/// Whether a rate is within 1.5% of a number with at most two digits, the second of them 0 or 5.
fn is_round(rate: f64) -> bool {
    let step = 10f64.powf(rate.log10().floor()) / 2.0;
    rate >= 100.0 && (rate - (rate / step).round() * step).abs() < 0.015 * rate
}

/// A cloud volume's ceiling is flat and round.
fn looks_like_a_cap(case: &Case<'_>) -> bool {
    let load = case.now.load;
    let alike = case
        .history
        .usual()
        .filter(|past| (past.load.requests / load.requests - 1.0).abs() < 0.01);
    let rates = [load.requests, load.bytes / 1e6, load.bytes / Bytes::MIB.0 as f64];
    alike.count() >= 3 && rates.into_iter().any(is_round)
}

fn is_a_lone_stream(now: &Sample) -> bool {
    let is_streaming =
        now.sequential_share >= Some(0.5) || now.load.request_size() >= STREAMING_BYTES;
    let mut others = now.tenants.iter().skip(1);
    is_streaming && others.all(|other| &*other.name == "/" || other.load.requests < 2.0)
}

fn check(case: &Case<'_>) -> Verdict {
    case.needs_times()?;
    let now = case.now;
    let side = now.main_side();
    let Some(device_ns) = side.device_ns else {
        return Ok(None);
    };
    if now.busy_share < ALWAYS_BUSY {
        return Ok(None);
    }
    let is_queueing =
        side.queue_ns > 1.5 * device_ns && side.queue_ns / 1e9 * side.load.requests >= 1.0;
    let depth_before = case.depth_before();
    if !is_queueing && depth_before.is_none() {
        return Ok(None);
    }
    let busiest = now.tenants.first();
    let evidence = Saturated {
        load: now.load,
        queue_ns: side.queue_ns,
        device_ns,
        busy_share: now.busy_share,
        depth: now.depth(),
        is_queueing,
        depth_before,
        looks_like_a_cap: looks_like_a_cap(case),
        busiest: busiest.map(|tenant| {
            (tenant.name.clone(), (tenant.load.requests / now.load.requests).min(1.0))
        }),
        is_a_lone_stream: is_a_lone_stream(now),
        files: case.busiest_files(None),
    };
    let finding = Finding {
        severity: Severity::warning_if(!evidence.is_a_lone_stream),
        tenant: busiest.map(|tenant| tenant.name.clone()),
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom {
        finding,
        support: side.timed,
        strength: side.queue_ns + device_ns,
        is_a_change: depth_before.is_some(),
    }))
}
