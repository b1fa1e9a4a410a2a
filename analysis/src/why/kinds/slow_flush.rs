//! Flushes take most of the time that is waited.

use std::sync::Arc;

use blkheat_model::epoch::{Direction, Epoch, Stage, Tally, TenantLoad};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{
    Explains, NOTICEABLE_DEPTH, Nature, Proof, Rule, SEVERALFOLD, Symptom, Verdict,
};
use crate::why::sample::quantile;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-flush", 70),
    check,
    // Flushes are few by their nature.
    proof: Proof { requests: 6, ..Proof::LASTING },
    nature: Nature::SlowFlushes,
    explains: Explains::SLOWNESS,
    trusts_single_requests: false,
};

/// Flushes that take so many times as long as writes are worth a note. Many healthy disks have that.
const LONG_FLUSH: f64 = 4.0;
/// From so many times on they are trouble, even without a past to compare with.
const VERY_LONG_FLUSH: f64 = 25.0;
/// A sound disk with a volatile cache may take up to this long, however quick its writes are.
const TROUBLING_NS: f64 = 20e6;

#[derive(Clone, Debug)]
pub struct SlowFlush {
    /// Of all the time that is waited on the device.
    pub share: f64,
    pub flush_ns: f64,
    /// What a flush is held against: a write, or a read if there are none.
    pub plain_direction: Direction,
    pub plain_ns: f64,
    /// Only if flushes have become severalfold slower.
    pub usual_ns: Option<f64>,
    pub per_second: f64,
    pub asker: Option<Arc<str>>,
}

impl Evidence for SlowFlush {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("before_ns", self.usual_ns),
            ("flush_ns", Some(self.flush_ns)),
            ("write_ns", Some(self.plain_ns)),
            ("flush_share", Some(self.share)),
            ("flushes_per_second", Some(self.per_second)),
        ]
    }

    fn hide_paths(&mut self) {}
}

/// A journal's thread asks in the root's name, and the busiest writer is then the likeliest reason.
fn asker(epoch: &Epoch, flushers: &Tally) -> Option<Arc<str>> {
    match flushers.largest() {
        Some((name, _)) if !["/", TenantLoad::UNKNOWN].contains(&&**name) => Some(name.clone()),
        _ => Some(
            epoch
                .tenants
                .iter()
                .max_by_key(|tenant| tenant.flows.write.requests)?
                .name
                .clone(),
        ),
    }
}

fn check(case: &Case<'_>) -> Verdict {
    let epoch = case.epoch;
    let flushers = epoch.health.flushers.as_ref().ok_or(Obstacle::NotRecorded)?;
    let flushes = epoch.health.flushes();
    // Writes that carry a flush are among the slow ones, so the quicker writes are the measure.
    let write_ns = epoch.latencies.get(Stage::Device, Direction::Write).quantile(0.2);
    let Some((flush_ns, plain_ns)) =
        case.now.flush_ns.zip(write_ns.or(case.now.sides.read.device_ns))
    else {
        return Ok(None);
    };
    let flush_depth = epoch.observed.rate(flushes.total_ns) / 1e9;
    let beside_writes_ns = flushes.total_ns.saturating_sub(flushes.ns_in_writes);
    let share =
        (flush_depth / (case.now.depth() + epoch.observed.rate(beside_writes_ns) / 1e9)).min(1.0);
    let ratio = flush_ns / plain_ns;
    if share < 0.5 || ratio < LONG_FLUSH || flush_depth < 3.0 * NOTICEABLE_DEPTH {
        return Ok(None);
    }
    let usual_ns = quantile(case.history.usual().filter_map(|past| past.flush_ns), 0.5)
        .filter(|usual| flush_ns >= SEVERALFOLD * usual);
    let asker = asker(epoch, flushers);
    let evidence = SlowFlush {
        share,
        flush_ns,
        plain_direction: if write_ns.is_some() {
            Direction::Write
        } else {
            Direction::Read
        },
        plain_ns,
        usual_ns,
        per_second: epoch.observed.rate(flushes.times.count()),
        asker: asker.clone(),
    };
    let finding = Finding {
        severity: Severity::warning_if(
            flush_ns >= TROUBLING_NS && (usual_ns.is_some() || ratio >= VERY_LONG_FLUSH),
        ),
        tenant: asker,
        ..case.finding(RULE.kind, evidence)
    };
    Ok(Some(Symptom {
        finding,
        support: flushes.times.count(),
        strength: flush_ns,
        is_a_change: usual_ns.is_some(),
    }))
}
