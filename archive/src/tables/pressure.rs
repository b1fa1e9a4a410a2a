//! The `pressure` table: how long the host's tasks waited for I/O and for memory.

use blkheat_model::epoch::{HostEpoch, Pressure, Stalls};

use super::HostRecord;
use crate::columnar::record;

record! {
    struct PressureRow {
        accounted_us: u64,
        io_some_us: u64,
        io_full_us: u64,
        memory_some_us: u64,
        memory_full_us: u64,
    }
}

impl HostRecord for PressureRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        epoch.measures.pressure.iter().map(|pressure| Self {
            accounted_us: pressure.span_us,
            io_some_us: pressure.io.some_us,
            io_full_us: pressure.io.full_us,
            memory_some_us: pressure.memory.some_us,
            memory_full_us: pressure.memory.full_us,
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        epoch.measures.pressure = Some(Pressure {
            span_us: self.accounted_us,
            io: Stalls { some_us: self.io_some_us, full_us: self.io_full_us },
            memory: Stalls {
                some_us: self.memory_some_us,
                full_us: self.memory_full_us,
            },
        });
    }
}
