//! The `actors`, `actor_waits` and `served_meanwhile` tables: who waited for a device, and behind whom.

use std::sync::Arc;

use blkheat_model::epoch::{Actor, ActorLoad, ActorWait, ByDirection, Epoch, Parent, Served};
use blkheat_model::series::Detail;

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct ActorRow {
        /// The row's position within its epoch, which the other two tables refer to.
        actor: u64,
        tenant: Arc<str>,
        process: Option<Arc<str>>,
        pid: Option<u64>,
        parent: Option<Arc<str>>,
        parent_pid: Option<u64>,
        processes: u64,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
        metadata_reads: u64,
        buffered_bytes: u64,
        discards: u64,
        discard_ns: u64,
        path: Option<Arc<str>>,
    }
}

impl EpochRecord for ActorRow {
    fn is_part_of(detail: Detail) -> bool {
        detail.health && detail.processes
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        (0..).zip(&epoch.health.queueing().actors).map(|(actor, load)| Self {
            actor,
            tenant: load.actor.tenant.clone(),
            process: load.actor.process.clone(),
            pid: load.actor.pid,
            parent: load.actor.parent.as_ref().map(|parent| parent.process.clone()),
            parent_pid: load.actor.parent.as_ref().map(|parent| parent.pid),
            processes: load.processes,
            reads: load.requests.read,
            writes: load.requests.write,
            read_bytes: load.bytes.read,
            write_bytes: load.bytes.write,
            metadata_reads: load.metadata_reads,
            buffered_bytes: load.buffered_bytes,
            discards: load.discards,
            discard_ns: load.discard_ns,
            path: load.path.clone(),
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let parent = self.parent.zip(self.parent_pid).map(|(process, pid)| Parent { process, pid });
        epoch.health.queueing.get_or_insert_default().actors.push(ActorLoad {
            actor: Actor {
                tenant: self.tenant,
                process: self.process,
                pid: self.pid,
                parent,
            },
            processes: self.processes,
            requests: ByDirection { read: self.reads, write: self.writes },
            bytes: ByDirection { read: self.read_bytes, write: self.write_bytes },
            metadata_reads: self.metadata_reads,
            buffered_bytes: self.buffered_bytes,
            discards: self.discards,
            discard_ns: self.discard_ns,
            path: self.path,
        });
    }
}

record! {
    struct ActorWaitRow {
        /// The row's position within its epoch, which `served_meanwhile` refers to.
        entry: u64,
        actor: u64,
        reason: Arc<str>,
        basis: Arc<str>,
        waits: u64,
        bytes: u64,
        wait_ns: u64,
        device_ns: u64,
        longest_ns: u64,
    }
}

impl EpochRecord for ActorWaitRow {
    fn is_part_of(detail: Detail) -> bool {
        ActorRow::is_part_of(detail)
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        (0..).zip(&epoch.health.queueing().waits).map(|(entry, wait)| Self {
            entry,
            actor: wait.actor as u64,
            reason: wait.reason.name().into(),
            basis: <&str>::from(wait.basis).into(),
            waits: wait.count,
            bytes: wait.bytes,
            wait_ns: wait.wait_ns,
            device_ns: wait.device_ns,
            longest_ns: wait.longest_ns,
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        if let Some(queueing) = &mut epoch.health.queueing {
            queueing.waits.push(ActorWait {
                actor: self.actor as usize,
                reason: self.reason.parse().unwrap_or_default(),
                basis: self.basis.parse().unwrap_or_default(),
                count: self.waits,
                bytes: self.bytes,
                wait_ns: self.wait_ns,
                device_ns: self.device_ns,
                longest_ns: self.longest_ns,
                meanwhile: Vec::new(),
            });
        }
    }
}

record! {
    struct ServedRow {
        entry: u64,
        actor: u64,
        requests: u64,
        bytes: u64,
    }
}

impl EpochRecord for ServedRow {
    fn is_part_of(detail: Detail) -> bool {
        ActorRow::is_part_of(detail)
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        (0..).zip(&epoch.health.queueing().waits).flat_map(|(entry, wait)| {
            wait.meanwhile.iter().map(move |served| Self {
                entry,
                actor: served.actor as u64,
                requests: served.requests,
                bytes: served.bytes,
            })
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        if let Some(queueing) = &mut epoch.health.queueing
            && let Some(wait) = queueing.waits.get_mut(self.entry as usize)
        {
            wait.meanwhile.push(Served {
                actor: self.actor as usize,
                requests: self.requests,
                bytes: self.bytes,
            });
        }
    }
}
