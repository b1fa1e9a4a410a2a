//! How long the host's tasks were held up, by the kernel's own account in `/proc/pressure`.

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stalls {
    /// The time in which at least one task waited.
    pub some_us: u64,
    /// The time in which all that had work waited.
    pub full_us: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pressure {
    /// The time that the other two are for.
    pub span_us: u64,
    pub io: Stalls,
    pub memory: Stalls,
}

impl Measured for Pressure {
    fn add(&mut self, later: &Self) {
        add_fields!(self, later: span_us);
        for (sum, more) in [(&mut self.io, later.io), (&mut self.memory, later.memory)] {
            add_fields!(sum, more: some_us, full_us);
        }
    }
}
