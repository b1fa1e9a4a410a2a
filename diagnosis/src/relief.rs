//! Chooses how a culprit may be slowed down without making things worse.
//!
//! A tenant that thrashes is never slowed, since it would only wait longer for the same pages. A writer on a filesystem
//! is at most paused, since everybody's commits would wait for its data in the journal.

use std::sync::Arc;

use blkheat_model::epoch::{MemoryLimit, ProcessLoad, Program};
use blkheat_model::fix::{Intervention, Pids, is_a_batch_tool};
use blkheat_model::units::Bytes;

use crate::account::User;
use crate::host::Host;

/// An actor whose writes are less of its load than this is a reader.
const FEW_WRITES: f64 = 0.25;
/// A process that does less than this share of what the culprit's busiest one does is a bystander.
const LEAST_OF_THE_BUSIEST: f64 = 0.25;

/// What helps in the long run. The most careful is first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Relief {
    /// It needs memory, and must not be slowed.
    Memory,
    /// It writes through a journal that others share, and must not be capped.
    SharedJournal,
    SlowDown,
}

/// Whether much of its load is writing to a filesystem, now or lately. A copy reads and writes by turns.
fn holds_the_journal(host: &Host<'_>, user: User<'_>) -> bool {
    let (device, load) = (user.device, user.load);
    let has_filesystem = device.epoch.health.setup().mounted.is_some()
        || User::all_of(device).any(|other| other.actor().is_the_journal());
    let own = host
        .lately
        .writers()
        .filter(|writer| load.actor.process.as_ref() == Some(&writer.program.process));
    let written_lately =
        own.map(|writer| host.lately.span().rate(writer.bytes)).sum::<f64>() * device.now.seconds;
    let writing = device
        .price
        .work(load.requests.write as f64, written_lately.max(load.bytes.write as f64));
    has_filesystem && writing >= FEW_WRITES * user.work() * device.now.seconds
}

pub fn is_a_job(process: Option<&str>) -> bool {
    process.is_some_and(is_a_batch_tool)
}

pub fn relief(host: &Host<'_>, user: User<'_>) -> Relief {
    if user.device.rereads.of(&user.actor().tenant).is_some()
        && !is_a_job(user.actor().process.as_deref())
    {
        Relief::Memory
    } else if holds_the_journal(host, user) {
        Relief::SharedJournal
    } else {
        Relief::SlowDown
    }
}

/// Whoever walks over folders holds their locks while it waits, and is not capped.
pub fn cap_disk(user: User<'_>) -> Option<Arc<str>> {
    let setup = user.device.epoch.health.setup.as_ref()?;
    let walks = user.load.metadata_reads > user.load.requests.read / 2;
    (setup.takes_limits && !walks).then(|| setup.disk.clone())
}

/// Sorts an epoch's processes into those of a culprit's name that do much, and all others.
pub fn pids_of(culprit: User<'_>) -> Pids {
    let (device, actor) = (culprit.device, culprit.actor());
    let is_blamed = |process: &ProcessLoad| {
        // Under cgroup v1, a process's writeback is the root's.
        (process.tenant == actor.tenant || Some(process.pid) == actor.pid)
            && actor.process.as_ref().is_none_or(|name| *name == process.name)
    };
    let work = |process: &ProcessLoad| {
        let [requests, bytes] =
            [process.requests, process.bytes].map(|both| both.read as f64 + both.write as f64);
        device.price.work(requests, bytes)
    };
    let processes = device
        .epoch
        .processes
        .iter()
        .filter(|process| process.pid != 0 && !Program::is_a_kernel_thread(&process.name));
    let busiest = processes
        .clone()
        .filter(|process| is_blamed(process))
        .map(work)
        .fold(0.0, f64::max);
    let tenant = device.epoch.tenants.iter().find(|tenant| tenant.name == actor.tenant);
    let mut pids = Pids {
        cgroup: tenant.map(|tenant| tenant.cgroup.clone()),
        ..Pids::default()
    };
    for process in processes {
        if is_blamed(process) && work(process) >= LEAST_OF_THE_BUSIEST * busiest {
            pids.culprits.push(process.pid);
        } else {
            pids.bystanders.push(process.pid);
        }
    }
    pids
}

/// Raises a limit by so many bytes, or doubles it where the need is not known.
pub fn more_memory(limit: Option<&MemoryLimit>, more: Option<Bytes>) -> Vec<Intervention> {
    let Some(limit) = limit else {
        return Vec::new();
    };
    let more = match more {
        Some(Bytes(more @ 1..)) => more,
        _ => limit.bytes,
    };
    let mebibytes = limit.bytes.saturating_add(more).div_ceil(Bytes::MIB.0);
    vec![Intervention::RaiseMemoryLimit {
        limit: limit.clone(),
        to_bytes: Bytes::MIB.times(mebibytes).0,
    }]
}

pub fn to_two_digits(value: f64) -> u64 {
    let step = 10f64.powf(value.max(10.0).log10().floor() - 1.0);
    ((value / step).round() * step) as u64
}
