//! Swap is much of a device's work.

use std::sync::Arc;

use blkheat_model::epoch::{FileKind, FileLoad, MemoryLimit, Reason};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity, Victim};
use blkheat_model::fix::Intervention;
use blkheat_model::units::Bytes;

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::relief::more_memory;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::sample::Load;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("swap", 80),
    check,
    proof: Proof::BRIEF,
    nature: Nature::Event,
    explains: Explains::LOAD,
    trusts_single_requests: false,
};

const LARGE_SHARE: f64 = 0.3;
/// Fewer pages a second than this are the kernel's tidying, and no shortage of memory.
const LEAST_BYTES: f64 = 50.0 * 4096.0;

#[derive(Clone, Debug)]
pub struct Swapping {
    /// Of the device's work.
    pub share: f64,
    pub load: Load,
    pub tenant: Option<Arc<str>>,
    pub limit: Option<MemoryLimit>,
}

impl Evidence for Swapping {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("swap_share", Some(self.share)),
            ("swap_bytes_per_second", Some(self.load.bytes)),
        ]
    }

    fn interventions(&self) -> Vec<Intervention> {
        // What is in swap now is the least that it lacks.
        let more = self.limit.as_ref().map(|limit| Bytes(limit.swapped_bytes).times(2));
        more_memory(self.limit.as_ref(), more)
    }

    fn hide_paths(&mut self) {}
}

fn is_swap(load: &FileLoad) -> bool {
    load.name.kind == FileKind::Swap
}

/// A task that waits for a page of its own memory has no file, and so no device.
fn waiting_for_pages(case: &Case<'_>) -> Vec<Victim> {
    let waits = case.of_the_host().into_iter().flat_map(|host| &host.waits().rows.0);
    Victim::ranked(waits.filter(|wait| wait.reason == Reason::Swap).map(Victim::from).collect())
}

fn check(case: &Case<'_>) -> Verdict {
    let epoch = case.epoch;
    if epoch.files.0.is_empty() && case.now.requests > 0 {
        return Err(Obstacle::NoFiles);
    }
    if !epoch.files.0.iter().any(is_swap) {
        return Ok(None);
    }
    let paging: Vec<_> = case.files().0.iter().filter(|load| is_swap(load)).collect();
    let requests = paging.iter().map(|load| load.both().requests).sum();
    let bytes = paging.iter().map(|load| load.both().bytes).sum();
    let load = Load::of(requests, bytes, epoch.observed);
    let share = load.times(case.now.load).min(1.0);
    if share < LARGE_SHARE || load.bytes < LEAST_BYTES {
        return Ok(None);
    }
    // The root cgroup stands in where the kernel does not say whose pages they are.
    let busiest = paging
        .iter()
        .max_by_key(|load| (load.tenant.as_deref() != Some("/"), load.both().bytes));
    let tenant = busiest.and_then(|load| load.tenant.clone());
    let limit = case
        .of_the_host()
        .and_then(|host| host.memory().of(tenant.as_deref()?)?.limit.clone());
    // The limit is not known in a watch's first second, nor while the tenant is just below it. The remedy needs it.
    let strength = share + f64::from(u8::from(limit.is_some()));
    let finding = Finding {
        // Swapping to compressed memory is what zram is for.
        severity: Severity::warning_if(!epoch.device.name.starts_with("zram")),
        tenant: tenant.clone(),
        victims: waiting_for_pages(case),
        ..case.finding(RULE.kind, Swapping { share, load, tenant, limit })
    };
    Ok(Some(Symptom {
        finding,
        support: requests,
        strength,
        is_a_change: true,
    }))
}
