//! The `memory` and `faults` tables: who was short of memory, and who read through mapped files.

use std::sync::Arc;

use blkheat_model::epoch::{FaultLoad, HostEpoch, MemoryLimit, Program, TenantMemory};

use super::HostRecord;
use crate::columnar::record;

record! {
    struct MemoryRow {
        tenant: Arc<str>,
        refault_bytes: u64,
        reclaimed_bytes: u64,
        stalled_us: Option<u64>,
        limit_cgroup: Option<Arc<str>>,
        limit_file: Option<Arc<str>>,
        limit_bytes: Option<u64>,
        swapped_bytes: Option<u64>,
    }
}

impl HostRecord for MemoryRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        epoch.measures.memory().0.iter().map(|memory| {
            let limit = memory.limit.as_ref();
            Self {
                tenant: memory.tenant.clone(),
                refault_bytes: memory.refault_bytes,
                reclaimed_bytes: memory.reclaimed_bytes,
                stalled_us: memory.stalled_us,
                limit_cgroup: limit.map(|limit| limit.cgroup.clone()),
                limit_file: limit.map(|limit| limit.file.clone()),
                limit_bytes: limit.map(|limit| limit.bytes),
                swapped_bytes: limit.map(|limit| limit.swapped_bytes),
            }
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        let limit = self.limit_cgroup.map(|cgroup| MemoryLimit {
            cgroup,
            file: self.limit_file.unwrap_or_default(),
            bytes: self.limit_bytes.unwrap_or(0),
            swapped_bytes: self.swapped_bytes.unwrap_or(0),
        });
        epoch.measures.memory.get_or_insert_default().0.push(TenantMemory {
            tenant: self.tenant,
            refault_bytes: self.refault_bytes,
            reclaimed_bytes: self.reclaimed_bytes,
            stalled_us: self.stalled_us,
            limit,
        });
    }

    fn forget(epoch: &mut HostEpoch) {
        epoch.measures.memory = None;
    }
}

record! {
    struct FaultRow {
        tenant: Arc<str>,
        process: Arc<str>,
        major_faults: u64,
        minor_faults: u64,
        read_bytes: u64,
    }
}

impl HostRecord for FaultRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        epoch.measures.faults().0.iter().map(|load| Self {
            tenant: load.program.tenant.clone(),
            process: load.program.process.clone(),
            major_faults: load.major,
            minor_faults: load.minor,
            read_bytes: load.read_bytes,
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        epoch.measures.faults.get_or_insert_default().0.push(FaultLoad {
            program: Program {
                tenant: self.tenant,
                process: self.process,
                pid: None,
            },
            major: self.major_faults,
            minor: self.minor_faults,
            read_bytes: self.read_bytes,
        });
    }
}
