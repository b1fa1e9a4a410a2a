//! Appends to this CPU's rings. `record` describes them.

use aya_ebpf::Global;
use aya_ebpf::btf_maps::Array;
use aya_ebpf::helpers::bpf_get_smp_processor_id;
use aya_ebpf::macros::btf_map;

use crate::layout::MAPPABLE;
use crate::names::wake_collector;
use crate::record::{Access, HEADER_RECORDS, Record, Submitter, header, lap, seal};
use crate::table::Program;

/// The loader sets the length. Only one program may append to each, and of that only the outermost run.
type Rings = Array<Record, 1, MAPPABLE>;

#[btf_map]
static FINISHED: Rings = Array::new();
#[btf_map]
static FINISHED_BIOS: Rings = Array::new();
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
    pub fn of_finished(program: u64) -> Option<Self> {
        Self::of(if program == Program::RequestComplete as u64 {
            &FINISHED
        } else {
            &FINISHED_BIOS
        })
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

    /// The two halves of the word at `HEAD`, on a little-endian machine.
    #[inline(always)]
    fn written(&self) -> *mut u32 {
        self.header.wrapping_add(header::HEAD).cast()
    }

    #[inline(always)]
    fn runs(&self) -> *mut u32 {
        self.written().wrapping_add(1)
    }

    /// Counts a run of the program, with one as it begins and minus one as it ends.
    ///
    /// Older kernels let a completion interrupt another. A run that is interrupted goes on only when the inner one
    /// has ended and put the count back, so this needs no atomic operation.
    #[inline(always)]
    pub fn count_run(&self, step: i32) {
        // SAFETY: the count is within the header, and only this program on this CPU uses it.
        unsafe {
            self.runs()
                .write_volatile(self.runs().read_volatile().wrapping_add_signed(step))
        };
    }

    /// How many runs of its own program this one has interrupted. It is read afresh each time,
    /// since the stack has no room to keep it.
    #[inline(always)]
    pub fn depth(&self) -> u32 {
        // SAFETY: the count is within the header.
        unsafe { self.runs().read_volatile() }.wrapping_sub(1)
    }

    #[inline(always)]
    fn head(&self) -> u32 {
        // SAFETY: the count is within the header.
        unsafe { self.written().read_volatile() }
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

    /// How many more records it can take.
    #[inline(always)]
    pub fn room(&self) -> u64 {
        (1u64 << (RING_SHIFT.load() % 32)).saturating_sub(self.used())
    }

    #[inline(always)]
    fn used(&self) -> u64 {
        self.head().wrapping_sub(self.word(header::TAIL) as u32).into()
    }

    /// The address in a pointer, as a plain number that a global function may be given.
    #[inline(always)]
    pub fn as_number(&self, pointer: *const u8) -> u64 {
        // SAFETY: the word is within the header, and only this program on this CPU uses it.
        unsafe { self.header.add(header::SCRATCH).write_volatile(pointer as u64) };
        self.word(header::SCRATCH)
    }

    /// The next of a sequence that steps by the golden ratio. It is spread more evenly than random numbers are,
    /// and falls into step with no load.
    #[inline(always)]
    pub fn draw(&self) -> u32 {
        let next = self.word(header::SCRATCH).wrapping_add(0x9e37_79b9_7f4a_7c15);
        // SAFETY: the word is within the header, and only this program on this CPU uses it.
        unsafe { self.header.add(header::SCRATCH).write_volatile(next) };
        (next >> 32) as u32
    }

    /// Says whether the ring took it.
    #[inline(always)]
    pub fn push(&self, record: Record) -> bool {
        let head = self.head();
        let shift = RING_SHIFT.load() % 32;
        let used = self.used();
        if used >> shift != 0 {
            return false;
        }
        if used == (1 << shift) / 2 {
            wake_collector();
        }
        let position = FIRST_RING.load() + (self.cpu << shift) + (head & ((1 << shift) - 1));
        let Some(place) = self.rings.get_ptr_mut(position) else {
            return false;
        };
        // SAFETY: both point into the map. User space has read what was there, and never writes a head.
        unsafe {
            place.write_volatile(seal(record, lap(head.into(), shift)));
            self.written().write_volatile(head.wrapping_add(1));
        }
        true
    }
}
