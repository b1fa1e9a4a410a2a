//! The `cells` table: a row for each cell that saw a request.

use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Cell, Epoch, Flow, Lead};
use blkheat_model::series::{CellDetail, Detail};
use blkheat_model::units::Bytes;

use super::{EpochRecord, sum_if_any};
use crate::columnar::{ColumnSpec, record};

record! {
    struct CellRow {
        offset: u64,
        length: u64,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
        reads_timed: Option<u64>,
        read_latency_ns: Option<u64>,
        writes_timed: Option<u64>,
        write_latency_ns: Option<u64>,
        reads_4k: Option<u64>,
        reads_16k: Option<u64>,
        reads_128k: Option<u64>,
        reads_larger: Option<u64>,
        writes_4k: Option<u64>,
        writes_16k: Option<u64>,
        writes_128k: Option<u64>,
        writes_larger: Option<u64>,
        tenant: Option<Arc<str>>,
        tenant_requests: Option<u64>,
    }
}

impl EpochRecord for CellRow {
    fn is_part_of(detail: Detail) -> bool {
        !matches!(detail.cells, CellDetail::None | CellDetail::One)
    }

    /// Most of the time that reading takes goes to this table, so each reader gets only the columns that it uses.
    fn needs(column: &ColumnSpec, detail: Detail) -> bool {
        let is_a_time = column.name.ends_with("_timed") || column.name.ends_with("_ns");
        let is_the_lead = column.name.starts_with("tenant");
        match detail.cells {
            _ if column.is_required => column.name != "length",
            CellDetail::None | CellDetail::One | CellDetail::Counts => false,
            CellDetail::Times => is_a_time,
            CellDetail::Sizes => !is_the_lead && !is_a_time,
            CellDetail::Whole => true,
        }
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.cells.iter().map(|cell| {
            let ByDirection { read, write } = &cell.flows;
            let sizes = cell.flows.map(Flow::size_mix);
            Self {
                offset: epoch.grid.offset_of(cell.extent).0,
                length: epoch.grid.extent.0,
                reads: read.requests,
                writes: write.requests,
                read_bytes: read.bytes,
                write_bytes: write.bytes,
                reads_timed: Some(read.timed),
                read_latency_ns: sum_if_any(read.timed, read.latency_ns),
                writes_timed: Some(write.timed),
                write_latency_ns: sum_if_any(write.timed, write.latency_ns),
                reads_4k: sizes.read.map(|mix| mix.up_to_4k),
                reads_16k: sizes.read.map(|mix| mix.up_to_16k),
                reads_128k: sizes.read.map(|mix| mix.up_to_128k),
                reads_larger: sizes.read.map(|mix| mix.larger),
                writes_4k: sizes.write.map(|mix| mix.up_to_4k),
                writes_16k: sizes.write.map(|mix| mix.up_to_16k),
                writes_128k: sizes.write.map(|mix| mix.up_to_128k),
                writes_larger: sizes.write.map(|mix| mix.larger),
                tenant: cell.lead.as_ref().map(|lead| lead.tenant.clone()),
                tenant_requests: cell.lead.as_ref().map(|lead| lead.requests),
            }
        })
    }

    #[inline(always)]
    fn restore(self, epoch: &mut Epoch) {
        // A flow says by its counts how many of its requests have a known size or time, so zero is "none known".
        let read = Flow {
            requests: self.reads,
            bytes: self.read_bytes,
            sizes: [self.reads_4k, self.reads_16k, self.reads_128k, self.reads_larger]
                .map(Option::unwrap_or_default),
            timed: self.read_latency_ns.and(self.reads_timed).unwrap_or(0),
            latency_ns: self.reads_timed.and(self.read_latency_ns).unwrap_or(0),
        };
        let write = Flow {
            requests: self.writes,
            bytes: self.write_bytes,
            sizes: [self.writes_4k, self.writes_16k, self.writes_128k, self.writes_larger]
                .map(Option::unwrap_or_default),
            timed: self.write_latency_ns.and(self.writes_timed).unwrap_or(0),
            latency_ns: self.writes_timed.and(self.write_latency_ns).unwrap_or(0),
        };
        epoch.cells.push(Cell {
            extent: epoch.grid.extent_at(Bytes(self.offset)),
            flows: ByDirection { read, write },
            lead: self
                .tenant
                .zip(self.tenant_requests)
                .map(|(tenant, requests)| Lead { tenant, requests }),
        });
    }
}
