//! The `touches` and `reuse` tables: how many blocks were touched, and how soon they were touched again.

use std::collections::BTreeMap;

use blkheat_model::epoch::{ByDirection, Distances, Epoch, Reuse};
use blkheat_model::series::Detail;
use blkheat_model::units::Bytes;

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct TouchRow {
        block_bytes: u64,
        reads: u64,
        writes: u64,
        first_reads: u64,
        first_writes: u64,
        exact_below: u64,
        known_blocks: u64,
        missed_requests: u64,
        settled: Option<u64>,
    }
}

impl EpochRecord for TouchRow {
    fn is_part_of(detail: Detail) -> bool {
        detail.reuse
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.reuse.iter().map(|reuse| Self {
            block_bytes: reuse.block.0,
            reads: reuse.touches.read,
            writes: reuse.touches.write,
            first_reads: reuse.first_touches.read,
            first_writes: reuse.first_touches.write,
            exact_below: reuse.exact_below,
            known_blocks: reuse.known_blocks,
            missed_requests: reuse.missed_requests,
            settled: reuse.settled.as_ref().map(Distances::count),
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        epoch.reuse.push(Reuse {
            block: Bytes(self.block_bytes),
            touches: ByDirection { read: self.reads, write: self.writes },
            first_touches: ByDirection { read: self.first_reads, write: self.first_writes },
            exact_below: self.exact_below,
            known_blocks: self.known_blocks,
            missed_requests: self.missed_requests,
            settled: self.settled.map(|_| Distances::default()),
            proven: self.settled.map(|_| Distances::default()),
            ..Reuse::default()
        });
    }
}

record! {
    /// One bucket of distances.
    struct DistanceRow {
        block_bytes: u64,
        from_blocks: u64,
        below_blocks: u64,
        reads: u64,
        writes: u64,
        sunk_from: u64,
        sunk_to: u64,
        settled: Option<u64>,
        proven: Option<u64>,
    }
}

impl EpochRecord for DistanceRow {
    fn is_part_of(detail: Detail) -> bool {
        detail.reuse
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.reuse.iter().flat_map(|reuse| {
            let mut buckets = BTreeMap::<(u64, u64), [u64; 6]>::new();
            let histograms =
                [&reuse.distances.read, &reuse.distances.write, &reuse.sunk_from, &reuse.sunk_to];
            for (column, histogram) in
                histograms.into_iter().chain(&reuse.settled).chain(&reuse.proven).enumerate()
            {
                for (range, count) in histogram.buckets() {
                    buckets.entry((range.start, range.end)).or_default()[column] = count;
                }
            }
            buckets.into_iter().map(
                |(
                    (from_blocks, below_blocks),
                    [reads, writes, sunk_from, sunk_to, settled, proven],
                )| {
                    Self {
                        block_bytes: reuse.block.0,
                        from_blocks,
                        below_blocks,
                        reads,
                        writes,
                        sunk_from,
                        sunk_to,
                        settled: reuse.settled.is_some().then_some(settled),
                        proven: reuse.proven.is_some().then_some(proven),
                    }
                },
            )
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let Some(reuse) = epoch.reuse.iter_mut().find(|reuse| reuse.block.0 == self.block_bytes)
        else {
            return;
        };
        let counts = [
            (&mut reuse.distances.read, self.reads),
            (&mut reuse.distances.write, self.writes),
            (&mut reuse.sunk_from, self.sunk_from),
            (&mut reuse.sunk_to, self.sunk_to),
        ];
        let settled = reuse.settled.as_mut().zip(self.settled);
        let proven = reuse.proven.as_mut().zip(self.proven);
        for (histogram, count) in
            counts.into_iter().chain(settled).chain(proven).filter(|(_, count)| *count > 0)
        {
            histogram.record(self.from_blocks, count);
        }
    }
}
