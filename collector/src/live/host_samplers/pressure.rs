//! Reads two small files in `/proc/pressure` a second. They need a kernel with PSI switched on, and no privilege.

use std::time::Instant;

use blkheat_model::epoch::{Pressure, Stalls};

use crate::host::throttles::keyed_number;

/// The kernel's totals since it started.
#[derive(Clone, Copy)]
struct Totals {
    time: Instant,
    io: Stalls,
    memory: Stalls,
}

fn stalls_of(resource: &str) -> Option<Stalls> {
    let table = std::fs::read_to_string(format!("/proc/pressure/{resource}")).ok()?;
    Some(Stalls {
        some_us: keyed_number(&table, "some", "total")?,
        full_us: keyed_number(&table, "full", "total")?,
    })
}

fn read() -> Option<Totals> {
    Some(Totals {
        time: Instant::now(),
        io: stalls_of("io")?,
        memory: stalls_of("memory")?,
    })
}

fn rise(now: Stalls, earlier: Stalls) -> Stalls {
    Stalls {
        some_us: now.some_us.saturating_sub(earlier.some_us),
        full_us: now.full_us.saturating_sub(earlier.full_us),
    }
}

pub(super) struct PressureSampler {
    last: Option<Totals>,
}

impl PressureSampler {
    pub fn start() -> Self {
        Self { last: read() }
    }

    pub fn take(&mut self) -> Option<Pressure> {
        let earlier = self.last?;
        let now = read()?;
        self.last = Some(now);
        Some(Pressure {
            span_us: (now.time - earlier.time).as_micros() as u64,
            io: rise(now.io, earlier.io),
            memory: rise(now.memory, earlier.memory),
        })
    }
}
