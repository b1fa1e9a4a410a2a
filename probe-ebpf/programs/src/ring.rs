//! Appends a finished read or write to this CPU's ring. `record` describes the rings.

use aya_ebpf::Global;
use aya_ebpf::btf_maps::Array;
use aya_ebpf::helpers::bpf_get_smp_processor_id;
use aya_ebpf::macros::btf_map;

use crate::layout::MAPPABLE;
use crate::record::{Finished, HEADER_RECORDS, Record, header, lap};

/// The loader sets the length.
#[btf_map]
static RINGS: Array<Record, 1, MAPPABLE> = Array::new();

#[unsafe(no_mangle)]
static FIRST_RING: Global<u32> = Global::new(0);
#[unsafe(no_mangle)]
static RING_SHIFT: Global<u32> = Global::new(0);

/// Says whether that is the end of the request: it is in the ring, or nobody watches its disk.
/// Only one program may call this, since the kernel keeps just a program itself from interrupting it.
#[inline(always)]
pub fn append(finished: &Finished) -> bool {
    // SAFETY: the helper has no arguments.
    let (cpu, shift) = (unsafe { bpf_get_smp_processor_id() }, RING_SHIFT.load() % 32);
    let Some(words) = RINGS.get_ptr_mut(cpu * HEADER_RECORDS).map(<*mut Record>::cast::<u64>) else {
        return false;
    };
    // SAFETY: the three words are within the record.
    let word = |word: usize| unsafe { words.add(word).read_volatile() };
    if word(header::DISKS) >> (finished.disk % 64) & 1 == 0 {
        return true;
    }
    let head = word(header::HEAD);
    if head.wrapping_sub(word(header::TAIL)) >> shift != 0 {
        return false;
    }
    let Some(record) = finished.pack(lap(head, shift)) else { return false };
    let position = FIRST_RING.load() + (cpu << shift) + (head as u32 & ((1 << shift) - 1));
    let Some(place) = RINGS.get_ptr_mut(position) else { return false };
    // SAFETY: both point into the map. User space has read what was there, and never writes a head.
    unsafe {
        place.write_volatile(record);
        words.add(header::HEAD).write_volatile(head + 1);
    }
    true
}
