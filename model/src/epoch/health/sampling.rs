//! How much of a device's load was only sampled, since the host was too busy to examine every request.

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

/// The reads and writes of the seconds in which the recorder held back. An epoch without this had no such second.
///
/// Counts, bytes, cells, tenants and errors are exact all the same. Files, processes, purposes and reuse are estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sampling {
    pub requests: u64,
    /// Those of them whose file and purpose were sought.
    pub examined: u64,
    /// Those of them whose issue was not seen, so that their queue time is not known. Only 9e6ee9a recorded any.
    pub stamped: u64,
}

impl Sampling {
    pub fn unexamined(&self) -> u64 {
        self.requests.saturating_sub(self.examined)
    }
}

impl Measured for Sampling {
    fn add(&mut self, later: &Self) {
        add_fields!(self, later: requests, examined, stamped);
    }
}
