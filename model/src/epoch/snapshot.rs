//! One host at one time.

use super::{Epoch, HostEpoch};
use crate::units::Time;

/// The host's own record and the epochs of its devices, all with the same start.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    pub host: Option<HostEpoch>,
    pub devices: Vec<Epoch>,
}

impl Snapshot {
    /// `None` for a host without devices, of which nothing is judged or stored.
    pub fn span(&self) -> Option<std::ops::Range<Time>> {
        Some(self.devices.first()?.start..self.devices.iter().map(Epoch::end).max()?)
    }

    /// See [`Epoch::measured_span`].
    pub fn measured_span(&self) -> Option<std::ops::Range<Time>> {
        Some(self.devices.first()?.measured_span())
    }
}
