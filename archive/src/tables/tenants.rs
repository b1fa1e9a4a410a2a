//! The `tenants` and `processes` tables: who made an epoch's requests.

use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Epoch, ProcessLoad, TenantFlow, TenantLoad};
use blkheat_model::series::Detail;

use super::{EpochRecord, sum_if_any};
use crate::columnar::record;

record! {
    struct TenantRow {
        tenant: Arc<str>,
        cgroup: Option<Arc<str>>,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
        reads_timed: Option<u64>,
        read_latency_ns: Option<u64>,
        writes_timed: Option<u64>,
        write_latency_ns: Option<u64>,
        reads_queued: Option<u64>,
        read_queue_ns: Option<u64>,
        writes_queued: Option<u64>,
        write_queue_ns: Option<u64>,
    }
}

impl EpochRecord for TenantRow {
    fn is_part_of(detail: Detail) -> bool {
        detail.tenants
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.tenants.iter().map(|tenant| {
            let ByDirection { read, write } = tenant.flows;
            Self {
                tenant: tenant.name.clone(),
                cgroup: Some(tenant.cgroup.clone()).filter(|path| !path.is_empty()),
                reads: read.requests,
                writes: write.requests,
                read_bytes: read.bytes,
                write_bytes: write.bytes,
                reads_timed: Some(read.timed),
                read_latency_ns: sum_if_any(read.timed, read.latency_ns),
                writes_timed: Some(write.timed),
                write_latency_ns: sum_if_any(write.timed, write.latency_ns),
                reads_queued: Some(read.queued),
                read_queue_ns: sum_if_any(read.queued, read.queue_ns),
                writes_queued: Some(write.queued),
                write_queue_ns: sum_if_any(write.queued, write.queue_ns),
            }
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let read = TenantFlow {
            requests: self.reads,
            bytes: self.read_bytes,
            timed: self.read_latency_ns.and(self.reads_timed).unwrap_or(0),
            latency_ns: self.read_latency_ns.unwrap_or(0),
            queued: self.read_queue_ns.and(self.reads_queued).unwrap_or(0),
            queue_ns: self.read_queue_ns.unwrap_or(0),
        };
        let write = TenantFlow {
            requests: self.writes,
            bytes: self.write_bytes,
            timed: self.write_latency_ns.and(self.writes_timed).unwrap_or(0),
            latency_ns: self.write_latency_ns.unwrap_or(0),
            queued: self.write_queue_ns.and(self.writes_queued).unwrap_or(0),
            queue_ns: self.write_queue_ns.unwrap_or(0),
        };
        epoch.tenants.push(TenantLoad {
            name: self.tenant,
            cgroup: self.cgroup.unwrap_or_default(),
            flows: ByDirection { read, write },
        });
    }
}

record! {
    struct ProcessRow {
        tenant: Arc<str>,
        process: Arc<str>,
        pid: u64,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
    }
}

impl EpochRecord for ProcessRow {
    fn is_part_of(detail: Detail) -> bool {
        detail.processes
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.processes.iter().map(|process| Self {
            tenant: process.tenant.clone(),
            process: process.name.clone(),
            pid: process.pid,
            reads: process.requests.read,
            writes: process.requests.write,
            read_bytes: process.bytes.read,
            write_bytes: process.bytes.write,
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        epoch.processes.push(ProcessLoad {
            tenant: self.tenant,
            name: self.process,
            pid: self.pid,
            requests: ByDirection { read: self.reads, write: self.writes },
            bytes: ByDirection { read: self.read_bytes, write: self.write_bytes },
        });
    }
}
