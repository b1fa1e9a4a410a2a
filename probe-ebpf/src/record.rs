//! What each CPU's rings hold: finished reads and writes, and under `--processes` submitted bios.
//!
//! Appending only stores, whereas adding to a counter waits for its cache line. What a ring cannot take, because it
//! is full or a number is too large, the programs count themselves.
//!
//! ```text
//! HEADER_RECORDS for each CPU     its ring's head and tail, and the disks that are watched; then its last submitter
//! the rings, one after another    each a power of two of records
//! ```

use crate::counting::Transfer;
use crate::layout::ProcessKey;

/// Four words of 63 bits.
pub type Record = [u64; 4];

/// A cache line, so that CPUs share none.
pub const HEADER_RECORDS: u32 = 2;

pub mod header {
    /// How many records the CPU has written, and how many of them user space has read.
    pub const HEAD: usize = 0;
    pub const TAIL: usize = 1;
    /// A bit for each watched disk's sequence number, modulo 64.
    pub const DISKS: usize = 2;
}

/// The lap bit at a position of a ring of `2^shift` records. It starts at one, since a new ring holds zeros.
#[inline(always)]
pub const fn lap(position: u64, shift: u32) -> u64 {
    !(position >> (shift % 64)) & 1
}

/// The lowest bit of each word tells the ring's laps apart, so the words need not become visible in any order.
#[inline(always)]
pub const fn seal(record: Record, lap: u64) -> Record {
    [
        record[0] << 1 | lap,
        record[1] << 1 | lap,
        record[2] << 1 | lap,
        record[3] << 1 | lap,
    ]
}

#[inline(always)]
pub fn unseal(sealed: Record, lap: u64) -> Option<Record> {
    sealed.iter().all(|word| word & 1 == lap).then(|| sealed.map(|word| word >> 1))
}

/// A read or a write. One that has only been submitted has no times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Access {
    pub disk: u64,
    /// Zero for a read, and one for a write.
    pub direction: u32,
    pub transfer: Transfer,
}

impl Access {
    /// User space knows a cgroup by the lower half of its number, so that is all that is kept.
    #[inline(always)]
    pub fn pack(&self) -> Option<Record> {
        let Transfer { sector, bytes, latency, queued, cgroup } = self.transfer;
        let latency = latency.wrapping_add(1);
        let queued = queued.wrapping_add(1);
        ((bytes | latency | queued) >> 31 | (sector | self.disk) >> 62 == 0).then_some([
            self.disk,
            sector << 1 | u64::from(self.direction),
            bytes << 32 | cgroup & 0xffff_ffff,
            latency << 32 | queued,
        ])
    }

    #[inline(always)]
    pub fn unpack([disk, place, load, times]: Record) -> Self {
        let transfer = Transfer {
            sector: place >> 1,
            bytes: load >> 32,
            latency: (times >> 32).wrapping_sub(1),
            queued: (times & 0xffff_ffff).wrapping_sub(1),
            cgroup: load & 0xffff_ffff,
        };
        Self { disk, direction: place as u32 & 1, transfer }
    }
}

/// The process that submitted the bios that follow in a ring.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Submitter {
    pub pid: u32,
    pub name: [u64; 2],
}

impl Submitter {
    /// Where a bio has its disk, this has the top bit, which no packed disk has.
    const MARK: u64 = 1 << 62;

    #[inline(always)]
    pub fn key(&self, table: u64, cgroup: u64) -> ProcessKey {
        [table, cgroup, self.pid.into(), self.name[0], self.name[1]]
    }

    #[inline(always)]
    pub fn pack(&self) -> Record {
        let [first, second] = self.name;
        [
            Self::MARK | u64::from(self.pid),
            first >> 1,
            second >> 1,
            (first & 1) << 1 | second & 1,
        ]
    }

    #[inline(always)]
    pub fn unpack([pid, first, second, low_bits]: Record) -> Option<Self> {
        let name = [first << 1 | low_bits >> 1, second << 1 | low_bits & 1];
        (pid & Self::MARK != 0).then_some(Self { pid: pid as u32, name })
    }
}
