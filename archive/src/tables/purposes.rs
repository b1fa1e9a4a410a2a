//! The `purposes` and `file_purposes` tables: what the requests of each tenant and of each file were for.

use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Direction, Epoch, FileFlow, PurposeLoad};
use blkheat_model::series::{Detail, FileDetail};

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct PurposeRow {
        tenant: Arc<str>,
        purpose: Arc<str>,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
        read_wait_ns: u64,
        write_wait_ns: u64,
    }
}

impl EpochRecord for PurposeRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.purposes().0.iter().map(|load| {
            let ByDirection { read, write } = load.flows;
            Self {
                tenant: load.tenant.clone(),
                purpose: load.purpose.name().into(),
                reads: read.requests,
                writes: write.requests,
                read_bytes: read.bytes,
                write_bytes: write.bytes,
                read_wait_ns: read.wait_ns,
                write_wait_ns: write.wait_ns,
            }
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let Ok(purpose) = self.purpose.parse() else {
            return;
        };
        let flows = ByDirection {
            read: FileFlow {
                requests: self.reads,
                bytes: self.read_bytes,
                wait_ns: self.read_wait_ns,
            },
            write: FileFlow {
                requests: self.writes,
                bytes: self.write_bytes,
                wait_ns: self.write_wait_ns,
            },
        };
        epoch.health.purposes.get_or_insert_default().0.push(PurposeLoad {
            tenant: self.tenant,
            purpose,
            flows,
        });
    }
}

record! {
    struct FilePurposeRow {
        /// That of the file's row in `files`.
        entry: u64,
        op: Arc<str>,
        purpose: Arc<str>,
        bytes: u64,
    }
}

impl EpochRecord for FilePurposeRow {
    fn is_part_of(detail: Detail) -> bool {
        matches!(detail.files, FileDetail::Totals | FileDetail::Whole)
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        let mut rows = Vec::new();
        for (load, entry) in epoch.files.0.iter().zip(0..) {
            for direction in Direction::BOTH {
                for (purpose, bytes) in load.purposes[direction].parts() {
                    rows.push(Self {
                        entry,
                        op: direction.name().into(),
                        purpose: purpose.name().into(),
                        bytes,
                    });
                }
            }
        }
        rows.into_iter()
    }

    fn restore(self, epoch: &mut Epoch) {
        if let Some(load) = epoch.files.0.get_mut(self.entry as usize)
            && let Ok(direction) = self.op.parse::<Direction>()
            && let Ok(purpose) = self.purpose.parse()
        {
            load.purposes[direction].count(purpose, self.bytes);
        }
    }
}
