//! Adds a read or a write to a table, for the programs to count what their rings cannot take.

use crate::layout::{WORDS, cell, common, config, event, tenant};
use crate::scales::{bucket, size_class};
use crate::vote::Vote;

/// A time that was not measured.
pub const UNKNOWN: u64 = u64::MAX;
const TENANT_PROBES: u32 = 8;

#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transfer {
    /// From the start of the disk.
    pub sector: u64,
    pub bytes: u64,
    pub latency: u64,
    pub queued: u64,
    pub cgroup: u64,
}

/// One line of a table. Words are numbered modulo its length.
pub trait Counters: Copy {
    fn get(self, word: usize) -> u64;
    fn set(self, word: usize, value: u64);
    fn add(self, word: usize, amount: u64);
    /// Stores `key` where there was zero, and says whether it did.
    fn claim(self, word: usize, key: u64) -> bool;

    /// Adds a time to `sum`, or one to `missing` if it was not measured.
    #[inline(always)]
    fn add_time(self, sum: usize, missing: usize, time: u64) {
        if time == UNKNOWN {
            self.add(missing, 1)
        } else {
            self.add(sum, time)
        }
    }
}

#[inline(always)]
pub fn hash(key: u64) -> u32 {
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as u32
}

/// One table, as one CPU counts in it.
pub trait Shard {
    type Line: Counters;

    fn config(&self) -> Self::Line;
    fn line_at(&self, position: u32) -> Option<Self::Line>;

    #[inline(always)]
    fn line(&self, base: usize, line: u32) -> Option<Self::Line> {
        self.line_at(self.config().get(base) as u32 + line)
    }

    #[inline(always)]
    fn holds(&self, sector: u64) -> bool {
        sector.wrapping_sub(self.config().get(config::FIRST_SECTOR))
            < self.config().get(config::SECTORS)
    }

    #[inline(always)]
    fn mark_dirty(&self, mark: u64) {
        // Reading first keeps the line shared between the CPUs that use it.
        if self.config().get(config::DIRTY) & (mark * u64::from(u32::MAX)) == 0 {
            self.config().add(config::DIRTY, mark);
        }
    }

    #[inline(always)]
    fn add_event(&self, event: usize, amount: u64) {
        if let Some(events) = self.line(config::COMMON_BASE, common::EVENTS) {
            events.add(event, amount);
            self.mark_dirty(config::DIRTY_EVENTS);
        }
    }

    #[inline(always)]
    fn add_transfer(&self, direction: u32, transfer: &Transfer) {
        let sector = transfer.sector - self.config().get(config::FIRST_SECTOR);
        let extent = sector
            .checked_div(self.config().get(config::EXTENT_SECTORS))
            .unwrap_or(u64::MAX);
        if extent >= self.config().get(config::EXTENTS) {
            // The device has grown past its table, which user space replaces within a second.
            return self.add_event(event::LOST, 1);
        }
        // In each line the number of requests comes last: user space takes a line only once that is there.
        if let Some(cell) = self.line(config::CELL_BASE, extent as u32 * 2 + direction) {
            cell.set(cell::VOTE, vote(cell.get(cell::VOTE), transfer.cgroup));
            cell.add(cell::BYTES, transfer.bytes);
            cell.add_time(cell::LATENCY, cell::UNTIMED, transfer.latency);
            cell.add(cell::SIZES + size_class(transfer.bytes), 1);
        }
        self.add_to_histogram(direction, transfer.latency);
        self.add_to_histogram(2 + direction, transfer.queued);
        if let Some(tenant) = self.tenant(transfer.cgroup, direction) {
            tenant.add(tenant::BYTES, transfer.bytes);
            tenant.add_time(tenant::LATENCY, tenant::UNTIMED, transfer.latency);
            tenant.add_time(tenant::QUEUE, tenant::UNQUEUED, transfer.queued);
            tenant.add(tenant::REQUESTS, 1);
        }
        self.mark_dirty(config::DIRTY_CELLS);
    }

    #[inline(always)]
    fn add_to_histogram(&self, histogram: u32, time: u64) {
        if time == UNKNOWN {
            return;
        }
        let bucket = bucket(time);
        let line = common::HISTOGRAMS + histogram * common::HISTOGRAM_LINES + bucket / WORDS as u32;
        if let Some(line) = self.line(config::COMMON_BASE, line) {
            line.add(bucket as usize, 1);
        }
    }

    /// A tenant may come to hold several slots; user space adds them up.
    #[inline(always)]
    fn tenant(&self, cgroup: u64, direction: u32) -> Option<Self::Line> {
        let key = tenant::key(cgroup, direction.into());
        let mask = (self.config().get(config::FLAGS) >> config::TENANT_MASK_SHIFT) as u32;
        for probe in 0..TENANT_PROBES {
            let slot = (hash(key) + probe) & mask;
            let line = self.line(config::COMMON_BASE, common::TENANTS + slot)?;
            let owner = line.get(tenant::KEY);
            if owner == key || (owner == 0 && line.claim(tenant::KEY, key)) {
                return Some(line);
            }
        }
        self.line(config::COMMON_BASE, common::OTHER_TENANTS + direction)
    }
}

/// Casts one vote for `cgroup`. A ballot has the leader in its upper half and the lead in its lower.
#[inline(always)]
fn vote(ballot: u64, cgroup: u64) -> u64 {
    let standing = Vote { leader: (ballot >> 32) as u32, lead: ballot as u32 };
    let Vote { leader, lead } = standing.joined(Vote { leader: cgroup as u32, lead: 1 });
    u64::from(leader) << 32 | u64::from(lead)
}
