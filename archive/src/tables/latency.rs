//! The `latency` table: a row for each bucket of the histograms of reads and writes.

use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Latencies};

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct LatencyRow {
        stage: Arc<str>,
        op: Arc<str>,
        from_ns: u64,
        below_ns: u64,
        requests: u64,
    }
}

impl EpochRecord for LatencyRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        Latencies::KINDS.into_iter().flat_map(|(stage, direction)| {
            let stage_name: Arc<str> = stage.name().into();
            let op: Arc<str> = direction.name().into();
            epoch
                .latencies
                .get(stage, direction)
                .buckets()
                .map(move |(range, requests)| Self {
                    stage: stage_name.clone(),
                    op: op.clone(),
                    from_ns: range.start,
                    below_ns: range.end,
                    requests,
                })
        })
    }

    /// A stage or an operation that this release does not know is skipped.
    fn restore(self, epoch: &mut Epoch) {
        if let Ok(stage) = self.stage.parse()
            && let Ok(direction) = self.op.parse()
        {
            epoch.latencies.get_mut(stage, direction).record(self.from_ns, self.requests);
        }
    }
}
