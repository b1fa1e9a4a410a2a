//! Tells the devices on which nothing could be found. A host may have hundreds.

use std::collections::BTreeSet;

use blkheat_model::epoch::{Epoch, Events, HostEpoch};

use crate::lately::Lately;

/// Some measures look back a few seconds, so they are taken until a device has been still for so many epochs.
pub const STILL_EPOCHS: u32 = 8;

/// The devices that any program has lately waited for, synced or written to.
pub fn wanted_devices<'a>(record: Option<&'a HostEpoch>, lately: &'a Lately) -> BTreeSet<&'a str> {
    let syncs = record.into_iter().flat_map(|record| &record.measures.syncs().rows.0);
    let of_waits = lately.waits().map(|wait| &wait.target);
    let of_writers = lately.writers().map(|writer| &writer.target);
    let targets = of_waits.chain(of_writers).chain(syncs.map(|load| &load.target));
    targets.filter_map(|target| target.device.as_deref()).collect()
}

pub fn is_still(epoch: &Epoch) -> bool {
    let health = &epoch.health;
    epoch.cells.is_empty()
        && epoch.events == Events::default()
        && epoch.processes.is_empty()
        && health.waiting().requests == 0
        && health.waiting().held.is_none()
        && health.occupancy().busy_us == 0
        && health.stack().resync.is_none()
        && health.limits().0.is_empty()
        && health.drive.is_none()
        && health.setup.is_none()
}
