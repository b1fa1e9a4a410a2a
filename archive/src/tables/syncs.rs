//! The `syncs` and `sync_latency` tables.

use std::sync::Arc;

use blkheat_model::epoch::{HostEpoch, Program, SyncLoad, Target};

use super::HostRecord;
use crate::columnar::record;

record! {
    struct SyncRow {
        tenant: Arc<str>,
        process: Arc<str>,
        device: Option<Arc<str>>,
        mount: Option<Arc<str>>,
        path: Option<Arc<str>>,
        syncs: u64,
        total_ns: u64,
        longest_ns: u64,
        /// The row's position within its epoch, which `sync_latency` refers to.
        entry: u64,
    }
}

impl HostRecord for SyncRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        (0..).zip(&epoch.measures.syncs().rows.0).map(|(entry, load)| Self {
            tenant: load.program.tenant.clone(),
            process: load.program.process.clone(),
            device: load.target.device.clone(),
            mount: load.target.mount.clone(),
            path: load.target.path.clone(),
            syncs: load.times.count(),
            total_ns: load.total_ns,
            longest_ns: load.longest_ns,
            entry,
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        epoch.measures.syncs.get_or_insert_default().rows.0.push(SyncLoad {
            program: Program {
                tenant: self.tenant,
                process: self.process,
                pid: None,
            },
            target: Target {
                device: self.device,
                mount: self.mount,
                path: self.path,
            },
            times: Default::default(),
            total_ns: self.total_ns,
            longest_ns: self.longest_ns,
        });
    }

    fn forget(epoch: &mut HostEpoch) {
        epoch.measures.syncs = None;
    }
}

record! {
    struct SyncLatencyRow {
        entry: u64,
        from_ns: u64,
        below_ns: u64,
        syncs: u64,
    }
}

impl HostRecord for SyncLatencyRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        (0..).zip(&epoch.measures.syncs().rows.0).flat_map(|(entry, load)| {
            load.times.buckets().map(move |(range, syncs)| Self {
                entry,
                from_ns: range.start,
                below_ns: range.end,
                syncs,
            })
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        if let Some(syncs) = &mut epoch.measures.syncs
            && let Some(load) = syncs.rows.0.get_mut(self.entry as usize)
        {
            load.times.record(self.from_ns, self.syncs);
        }
    }

    fn forget(epoch: &mut HostEpoch) {
        epoch.measures.syncs = None;
    }
}
