//! The `trimmers` table: who asked each device to discard.

use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Program, Trimmer};

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct TrimmerRow {
        tenant: Arc<str>,
        process: Arc<str>,
        discards: u64,
    }
}

impl EpochRecord for TrimmerRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.trimmers().0.iter().map(|trimmer| Self {
            tenant: trimmer.program.tenant.clone(),
            process: trimmer.program.process.clone(),
            discards: trimmer.discards,
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let program = Program {
            tenant: self.tenant,
            process: self.process,
            pid: None,
        };
        epoch
            .health
            .trimmers
            .get_or_insert_default()
            .0
            .push(Trimmer { program, discards: self.discards });
    }
}
