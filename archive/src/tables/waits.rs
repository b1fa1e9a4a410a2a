//! The `wait_sampling`, `waits` and `wait_stacks` tables: how closely waits, syncs and writeback were followed, and who waited.

use std::sync::Arc;

use blkheat_model::epoch::{
    DirtyMemory, Holder, HostEpoch, Program, Syncs, Target, Wait, Waits, Writeback,
};

use super::HostRecord;
use crate::columnar::record;

record! {
    /// It tells a measure that found nothing from one that was not taken.
    struct SamplingRow {
        samples: Option<u64>,
        lost_syncs: Option<u64>,
        follows_writeback: u64,
        dirty_bytes: Option<u64>,
        dirty_limit_bytes: Option<u64>,
    }
}

impl HostRecord for SamplingRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        let measures = &epoch.measures;
        let dirty = measures.writeback().dirty;
        std::iter::once(Self {
            samples: measures.waits.as_ref().map(|waits| waits.samples),
            lost_syncs: measures.syncs.as_ref().map(|syncs| syncs.lost),
            follows_writeback: measures.writeback.is_some().into(),
            dirty_bytes: dirty.map(|dirty| dirty.bytes),
            dirty_limit_bytes: dirty.map(|dirty| dirty.limit_bytes),
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        let dirty = self
            .dirty_bytes
            .zip(self.dirty_limit_bytes)
            .map(|(bytes, limit_bytes)| DirtyMemory { bytes, limit_bytes });
        epoch.measures.waits = self.samples.map(|samples| Waits { samples, ..Waits::default() });
        epoch.measures.syncs = self.lost_syncs.map(|lost| Syncs { lost, ..Syncs::default() });
        epoch.measures.writeback =
            (self.follows_writeback != 0).then(|| Writeback { dirty, ..Writeback::default() });
    }
}

record! {
    struct WaitRow {
        tenant: Arc<str>,
        process: Arc<str>,
        device: Option<Arc<str>>,
        mount: Option<Arc<str>>,
        path: Option<Arc<str>>,
        reason: Arc<str>,
        function: Option<Arc<str>>,
        holder: Option<Arc<str>>,
        holder_pid: Option<u64>,
        wait_ns: u64,
        longest_ns: u64,
    }
}

impl HostRecord for WaitRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        epoch.measures.waits().rows.0.iter().map(|wait| Self {
            tenant: wait.program.tenant.clone(),
            process: wait.program.process.clone(),
            device: wait.target.device.clone(),
            mount: wait.target.mount.clone(),
            path: wait.target.path.clone(),
            reason: wait.reason.name().into(),
            function: wait.function.clone(),
            holder: wait.holder.as_ref().map(|holder| holder.process.clone()),
            holder_pid: wait.holder.as_ref().map(|holder| holder.pid),
            wait_ns: wait.wait_ns,
            longest_ns: wait.longest_ns,
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        epoch.measures.waits.get_or_insert_default().rows.0.push(Wait {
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
            reason: self.reason.parse().unwrap_or_default(),
            function: self.function,
            holder: self.holder.zip(self.holder_pid).map(|(process, pid)| Holder { process, pid }),
            wait_ns: self.wait_ns,
            longest_ns: self.longest_ns,
            stack: None,
        });
    }

    fn forget(epoch: &mut HostEpoch) {
        epoch.measures.waits = None;
    }
}

record! {
    struct StackRow {
        /// The position of its row in `waits`, within the epoch.
        entry: u64,
        tenant: Arc<str>,
        process: Arc<str>,
        stack: Arc<str>,
    }
}

impl HostRecord for StackRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        (0..).zip(&epoch.measures.waits().rows.0).filter_map(|(entry, wait)| {
            Some(Self {
                entry,
                stack: wait.stack.clone()?,
                tenant: wait.program.tenant.clone(),
                process: wait.program.process.clone(),
            })
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        if let Some(waits) = &mut epoch.measures.waits
            && let Some(wait) = waits.rows.0.get_mut(self.entry as usize)
        {
            wait.stack = Some(self.stack);
        }
    }
}
