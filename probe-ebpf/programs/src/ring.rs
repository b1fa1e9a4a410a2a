//! Appends to this CPU's rings. `record` describes them.

use aya_ebpf::Global;
use aya_ebpf::btf_maps::Array;
use aya_ebpf::helpers::bpf_get_smp_processor_id;
use aya_ebpf::macros::btf_map;

use crate::layout::MAPPABLE;
use crate::record::{Access, HEADER_RECORDS, Record, Submitter, header, lap, seal};

/// The loader sets the length. Only one program may append to each, since the kernel keeps just a program itself
/// from interrupting it.
type Rings = Array<Record, 1, MAPPABLE>;

#[btf_map]
static FINISHED: Rings = Array::new();
#[btf_map]
static SUBMITTED: Rings = Array::new();

#[unsafe(no_mangle)]
static FIRST_RING: Global<u32> = Global::new(0);
#[unsafe(no_mangle)]
static RING_SHIFT: Global<u32> = Global::new(0);

pub struct Ring {
    rings: &'static Rings,
    cpu: u32,
    header: *mut u64,
}

impl Ring {
    #[inline(always)]
    pub fn of_finished() -> Option<Self> {
        Self::of(&FINISHED)
    }

    #[inline(always)]
    pub fn of_submitted() -> Option<Self> {
        Self::of(&SUBMITTED)
    }

    #[inline(always)]
    fn of(rings: &'static Rings) -> Option<Self> {
        // SAFETY: the helper has no arguments.
        let cpu = unsafe { bpf_get_smp_processor_id() };
        Some(Self {
            rings,
            cpu,
            header: rings.get_ptr_mut(cpu * HEADER_RECORDS)?.cast(),
        })
    }

    #[inline(always)]
    fn word(&self, word: usize) -> u64 {
        // SAFETY: the header's words are within its first record.
        unsafe { self.header.add(word).read_volatile() }
    }

    /// Whether it is certain that nobody watches the disk.
    #[inline(always)]
    pub fn ignores(&self, disk: u64) -> bool {
        self.word(header::DISKS) >> (disk % 64) & 1 == 0
    }

    /// Says whether the ring took it.
    #[inline(always)]
    pub fn append(&self, access: &Access) -> bool {
        access.pack().is_some_and(|record| self.push(record))
    }

    /// Says whether the ring now knows that the next bios are this process's.
    #[inline(always)]
    pub fn announce(&self, submitter: &Submitter) -> bool {
        let Some(last) = self.rings.get_ptr_mut(self.cpu * HEADER_RECORDS + 1) else {
            return false;
        };
        // SAFETY: only this program on this CPU uses that record.
        let last = unsafe { &mut *last };
        let record = submitter.pack();
        if (0..record.len()).all(|word| last[word] == record[word]) {
            return true;
        }
        let is_taken = self.push(record);
        if is_taken {
            *last = record;
        }
        is_taken
    }

    #[inline(always)]
    fn push(&self, record: Record) -> bool {
        let head = self.word(header::HEAD);
        let shift = RING_SHIFT.load() % 32;
        if head.wrapping_sub(self.word(header::TAIL)) >> shift != 0 {
            return false;
        }
        let position = FIRST_RING.load() + (self.cpu << shift) + (head as u32 & ((1 << shift) - 1));
        let Some(place) = self.rings.get_ptr_mut(position) else {
            return false;
        };
        // SAFETY: both point into the map. User space has read what was there, and never writes a head.
        unsafe {
            place.write_volatile(seal(record, lap(head, shift)));
            self.header.add(header::HEAD).write_volatile(head + 1);
        }
        true
    }
}
