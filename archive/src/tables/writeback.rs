//! The `writeback` table: whose buffered writes went to each device.

use std::sync::Arc;

use blkheat_model::epoch::{HostEpoch, Program, Target, Writer};

use super::HostRecord;
use crate::columnar::record;

record! {
    struct WriterRow {
        tenant: Arc<str>,
        process: Arc<str>,
        device: Option<Arc<str>>,
        mount: Option<Arc<str>>,
        path: Option<Arc<str>>,
        bytes: u64,
    }
}

impl HostRecord for WriterRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        epoch.measures.writeback().rows.0.iter().map(|writer| Self {
            tenant: writer.program.tenant.clone(),
            process: writer.program.process.clone(),
            device: writer.target.device.clone(),
            mount: writer.target.mount.clone(),
            path: writer.target.path.clone(),
            bytes: writer.bytes,
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        epoch.measures.writeback.get_or_insert_default().rows.0.push(Writer {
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
            bytes: self.bytes,
        });
    }

    fn forget(epoch: &mut HostEpoch) {
        epoch.measures.writeback = None;
    }
}
