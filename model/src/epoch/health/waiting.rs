//! What has not finished yet.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

/// The requests that were in flight at the end of a second. A longer epoch keeps its worst second.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    /// When the device was looked at, in microseconds since 1970.
    pub time_us: i64,
    pub requests: u64,
    /// Zero if none was seen to start.
    pub oldest_ns: u64,
    /// Whose the oldest is.
    pub tenant: Option<Arc<str>>,
    /// For so long, requests have been in flight or the device held, and none has completed.
    pub quiet_ns: u64,
    /// The state, such as `suspended`, in which the device takes no requests.
    pub held: Option<Arc<str>>,
}

impl Waiting {
    /// The states that are known only from the programs that a device holds.
    pub const FROZEN: &str = "frozen";
    pub const WITHOUT_A_PATH: &str = "without a path";

    pub fn longest_ns(&self) -> u64 {
        self.oldest_ns.max(self.quiet_ns)
    }
}

impl Measured for Waiting {
    fn add(&mut self, later: &Self) {
        if (later.longest_ns(), later.requests) >= (self.longest_ns(), self.requests) {
            *self = later.clone();
        }
    }
}
