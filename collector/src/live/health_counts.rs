//! Takes from each finished request what the tables do not hold: its order, its status, and whether it was slow.

use blkheat_model::epoch::{FileName, Health, Notable, Operation, RecentEnds};
use blkheat_model::units::{Bytes, Time};
use blkheat_probe::counting::UNKNOWN;
use blkheat_probe::files::owner;
use blkheat_probe::record::{self, Access};

use super::names::Names;
use crate::host::cgroups::Tenants;

/// The kernel's `blk_status_t`, as far as all kernels agree on it.
const STATUSES: [&str; 14] = [
    "ok",
    "not supported",
    "timeout",
    "no space",
    "transport error",
    "target error",
    "reservation conflict",
    "medium error",
    "protection error",
    "no resources",
    "I/O error",
    "requeued",
    "would block",
    "device busy",
];
const NOT_SUPPORTED: u8 = 1;
const TARGET_ERROR: u8 = 5;
const WOULD_BLOCK: u8 = 12;

pub(super) fn operation_of(operation: record::Operation) -> Operation {
    use record::Operation as Kind;
    match operation {
        Kind::Read => Operation::Read,
        Kind::Write => Operation::Write,
        Kind::Flush | Kind::FlushBio | Kind::EmptyWrite => Operation::Flush,
        Kind::Discard => Operation::Discard,
        Kind::Other | Kind::Passthrough => Operation::Other,
    }
}

/// A device refuses an optional command as unsupported, or in SCSI as an illegal request to the target.
fn is_excused(access: &Access) -> bool {
    let is_optional =
        matches!(operation_of(access.operation), Operation::Discard | Operation::Other);
    access.is_readahead
        || matches!(access.status, NOT_SUPPORTED | WOULD_BLOCK)
        || is_optional && access.status == TARGET_ERROR
}

/// A request with its names, and without its time.
pub(super) fn notable(
    access: &Access,
    offset: Option<Bytes>,
    names: &mut Names,
    tenants: &mut Tenants,
) -> Notable {
    let transfer = &access.transfer;
    let known = |time: u64| (time != UNKNOWN).then_some(time);
    let operation = operation_of(access.operation);
    let status = || {
        STATUSES
            .get(usize::from(access.status))
            .map_or_else(|| format!("status {}", access.status).into(), |&name| name.into())
    };
    let file = (access.owner != owner::NOT_SOUGHT).then(|| names.of(access.owner).name);
    Notable {
        time_us: 0,
        operation,
        offset: offset.filter(|_| operation != Operation::Flush).map(|offset| offset.0),
        length: transfer.bytes,
        latency_ns: known(transfer.latency),
        queue_ns: known(transfer.queued),
        status: (access.status != 0).then(status),
        tenant: (transfer.cgroup != 0).then(|| tenants.of(transfer.cgroup as u32).name.clone()),
        file: file.map(|file| FileName { inode: 0, generation: 0, ..file }),
    }
}

#[derive(Default)]
pub(super) struct HealthCounts {
    health: Health,
    ends: RecentEnds,
    /// Of any kind, since the last tick.
    pub completions: u64,
}

impl HealthCounts {
    #[inline]
    pub fn count(
        &mut self,
        access: &Access,
        offset: Option<Bytes>,
        names: &mut Names,
        tenants: &mut Tenants,
    ) {
        self.completions += 1;
        if let Some(offset) = offset.filter(|_| access.operation.moves_data()) {
            self.ends.count(offset.0, access.transfer.bytes, &mut self.health.sequentiality);
        }
        let latency = access.transfer.latency;
        if latency != UNKNOWN
            && self.health.is_slow(latency)
            && access.operation != record::Operation::EmptyWrite
        {
            self.health.offer_slow(notable(access, offset, names, tenants));
        }
        if !access.is_plain() || access.carries_flush {
            self.count_event(access, tenants);
        }
        if access.status != 0 && is_excused(access) {
            self.health.excused += 1;
        } else if access.status != 0 {
            self.count_failure(notable(access, offset, names, tenants));
        }
    }

    fn count_event(&mut self, access: &Access, tenants: &mut Tenants) {
        use record::Operation as Kind;
        let health = &mut self.health;
        if access.carries_flush || matches!(access.operation, Kind::EmptyWrite | Kind::FlushBio) {
            health.flushers.count(tenants.of(access.transfer.cgroup as u32).name.clone(), 1);
        }
        let latency = access.transfer.latency;
        if latency == UNKNOWN {
            return;
        }
        if access.carries_flush || matches!(access.operation, Kind::Flush | Kind::FlushBio) {
            health.flush_times.record(latency, 1);
            health.flush_ns += latency;
            health.flush_ns_in_writes += if access.carries_flush { latency } else { 0 };
        } else if access.operation == Kind::Discard {
            health.discard_times.record(latency, 1);
            health.discard_ns += latency;
        }
    }

    fn count_failure(&mut self, request: Notable) {
        self.health.statuses.count(request.status.clone().unwrap_or_default(), 1);
        if self.health.failed.len() < Health::MOST_FAILED {
            self.health.failed.push(request);
        }
    }

    /// Everything since the last tick. Records carry no time, so requests get that of the tick.
    pub fn take(&mut self, second: Time) -> Health {
        let mut health = std::mem::take(&mut self.health);
        for request in health.slowest.iter_mut().chain(&mut health.failed) {
            request.time_us = second.0;
        }
        self.completions = 0;
        health
    }
}
