//! The waits that go to a limit: a cgroup's `io.max`, the dirty limit, too little memory, or too much readahead.

use blkheat_model::epoch::{Actor, ActorWait, Basis, FaultLoad, Reason, TenantLimit};
use blkheat_model::fix::is_a_batch_tool;
use blkheat_model::text::share;

use super::{Cause, Entry, Limit, User};
use crate::host::{Device, Host};
use crate::sample::BULK_BYTES;

/// Use of this share of a limit means being held at it. Less does too, if the tenant's tasks are seen to wait.
const AT_THE_LIMIT: f64 = 0.93;
const NEAR_THE_LIMIT: f64 = 0.75;
const STALLED_SHARE: f64 = 0.3;
/// One fault maps at most so much of a file, and a program cannot use what is not mapped.
const MAPPED_BY_A_FAULT: f64 = 65_536.0;

fn is_held(limit: &TenantLimit) -> bool {
    let is_stalled = limit
        .stalled_us
        .is_some_and(|stalled| share(stalled, limit.span_us) >= STALLED_SHARE);
    limit.greatest_use()
        >= if is_stalled {
            NEAR_THE_LIMIT
        } else {
            AT_THE_LIMIT
        }
}

/// The `io.max` that holds a tenant back on a device or below it, and the device that it is set for.
pub fn held_limit<'a>(
    host: &'a Host<'a>,
    device: &'a Device<'a>,
    tenant: &str,
) -> Option<(&'a Device<'a>, &'a TenantLimit)> {
    host.at_or_below(device).rev().find_map(|layer| {
        let mut limits = layer.epoch.health.limits().0.iter();
        Some((layer, limits.find(|limit| *limit.tenant == *tenant && is_held(limit))?))
    })
}

/// A request is held before any device sees it, so only samples have that time. Without any, such as with AIO, at
/// least one request is waiting all the while.
pub fn add_io_max<'a>(host: &'a Host<'a>, device: &'a Device<'a>, account: &mut Vec<Entry<'a>>) {
    for limit in device.epoch.health.limits().0.iter().filter(|limit| is_held(limit)) {
        if held_limit(host, device, &limit.tenant)
            .is_some_and(|(lowest, _)| lowest.position != device.position)
        {
            continue;
        }
        let cause = Cause::Limit(Limit::IoMax);
        let is_here = |label: &str| {
            host.named(label).is_some_and(|upper| {
                host.at_or_below(upper).any(|layer| layer.position == device.position)
            })
        };
        let mut held = Vec::new();
        for wait in host
            .waits()
            .iter()
            .filter(|wait| wait.program.tenant == limit.tenant && wait.reason.is_for_a_device())
        {
            let timed = account.iter().filter(|entry| entry.actor.is_of(&wait.program));
            let held_ns = wait.wait_ns as f64 - timed.map(Entry::wait_ns).sum::<f64>();
            if held_ns > 0.0 && wait.target.device.as_deref().is_some_and(is_here) {
                held.push(Entry::of_samples(wait, Some(device), cause, held_ns));
            }
        }
        let busiest = User::all_of(device)
            .filter(|user| user.actor().tenant == limit.tenant)
            .max_by(|left, right| left.work().total_cmp(&right.work()));
        let is_counted = account.iter().any(|entry| {
            entry.actor.tenant == limit.tenant
                && matches!(entry.parts[0].0, Cause::Limit(Limit::IoMax))
        });
        if held.is_empty() && !is_counted {
            held.push(Entry {
                actor: busiest
                    .map_or(Actor { tenant: limit.tenant.clone(), ..Actor::default() }, |user| {
                        user.actor().clone()
                    }),
                device: Some(device),
                user: None,
                sampled: None,
                reason: Reason::Throttle,
                basis: Basis::Samples,
                count: 0.0,
                bytes: 0.0,
                longest_ns: 0,
                parts: vec![(cause, device.now.seconds * 1e9)],
            });
        }
        account.extend(held);
    }
}

/// The limit to which all of a wait goes, with that time.
pub fn limit_of<'a>(host: &'a Host<'a>, user: User<'a>, wait: &ActorWait) -> Option<(Limit, f64)> {
    let tenant = &user.actor().tenant;
    let wait_ns = wait.wait_ns as f64;
    match wait.reason {
        Reason::DirtyLimit => Some((Limit::Dirty, wait_ns)),
        // Making room for a page takes time too, which only the kernel's own count of stalls has.
        Reason::Swap => {
            let stalled_us =
                host.measures().and_then(|measures| measures.memory().of(tenant)?.stalled_us);
            let swapping = User::all_of(user.device)
                .filter(|other| other.actor().tenant == *tenant)
                .flat_map(User::waits);
            let all_ns: f64 = swapping
                .filter(|other| other.reason == Reason::Swap)
                .map(|other| other.wait_ns as f64)
                .sum();
            Some((
                Limit::Swap,
                wait_ns.max(stalled_us.unwrap_or(0) as f64 * 1e3 * wait_ns / all_ns.max(1.0)),
            ))
        }
        _ if wait.basis == Basis::Samples => {
            held_limit(host, user.device, tenant).map(|_| (Limit::IoMax, wait_ns))
        }
        _ => None,
    }
}

/// What a program reads around the pages that it touches in a mapped file.
pub struct Waste<'a> {
    pub faults: &'a FaultLoad,
    pub used_at_most: f64,
}

/// Whether most of a program's waits for data are for one reason, by the samples of the last few seconds.
fn mostly_waits_for(host: &Host<'_>, actor: &Actor, reason: Reason) -> bool {
    let waits = host
        .lately
        .waits()
        .filter(|wait| actor.is_of(&wait.program) && wait.reason.is_for_data());
    waits
        .map(|wait| wait.wait_ns as f64 * if wait.reason == reason { 1.0 } else { -1.0 })
        .sum::<f64>()
        > 0.0
}

pub fn wasted_readahead<'a>(host: &Host<'a>, user: User<'_>) -> Option<Waste<'a>> {
    let faults = host
        .measures()?
        .faults()
        .0
        .iter()
        .find(|faults| user.actor().is_of(&faults.program))?;
    // A scan can map huge pages with one fault each, but it does not jump.
    let sequentiality = user.device.epoch.health.sequentiality();
    let jumps = sequentiality.examined.saturating_sub(sequentiality.sequential) >= faults.major / 2;
    let used_at_most = (faults.major as f64 + faults.minor as f64) * MAPPED_BY_A_FAULT;
    let is_wasted = jumps
        && used_at_most <= faults.read_bytes as f64 / 2.0
        && mostly_waits_for(host, user.actor(), Reason::Fault);
    is_wasted.then_some(Waste { faults, used_at_most })
}

/// The share of a program's own reads that it would not make at all but for a limit.
pub fn needless_share(host: &Host<'_>, user: User<'_>, reason: Reason) -> Option<(Limit, f64)> {
    if reason != Reason::Read {
        return None;
    }
    if let Some(waste) = wasted_readahead(host, user) {
        return Some((
            Limit::Readahead,
            1.0 - waste.used_at_most / waste.faults.read_bytes.max(1) as f64,
        ));
    }
    let rereader = user.device.rereads.of(&user.actor().tenant)?;
    // The kernel remembers for days what it has dropped, so the next night's backup refaults too.
    let streams = user.load.bytes.read as f64 > BULK_BYTES * user.load.requests.read as f64
        && !mostly_waits_for(host, user.actor(), Reason::Fault);
    let is_a_job = user.actor().process.as_deref().is_some_and(is_a_batch_tool);
    // The refaults may be another program's of its tenant.
    let bypasses_the_cache = mostly_waits_for(host, user.actor(), Reason::Direct);
    (!streams && !is_a_job && !bypasses_the_cache)
        .then(|| (Limit::Memory, rereader.refault_share()))
}
