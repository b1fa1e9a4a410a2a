//! What a sampler is given, and what it must do.

use blkheat_model::epoch::{Notable, TenantLimit, Trimmers};
use blkheat_model::units::{Bytes, Time};
use blkheat_probe::counting::UNKNOWN;
use blkheat_probe::record::Access;

use super::account::Account;
use crate::host::Block;
use crate::host::cgroups::Tenants;
use crate::host::mount_points::MountPoints;
use crate::live::host_samplers::Stuck;
use crate::live::in_flight::Pending;
use crate::live::names::Names;
use crate::live::notable::notable;

/// A request that has ended.
pub(in crate::live) struct Completion<'a> {
    pub access: &'a Access,
    /// Where on the device it began, if it has a place.
    pub offset: Option<Bytes>,
    pub names: &'a mut Names,
    pub tenants: &'a mut Tenants,
}

impl Completion<'_> {
    #[inline]
    pub fn latency_ns(&self) -> Option<u64> {
        let latency = self.access.transfer.latency;
        (latency != UNKNOWN).then_some(latency)
    }

    /// Naming a request is costly, so it is for few of them.
    pub fn named(&mut self) -> Notable {
        notable(self.access, self.offset, self.names, self.tenants)
    }
}

/// What was read of the host at a tick, once for all devices.
pub(in crate::live) struct Look<'a> {
    pub second: Time,
    /// What the probe has in flight on this device.
    pub pending: Pending,
    /// The programs that have long been waiting for it.
    pub stuck: Option<&'a Stuck>,
    /// The limits that were used on this device's disk.
    pub limits: &'a [TenantLimit],
    /// Who has submitted discards to it, if anybody has.
    pub trimmers: Option<Trimmers>,
    pub mounts: &'a MountPoints,
    /// Whether the watch is one of some seconds.
    pub is_brief: bool,
    pub tenants: &'a mut Tenants,
}

impl Look<'_> {
    /// Records carry no time, so requests get that of the tick.
    pub fn date(&self, requests: &mut [Notable]) {
        for request in requests {
            request.time_us = self.second.0;
        }
    }
}

/// Fills one measure of one device. It runs on the thread that empties the rings, so it must never wait for a disk.
pub(super) trait Sampler {
    type Measure;

    fn start(block: &Block) -> Self;

    /// Sees every request that is examined, so it must return at once from one that is not its business.
    #[inline]
    fn count(&mut self, _request: &mut Completion<'_>) {}

    /// The measure of the second that has just ended, or `None` if the host cannot give it.
    fn take(&mut self, look: &mut Look<'_>, account: &Account) -> Option<Self::Measure>;
}
