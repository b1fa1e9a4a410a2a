//! The host's own record, for the measures that belong to no device.

mod faults;
mod memory;
mod pressure;
mod rows;
mod syncs;
mod waits;
mod writeback;

pub use self::faults::{FaultLoad, Faults};
pub use self::memory::{Memory, MemoryLimit, TenantMemory};
pub use self::pressure::{Pressure, Stalls};
pub use self::rows::{Program, Row, Rows, Target};
pub use self::syncs::{SyncLoad, Syncs};
pub use self::waits::{Holder, Reason, Wait, Waits};
pub use self::writeback::{DirtyMemory, Writeback, Writer};
use super::measured::measures;
use crate::units::{Span, Time};

measures! {
    pub struct HostMeasures {
        pressure: Pressure,
        waits: Waits,
        syncs: Syncs,
        writeback: Writeback,
        memory: Memory,
        faults: Faults,
    }
}

impl HostMeasures {
    /// Keeps only the paths on the devices that `is_shown`. It gets `None` for what lies on no device.
    pub fn hide_paths_unless(&mut self, is_shown: impl Fn(Option<&str>) -> bool) {
        self.change_targets(|target| {
            if !is_shown(target.device.as_deref()) {
                target.hide_paths();
            }
        });
    }

    pub fn change_targets(&mut self, change: impl Fn(&mut Target)) {
        if let Some(waits) = &mut self.waits {
            waits.rows.change_targets(&change);
        }
        if let Some(syncs) = &mut self.syncs {
            syncs.rows.change_targets(&change);
        }
        if let Some(writeback) = &mut self.writeback {
            writeback.rows.change_targets(&change);
        }
    }
}

/// The host in one epoch. It lies beside the devices' epochs of the same start, and a second is an epoch too.
#[derive(Clone, Debug, PartialEq)]
pub struct HostEpoch {
    pub start: Time,
    pub length: Span,
    /// How long the host was watched.
    pub observed: Span,
    pub measures: HostMeasures,
}

impl HostEpoch {
    pub fn end(&self) -> Time {
        self.start + self.length
    }

    pub fn absorb(&mut self, later: &Self) {
        self.observed += later.observed;
        self.measures.add(&later.measures);
    }

    /// Moves it to epochs whose length is a whole multiple of its own.
    pub fn coarsen(self, length: Span) -> Self {
        Self { start: self.start.floor(length), length, ..self }
    }

    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.measures.weight()
    }
}
