//! Each CPU's ring of finished reads and writes, which user space adds to the tables.
//!
//! Appending only stores, whereas adding to a cell waits for its cache line. What a ring cannot take, because it
//! is full or a number is too large, the programs add to the tables themselves.
//!
//! ```text
//! HEADER_RECORDS for each CPU     its ring's head and tail, and the disks that are watched
//! the rings, one after another    each a power of two of records
//! ```

use crate::counting::Transfer;

/// The lowest bit of each word tells the ring's laps apart, so the words need not become visible in any order.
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Finished {
    pub disk: u64,
    /// Zero for a read, and one for a write.
    pub direction: u32,
    pub transfer: Transfer,
}

/// The lap bit at a position of a ring of `2^shift` records. It starts at one, since a new ring holds zeros.
#[inline(always)]
pub const fn lap(position: u64, shift: u32) -> u64 {
    !(position >> (shift % 64)) & 1
}

impl Finished {
    /// User space knows a cgroup by the lower half of its number, so that is all that is kept.
    #[inline(always)]
    pub fn pack(&self, lap: u64) -> Option<Record> {
        let Transfer { sector, bytes, latency, queued, cgroup } = self.transfer;
        let (latency, queued) = (latency.wrapping_add(1), queued.wrapping_add(1));
        let words = [
            self.disk,
            sector << 1 | u64::from(self.direction),
            bytes << 32 | cgroup & 0xffff_ffff,
            latency << 32 | queued,
        ];
        ((bytes | latency | queued) >> 31 | (sector | self.disk) >> 62 == 0).then_some([
            words[0] << 1 | lap,
            words[1] << 1 | lap,
            words[2] << 1 | lap,
            words[3] << 1 | lap,
        ])
    }

    #[inline(always)]
    pub fn unpack(record: Record, lap: u64) -> Option<Self> {
        let [disk, place, load, times] = record.map(|word| word >> 1);
        let transfer = Transfer {
            sector: place >> 1,
            bytes: load >> 32,
            latency: (times >> 32).wrapping_sub(1),
            queued: (times & 0xffff_ffff).wrapping_sub(1),
            cgroup: load & 0xffff_ffff,
        };
        record.iter().all(|word| word & 1 == lap).then_some(Self {
            disk,
            direction: place as u32 & 1,
            transfer,
        })
    }
}
