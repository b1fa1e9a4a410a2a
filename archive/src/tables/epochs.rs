//! The `epochs` table: a row for each recorded epoch, idle or not.

use blkheat_model::epoch::{ByDirection, Cell, Epoch, Events, Flow};
use blkheat_model::series::Detail;
use blkheat_model::units::Span;

use super::EpochRecord;
use crate::columnar::record;

record! {
    /// The totals repeat what the epoch's cells add up to, which is how a reader notices lost cells.
    struct EpochRow {
        length_us: u64,
        observed_us: u64,
        reads: u64,
        writes: u64,
        read_bytes: u64,
        write_bytes: u64,
        untimed: Option<u64>,
        flushes: Option<u64>,
        empty_writes: Option<u64>,
        discards: Option<u64>,
        discard_bytes: Option<u64>,
        other_requests: Option<u64>,
        errors: Option<u64>,
        lost: u64,
    }
}

impl EpochRow {
    /// All requests and bytes, as if they were in the first extent.
    pub fn as_one_cell(&self) -> Cell {
        let flow = |requests, bytes| Flow { requests, bytes, ..Flow::default() };
        let flows = ByDirection {
            read: flow(self.reads, self.read_bytes),
            write: flow(self.writes, self.write_bytes),
        };
        Cell { flows, ..Cell::default() }
    }
}

impl EpochRecord for EpochRow {
    fn is_part_of(_: Detail) -> bool {
        true
    }

    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        let ByDirection { read, write } = epoch.totals();
        let events = epoch.events;
        let if_seen = |count: u64| epoch.device.origin.if_known(count);
        std::iter::once(Self {
            length_us: epoch.grid.epoch.0 as u64,
            observed_us: epoch.observed.0.max(0) as u64,
            reads: read.requests,
            writes: write.requests,
            read_bytes: read.bytes,
            write_bytes: write.bytes,
            untimed: Some(read.untimed() + write.untimed()),
            flushes: if_seen(events.flushes),
            empty_writes: if_seen(events.empty_writes),
            discards: if_seen(events.discards),
            discard_bytes: if_seen(events.discard_bytes),
            other_requests: if_seen(events.other_requests),
            errors: if_seen(events.errors),
            lost: events.lost,
        })
    }

    /// Events are null only where the device's origin may not see them, so the origin keeps them unknown.
    fn restore(self, epoch: &mut Epoch) {
        epoch.observed = Span(self.observed_us as i64);
        epoch.events = Events {
            flushes: self.flushes.unwrap_or(0),
            empty_writes: self.empty_writes.unwrap_or(0),
            discards: self.discards.unwrap_or(0),
            discard_bytes: self.discard_bytes.unwrap_or(0),
            other_requests: self.other_requests.unwrap_or(0),
            errors: self.errors.unwrap_or(0),
            lost: self.lost,
        };
    }
}
