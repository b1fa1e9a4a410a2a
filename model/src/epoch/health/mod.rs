//! What an epoch knows of trouble: requests that wait, are slow or fail, and what the host says of the device.
//!
//! Whatever a diagnosis needs to know of a device is in here, so an archive gives the same answer anywhere.

mod discards;
mod drive;
mod failures;
pub(super) mod flat;
mod flushes;
mod limits;
mod occupancy;
mod purposes;
mod queueing;
mod sampling;
mod sequentiality;
mod setup;
mod slowest;
mod stack;
mod timeline;
mod trimmers;
mod waiting;

pub use self::discards::Discards;
pub use self::drive::{DriveCounter, DriveLog, DriveReading};
pub use self::failures::Failures;
pub use self::flushes::Flushes;
pub use self::limits::{TenantLimit, TenantLimits};
pub use self::occupancy::Occupancy;
pub use self::purposes::{PurposeLoad, Purposes};
pub use self::queueing::{Actor, ActorLoad, ActorWait, Basis, Parent, Queueing, Served};
pub use self::sampling::Sampling;
pub use self::sequentiality::{RecentEnds, Sequentiality};
pub use self::setup::{DeviceClass, Mounted, Setup};
pub use self::slowest::Slowest;
pub use self::stack::{Layout, Member, Resync, Stack};
pub use self::timeline::{EndedWait, Timeline};
pub use self::trimmers::{Trimmer, Trimmers};
pub use self::waiting::Waiting;
use super::Tally;
use super::measured::measures;

measures! {
    pub struct Health {
        occupancy: Occupancy,
        waiting: Waiting,
        sequentiality: Sequentiality,
        flushes: Flushes,
        /// The flushes that were asked for, by tenant.
        flushers: Tally,
        discards: Discards,
        failures: Failures,
        slowest: Slowest,
        stack: Stack,
        limits: TenantLimits,
        purposes: Purposes,
        trimmers: Trimmers,
        setup: Setup,
        drive: DriveLog,
        sampling: Sampling,
        queueing: Queueing,
    }
}

impl Health {
    /// Forgets whom and what its requests were for.
    pub fn forget_makers(&mut self) {
        self.flushers = self.flushers.as_ref().map(|_| Tally::default());
        self.purposes = None;
        self.trimmers = None;
        self.queueing = None;
        let slowest = self.slowest.iter_mut().flat_map(|slowest| &mut slowest.0);
        for request in
            slowest.chain(self.failures.iter_mut().flat_map(|failures| &mut failures.first))
        {
            request.tenant = None;
            request.file = None;
        }
    }

    /// The measures that every recorder which looks at a device takes, with nothing found. The formats of
    /// version 1 leave an empty one out, so their readers start from this.
    pub fn of_a_recorder() -> Self {
        Self {
            sequentiality: Some(Sequentiality::default()),
            flushes: Some(Flushes::default()),
            flushers: Some(Tally::default()),
            discards: Some(Discards::default()),
            failures: Some(Failures::default()),
            slowest: Some(Slowest::default()),
            stack: Some(Stack::default()),
            limits: Some(TenantLimits::default()),
            ..Self::default()
        }
    }
}
