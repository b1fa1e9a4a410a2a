//! The counts of everything that is neither a read nor a write.

use serde::Serialize;

/// What happened beside reads and writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Events {
    pub flushes: u64,
    /// Writes without data, which only ask for a flush. `/proc/diskstats` counts them as writes.
    pub empty_writes: u64,
    pub discards: u64,
    pub discard_bytes: u64,
    /// Write-zeroes, secure erase and zone commands.
    pub other_requests: u64,
    pub errors: u64,
    /// Requests that could not be counted, or rows that could not be read.
    pub lost: u64,
}

impl Events {
    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: flushes, empty_writes, discards, discard_bytes, other_requests, errors, lost);
    }
}
