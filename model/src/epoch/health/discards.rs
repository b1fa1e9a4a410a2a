//! How long a device takes to discard.

use serde::{Deserialize, Serialize};

use crate::epoch::{Histogram, Measured};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Discards {
    pub times: Histogram,
    pub total_ns: u64,
}

impl Discards {
    pub fn record(&mut self, latency_ns: u64) {
        self.times.record(latency_ns, 1);
        self.total_ns = self.total_ns.saturating_add(latency_ns);
    }
}

impl Measured for Discards {
    fn add(&mut self, later: &Self) {
        self.times.add(&later.times);
        add_fields!(self, later: total_ns);
    }
}
