//! The `host_epochs` table: when the host itself was watched.

use blkheat_model::epoch::HostEpoch;
use blkheat_model::units::Span;

use super::HostRecord;
use crate::columnar::record;

record! {
    struct HostEpochRow {
        length_us: u64,
        observed_us: u64,
    }
}

impl HostRecord for HostEpochRow {
    fn rows_of(epoch: &HostEpoch) -> impl Iterator<Item = Self> {
        std::iter::once(Self {
            length_us: epoch.length.0 as u64,
            observed_us: epoch.observed.0 as u64,
        })
    }

    fn restore(self, epoch: &mut HostEpoch) {
        epoch.length = Span(self.length_us as i64);
        epoch.observed = Span(self.observed_us as i64);
    }
}
