//! Lists the requests that a disk's driver holds, by walking its tags. User space runs this; it hangs on no hook.
//!
//! While `rq_issue` is detached, nothing else would show a request that is stuck among others that complete.

use aya_ebpf::btf_maps::Array;
use aya_ebpf::macros::btf_map;
use aya_ebpf::programs::RawTracePointContext;

use crate::files::Fact::*;
use crate::kernel::{now, operation_in};
use crate::layout::MAPPABLE;
use crate::layout::in_flight::Entry;
use crate::memory::{Memory, read};
use crate::pace::MOST_SWEPT;
use crate::record::Operation;
use crate::slots::Slot;

const MOST_HARDWARE_QUEUES: u64 = 1024;
/// The kernel allows a queue 10,240 tags, which take 160 words.
const MOST_WORDS: u64 = 256;
/// The second half of the list is kept for requests of this age, so that a deep queue cannot crowd a stuck one out.
const OLD_NS: u64 = 500_000_000;

#[btf_map]
static SWEPT: Array<Entry, { MOST_SWEPT as usize }, MAPPABLE> = Array::new();

/// Takes a disk's sequence number, and returns how many entries it has filled. aya's macro for this kind of program
/// would drop that result.
#[unsafe(no_mangle)]
#[unsafe(link_section = "raw_tp")]
pub fn sweep(arguments: *mut core::ffi::c_void) -> i32 {
    let disk: u64 = RawTracePointContext::new(arguments).arg(0);
    let (Some(memory), Some(slot)) = (Memory::get(), Slot::of(disk)) else {
        return 0;
    };
    let queue = slot.queue();
    // The disk may have gone, and its memory with it.
    if memory.field::<u64>(memory.pointer(queue, QueueDisk), DiskSequence) != disk {
        return 0;
    }
    let mut listed = 0;
    let length = memory.field::<u32>(memory.pointer(queue, QueueTagSet), TagSetLength);
    for position in 0..MOST_HARDWARE_QUEUES {
        if position >= length.into() {
            break;
        }
        listed = sweep_tags(queue, position, listed);
    }
    listed as i32
}

/// Each of these takes the number of entries so far, and returns the new one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn sweep_tags(queue: u64, position: u64, mut listed: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return listed;
    };
    let all = memory.pointer(memory.pointer(queue, QueueTagSet), TagSetTags);
    let tags = read(all.wrapping_add(position.wrapping_mul(8)));
    // Some drivers share one set of tags among all their queues.
    if position != 0 && tags == read::<u64>(all) {
        return listed;
    }
    let words = memory.field::<u32>(tags, TagsWordCount);
    for word in 0..MOST_WORDS {
        if word >= words.into() {
            break;
        }
        listed = sweep_word(queue, tags, word, listed);
    }
    listed
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn sweep_word(queue: u64, tags: u64, position: u64, mut listed: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return listed;
    };
    let word = memory
        .pointer(tags, TagsWords)
        .wrapping_add(position.wrapping_mul(memory.fact(TagWordSize)));
    let mut held =
        memory.field::<u64>(word, TagWordTaken) & !memory.field::<u64>(word, TagWordCleared);
    let first = (position << (memory.field::<u32>(tags, TagsWordShift) % 8))
        .wrapping_add(memory.field::<u32>(tags, TagsReserved).into());
    let requests = memory.pointer(tags, TagsRequests).wrapping_add(first.wrapping_mul(8));
    for bit in 0..64 {
        if held == 0 {
            break;
        }
        listed = sweep_tag(queue, requests.wrapping_add(bit * 8), held & 1, listed);
        held >>= 1;
    }
    listed
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn sweep_tag(queue: u64, place: u64, is_held: u64, listed: u64) -> u64 {
    if is_held == 0 {
        return listed;
    }
    let (Some(memory), Some(entry)) = (Memory::get(), SWEPT.get_ptr_mut(listed as u32)) else {
        return listed;
    };
    let request = read(place);
    if u64::from(memory.field::<u32>(request, RequestState)) != memory.fact(InFlightState) {
        return listed;
    }
    // The stamp is read after the state. If the request is used again meanwhile, it only looks younger.
    let started: u64 = memory.field(request, RequestStamp);
    let operation = operation_in(memory.field(request, RequestFlags));
    if started == 0
        || memory.pointer(request, RequestQueue) != queue
        || matches!(operation, Operation::Flush | Operation::Passthrough)
        || listed >= u64::from(MOST_SWEPT / 2) && now().saturating_sub(started) < OLD_NS
    {
        return listed;
    }
    let group = memory.pointer(memory.pointer(request, RequestBio), BioGroup);
    let cgroup = memory.pointer(memory.pointer(group, GroupController), GroupCgroup);
    let sectors = memory.field::<u32>(request, RequestBytes) >> 9;
    // SAFETY: the entry is a map value, which only this program writes.
    unsafe {
        entry.write_volatile(Entry {
            started,
            sector: memory.field::<u64>(request, RequestSector).wrapping_add(sectors.into()),
            bytes: 0,
            cgroup: memory.field::<u64>(memory.pointer(cgroup, CgroupNode), NodeId) as u32,
            disk: memory.field(memory.pointer(queue, QueueDisk), DiskSequence),
        })
    };
    listed + 1
}
