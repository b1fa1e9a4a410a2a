//! The `sampling` table: the epochs in which files, processes, purposes and reuse are estimates.

use blkheat_model::epoch::{Epoch, Sampling};

use blkheat_model::series::Detail;

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct SamplingRow {
        requests: u64,
        examined: u64,
        stamped: u64,
    }
}

impl EpochRecord for SamplingRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        let row = |Sampling { requests, examined, stamped }| Self { requests, examined, stamped };
        epoch.health.sampling.map(row).into_iter()
    }

    /// It also says whether the tenants' queue time was measured.
    fn is_part_of(detail: Detail) -> bool {
        detail.health || detail.tenants
    }

    fn restore(self, epoch: &mut Epoch) {
        let Self { requests, examined, stamped } = self;
        epoch.health.sampling = Some(Sampling { requests, examined, stamped });
    }
}
