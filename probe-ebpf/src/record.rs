//! What each CPU's rings hold: finished requests and bios, and submitted bios with their processes.
//!
//! Appending only stores, whereas adding to a counter waits for its cache line. What a ring cannot take, because it
//! is full or a number is too large, the programs count themselves.
//!
//! ```text
//! HEADER_RECORDS for each CPU     its ring's head and tail, and the disks that are watched; then its last submitter
//! the rings, one after another    each a power of two of records
//! ```

use crate::counting::{Transfer, UNKNOWN};
use crate::files::OWNER_BITS;
use crate::layout::ProcessKey;
use crate::pace::Weight;

/// Four words of 63 bits.
pub type Record = [u64; 4];

/// A cache line, so that CPUs share none.
pub const HEADER_RECORDS: u32 = 2;

pub mod header {
    /// The lower half counts the records that the CPU has written. The upper half counts the runs of the ring's
    /// program that the CPU is inside of.
    pub const HEAD: usize = 0;
    /// How many records user space has read. Only the lower half matters.
    pub const TAIL: usize = 1;
    /// A bit for each watched disk's sequence number, modulo 64.
    pub const DISKS: usize = 2;
    /// The program's own. A pointer that is stored here and read back is a plain number to the verifier. In the
    /// rings of submitted bios it holds the last draw instead.
    pub const SCRATCH: usize = 3;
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

/// A record that is no [`Access`] has this bit in its first word.
const MARK: u64 = 1 << 62;
const DISK_BITS: u32 = 24;
const SECTOR_BITS: u32 = 42;
/// The bits above the sector, in the second word.
const OPERATION_SHIFT: u32 = SECTOR_BITS;
const COARSE_SHIFT: u32 = SECTOR_BITS + 3;
const STATUS_SHIFT: u32 = SECTOR_BITS + 4;
const FLUSH_SHIFT: u32 = SECTOR_BITS + 12;
const HINTS_SHIFT: u32 = SECTOR_BITS + 13;
const WEIGHT_SHIFT: u32 = SECTOR_BITS + 17;
/// Times of two seconds and more are kept in units of 1,024 ns.
const COARSE_TIME_SHIFT: u64 = 10;
/// Two such halves last for 36 years.
const HALF_CLOCK_BITS: u32 = 30;

#[inline(always)]
const fn low_bits(word: u64, count: u32) -> u64 {
    word & ((1 << count) - 1)
}

#[repr(u8)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Read,
    Write,
    Flush,
    /// A request that only asks for a flush. The block layer sends the flush itself separately.
    EmptyWrite,
    /// The same on a device that takes bios, where it is also the flush.
    FlushBio,
    Discard,
    Other,
    Passthrough,
}

impl Operation {
    pub const ALL: [Self; 8] = [
        Self::Read,
        Self::Write,
        Self::Flush,
        Self::EmptyWrite,
        Self::FlushBio,
        Self::Discard,
        Self::Other,
        Self::Passthrough,
    ];

    /// Whether it is a read or a write with data, and so counts in a cell.
    #[inline(always)]
    pub fn moves_data(self) -> bool {
        matches!(self, Self::Read | Self::Write)
    }
}

/// The kernel's flags that tell what a request is for, one bit each.
pub mod hint {
    /// In the order of the bits below.
    pub const KERNEL_NAMES: [&str; 4] = ["__REQ_RAHEAD", "__REQ_SYNC", "__REQ_IDLE", "__REQ_META"];
    pub const READAHEAD: u8 = 1;
    pub const SYNC: u8 = 2;
    pub const IDLE: u8 = 4;
    pub const METADATA: u8 = 8;
}

/// A request or a bio.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Access {
    pub disk: u64,
    /// The file of its first byte, as [`crate::files`] numbers them.
    pub owner: u64,
    pub transfer: Transfer,
    pub operation: Operation,
    /// The kernel's `blk_status_t`, which is zero for success.
    pub status: u8,
    /// The bits of [`hint`].
    pub hints: u8,
    /// It is a bio that writes and also asks for a flush, so its time holds both.
    pub carries_flush: bool,
    /// One that was passed over has no owner.
    pub weight: Weight,
}

impl Access {
    /// Zero for a read and one for a write, as the tables number them.
    #[inline(always)]
    pub fn direction(&self) -> u32 {
        (self.operation == Operation::Write).into()
    }

    /// Whether user space adds it to the tables. The programs count all others themselves, and put them into
    /// the ring only for their times and places.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.status == 0 && self.operation.moves_data()
    }

    /// A bio that has only been submitted has taken no time yet, so its two times hold the halves of the clock.
    #[inline(always)]
    pub fn set_submitted(&mut self, nanoseconds: u64) {
        self.transfer.latency = low_bits(nanoseconds >> HALF_CLOCK_BITS, HALF_CLOCK_BITS);
        self.transfer.queued = low_bits(nanoseconds, HALF_CLOCK_BITS);
    }

    #[inline(always)]
    pub fn submitted(&self) -> u64 {
        self.transfer.latency << HALF_CLOCK_BITS | self.transfer.queued
    }

    /// User space knows a cgroup by the lower half of its number, so that is all that is kept.
    #[inline(always)]
    pub fn pack(&self) -> Option<Record> {
        let Transfer { sector, bytes, latency, queued, cgroup } = self.transfer;
        // One is added to each time, so that an unknown one becomes zero.
        let is_coarse = (latency.wrapping_add(1) | queued.wrapping_add(1)) >> 31 != 0;
        let shift = if is_coarse { COARSE_TIME_SHIFT } else { 0 };
        let stored = |time: u64| {
            if time == UNKNOWN {
                0
            } else {
                (time >> shift) + 1
            }
        };
        let latency = stored(latency);
        let queued = stored(queued);
        let excess =
            (bytes | latency | queued) >> 31 | sector >> SECTOR_BITS | self.disk >> DISK_BITS;
        let flags = (self.operation as u64) << OPERATION_SHIFT
            | u64::from(is_coarse) << COARSE_SHIFT
            | u64::from(self.status) << STATUS_SHIFT
            | u64::from(self.hints) << HINTS_SHIFT
            | u64::from(self.carries_flush) << FLUSH_SHIFT
            | low_bits(self.weight.0.into(), 4) << WEIGHT_SHIFT;
        (excess == 0).then_some([
            self.disk | self.owner << DISK_BITS,
            sector | flags,
            bytes << 32 | low_bits(cgroup, 32),
            latency << 32 | queued,
        ])
    }

    #[inline(always)]
    pub fn unpack([whose, place, load, times]: Record) -> Self {
        let shift = (place >> COARSE_SHIFT & 1) * COARSE_TIME_SHIFT;
        let time = |stored: u64| stored.checked_sub(1).map_or(UNKNOWN, |time| time << shift);
        Self {
            disk: low_bits(whose, DISK_BITS),
            owner: low_bits(whose >> DISK_BITS, OWNER_BITS),
            transfer: Transfer {
                sector: low_bits(place, SECTOR_BITS),
                bytes: load >> 32,
                latency: time(times >> 32),
                queued: time(low_bits(times, 32)),
                cgroup: low_bits(load, 32),
            },
            operation: Operation::ALL[low_bits(place >> OPERATION_SHIFT, 3) as usize],
            status: (place >> STATUS_SHIFT) as u8,
            hints: low_bits(place >> HINTS_SHIFT, 4) as u8,
            carries_flush: place >> FLUSH_SHIFT & 1 != 0,
            weight: Weight(low_bits(place >> WEIGHT_SHIFT, 4) as u8),
        }
    }
}

/// The block layer merges neighbouring bios of different files into one request. This says that some bytes of
/// the request before it belong to another file than its first byte does.
pub struct Share;

impl Share {
    /// The owner in a request's record.
    #[inline(always)]
    pub fn first_owner(whose: u64) -> u64 {
        whose >> DISK_BITS
    }

    /// From the first two words of the request's record.
    #[inline(always)]
    pub fn pack(whose: u64, place: u64, owner: u64, bytes: u32, cgroup: u32) -> Record {
        let bytes = low_bits(bytes.into(), 31);
        [
            MARK | low_bits(whose, DISK_BITS) | owner << DISK_BITS,
            place,
            bytes << 32 | u64::from(cgroup),
            Self::first_owner(whose),
        ]
    }

    /// The bytes and their true owner, and the owner that they were first given to.
    #[inline(always)]
    pub fn unpack([whose, place, load, first_owner]: Record) -> Option<(Access, u64)> {
        (whose & MARK != 0).then(|| (Access::unpack([whose, place, load, 0]), first_owner))
    }
}

/// The time at which the request after it ended. One that was passed over has none.
pub struct Clock;

impl Clock {
    /// No disk has the sequence number zero, which tells it from a [`Share`].
    #[inline(always)]
    pub fn pack(nanoseconds: u64) -> Record {
        [MARK, nanoseconds, 0, 0]
    }

    #[inline(always)]
    pub fn unpack([whose, nanoseconds, ..]: Record) -> Option<u64> {
        (whose == MARK).then_some(nanoseconds)
    }
}

/// The process that submitted the bios that follow in a ring.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Submitter {
    pub pid: u32,
    pub parent: u32,
    pub name: [u64; 2],
}

impl Submitter {
    #[inline(always)]
    pub fn key(&self, table: u64, cgroup: u64) -> ProcessKey {
        [table, cgroup, self.pid.into(), self.name[0], self.name[1]]
    }

    #[inline(always)]
    pub fn pack(&self) -> Record {
        let [first, second] = self.name;
        [
            MARK | u64::from(self.pid),
            first >> 1,
            second >> 1,
            u64::from(self.parent) << 2 | (first & 1) << 1 | second & 1,
        ]
    }

    #[inline(always)]
    pub fn unpack([pid, first, second, rest]: Record) -> Option<Self> {
        let name = [first << 1 | rest >> 1 & 1, second << 1 | rest & 1];
        (pid & MARK != 0).then_some(Self { pid: pid as u32, parent: (rest >> 2) as u32, name })
    }
}
