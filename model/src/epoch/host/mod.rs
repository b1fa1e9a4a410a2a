//! The host's own record, for the measures that belong to no device.

mod pressure;

pub use self::pressure::{Pressure, Stalls};
use super::measured::measures;
use crate::units::{Span, Time};

measures! {
    pub struct HostMeasures {
        pressure: Pressure,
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
