//! How long a device takes to empty its cache.

use serde::{Deserialize, Serialize};

use crate::epoch::{Histogram, Measured};

/// On a device that takes bios, a write that asks for a flush is timed as a flush too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Flushes {
    pub times: Histogram,
    pub total_ns: u64,
    /// The part of `total_ns` that is also in the time of writes.
    pub ns_in_writes: u64,
}

impl Flushes {
    pub fn record(&mut self, latency_ns: u64) {
        self.times.record(latency_ns, 1);
        self.total_ns = self.total_ns.saturating_add(latency_ns);
    }
}

impl Measured for Flushes {
    fn add(&mut self, later: &Self) {
        self.times.add(&later.times);
        add_fields!(self, later: total_ns, ns_in_writes);
    }
}
