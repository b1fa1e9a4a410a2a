//! Puts names to one request from the probe.

use blkheat_model::epoch::{FileName, Notable, Operation};
use blkheat_model::units::Bytes;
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

fn status_name(status: u8) -> std::sync::Arc<str> {
    match STATUSES.get(usize::from(status)) {
        Some(&name) => name.into(),
        None => format!("status {status}").into(),
    }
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
    let file = (access.owner != owner::NOT_SOUGHT).then(|| names.of(access.owner).name);
    Notable {
        time_us: 0,
        operation,
        offset: if operation == Operation::Flush {
            None
        } else {
            offset.map(|offset| offset.0)
        },
        length: transfer.bytes,
        latency_ns: known(transfer.latency),
        queue_ns: known(transfer.queued),
        status: (access.status != 0).then(|| status_name(access.status)),
        tenant: (transfer.cgroup != 0).then(|| tenants.of(transfer.cgroup as u32).name.clone()),
        file: file.map(|file| FileName { inode: 0, generation: 0, ..file }),
    }
}
