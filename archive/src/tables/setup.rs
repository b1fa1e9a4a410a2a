//! The `setup` table: what sort of device it is, and how it is set up.

use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Mounted, Setup};

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct SetupRow {
        disk: Arc<str>,
        disk_number: Arc<str>,
        is_partition: bool,
        class: Arc<str>,
        class_sign: Arc<str>,
        scheduler: Option<Arc<str>>,
        readahead_bytes: Option<u64>,
        takes_limits: bool,
        mount: Option<Arc<str>>,
        filesystem: Option<Arc<str>>,
        mounted_with_discard: bool,
    }
}

impl EpochRecord for SetupRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.setup.iter().map(|setup| {
            let mounted = setup.mounted.as_ref();
            Self {
                disk: setup.disk.clone(),
                disk_number: setup.disk_number.clone(),
                is_partition: setup.is_partition,
                class: setup.class.name().into(),
                class_sign: setup.class_sign.clone(),
                scheduler: setup.scheduler.clone(),
                readahead_bytes: setup.readahead_bytes,
                takes_limits: setup.takes_limits,
                mount: mounted.and_then(|mounted| mounted.point.clone()),
                filesystem: mounted.map(|mounted| mounted.filesystem.clone()),
                mounted_with_discard: mounted.is_some_and(|mounted| mounted.discards),
            }
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        epoch.health.setup = Some(Setup {
            disk: self.disk,
            disk_number: self.disk_number,
            is_partition: self.is_partition,
            class: self.class.parse().unwrap_or_default(),
            class_sign: self.class_sign,
            scheduler: self.scheduler,
            readahead_bytes: self.readahead_bytes,
            takes_limits: self.takes_limits,
            mounted: self.filesystem.map(|filesystem| Mounted {
                point: self.mount,
                filesystem,
                discards: self.mounted_with_discard,
            }),
        });
    }
}
