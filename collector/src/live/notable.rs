//! Puts names to one request from the probe.

use blkheat_model::epoch::{FileName, Notable, Operation};
use blkheat_model::units::Bytes;
use blkheat_probe::counting::UNKNOWN;
use blkheat_probe::files::owner;
use blkheat_probe::record::{self, Access};

use super::names::Names;
use crate::host::cgroups::Tenants;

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
        status: (access.status != 0).then(|| super::status::name(access.status)),
        tenant: (transfer.cgroup != 0).then(|| tenants.of(transfer.cgroup as u32).name.clone()),
        file: file.map(|file| FileName { inode: 0, generation: 0, ..file }),
    }
}
