//! The `drive_counters` table: what each drive, or its driver, said about itself.

use std::sync::Arc;

use blkheat_model::epoch::{DriveReading, Epoch};

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct DriveRow {
        counter: Arc<str>,
        value: u64,
        rise: u64,
    }
}

impl EpochRecord for DriveRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.drive().0.iter().map(|reading| Self {
            counter: reading.counter.name().into(),
            value: reading.value,
            rise: reading.rise,
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        if let Ok(counter) = self.counter.parse() {
            epoch.health.drive.get_or_insert_default().0.push(DriveReading {
                counter,
                value: self.value,
                rise: self.rise,
            });
        }
    }
}
