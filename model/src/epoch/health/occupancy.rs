//! How busy a device was.

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

/// The kernel's own account of a device, which iostat shows as `%util` and `aqu-sz`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Occupancy {
    /// The time that the other two are for.
    pub span_us: u64,
    /// The time with at least one request in flight.
    pub busy_us: u64,
    /// The times of all requests, added up.
    pub in_flight_us: u64,
}

impl Measured for Occupancy {
    fn add(&mut self, later: &Self) {
        add_fields!(self, later: span_us, busy_us, in_flight_us);
    }
}

impl Occupancy {
    pub fn busy_share(&self) -> Option<f64> {
        self.mean_of(self.busy_us).map(|share| share.min(1.0))
    }

    pub fn mean_in_flight(&self) -> Option<f64> {
        self.mean_of(self.in_flight_us)
    }

    fn mean_of(&self, microseconds: u64) -> Option<f64> {
        (self.span_us > 0).then(|| microseconds as f64 / self.span_us as f64)
    }
}
