//! Gives each file a number, and tells user space its name the first time that it is met in an era.
//!
//! The name is taken from the kernel's directory cache while the file's I/O is still under way. That is why
//! a file that is deleted a moment later keeps its name, and why no filesystem is ever walked.

use aya_ebpf::Global;
use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP};
use aya_ebpf::btf_maps::{Array, PerCpuArray, RingBuf};
use aya_ebpf::helpers::generated::{
    bpf_probe_read_kernel_str, bpf_ringbuf_output, bpf_ringbuf_query,
};
use aya_ebpf::macros::btf_map;

use crate::files::Fact::*;
use crate::files::owner::{FILE_BIT, UNKNOWN};
use crate::files::{MOST_NAME_BYTES, MOST_PATH_BYTES, NOTES_BYTES, NameNote, OWNER_BITS};
use crate::kernel::opaque;
use crate::memory::Memory;
use crate::table::PROGRAMS;

const MOST_DEPTH: u32 = 64;
const ANNOUNCED_SLOTS: usize = 1 << 15;

/// The verifier knows this, so with files turned off their code is not even there.
#[unsafe(no_mangle)]
static WITH_FILES: Global<u32> = Global::new(0);

#[inline(always)]
pub fn names_files() -> bool {
    WITH_FILES.load() != 0
}

#[btf_map]
static NOTES: RingBuf<u64, { NOTES_BYTES as usize }> = RingBuf::new();

/// The files whose names user space has. Two files that share a slot only make each other be named again.
#[btf_map]
static ANNOUNCED: Array<u64, ANNOUNCED_SLOTS> = Array::new();

#[repr(C)]
struct Draft {
    note: NameNote,
    path: [u8; MOST_PATH_BYTES + MOST_NAME_BYTES],
}

/// One for each program, since one may interrupt another.
#[btf_map]
static DRAFTS: PerCpuArray<Draft, PROGRAMS> = PerCpuArray::new();

#[inline(always)]
fn notes() -> *mut core::ffi::c_void {
    (&raw const NOTES).cast_mut().cast()
}

/// Wakes the collector, so that it empties a ring before that is full.
#[inline(always)]
pub fn wake_collector() {
    let _ = NOTES.output(0, BPF_RB_FORCE_WAKEUP.into());
}

#[inline(always)]
pub fn mix(sum: u64, word: u64) -> u64 {
    let product = (sum ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 29
}

/// The generation tells apart two files that get the same inode, and the name's hash notices a rename.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn number_of_file(inode: u64, program: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return UNKNOWN;
    };
    let alias = memory.pointer(inode, InodeNames);
    let entry = if alias == 0 {
        0
    } else {
        alias.wrapping_sub(memory.fact(EntryAlias))
    };
    let generation: u32 = memory.field(inode, InodeGeneration);
    let number: u64 = memory.field(inode, InodeNumber);
    let fingerprint = mix(
        mix(mix(0, inode), number << 32 | u64::from(generation)),
        memory.field(entry, EntryHash),
    );
    let owner = fingerprint >> (64 - OWNER_BITS) | FILE_BIT;

    let Some(slot) = ANNOUNCED.get_ptr_mut(fingerprint as u32 % ANNOUNCED_SLOTS as u32) else {
        return UNKNOWN;
    };
    let in_this_era = fingerprint ^ memory.era() << 32;
    // SAFETY: the slot is a map value. A race between CPUs only sends a name twice.
    unsafe {
        if slot.read_volatile() != in_this_era {
            if announce(owner, inode, entry, program) == 0 {
                return UNKNOWN;
            }
            slot.write_volatile(in_this_era);
        }
    }
    owner
}

/// Sends a file's name, and returns one if there was room for it.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn announce(owner: u64, inode: u64, mut entry: u64, program: u64) -> u64 {
    let (Some(memory), Some(draft)) = (Memory::get(), DRAFTS.get_ptr_mut(program as u32)) else {
        return 0;
    };
    let mut length = 0;
    let mut is_whole = false;
    for _ in 0..MOST_DEPTH {
        let parent = memory.pointer(entry, EntryParent);
        is_whole = parent == entry && entry != 0;
        if is_whole || parent == 0 || length >= MOST_PATH_BYTES as u64 {
            break;
        }
        length += copy_name(entry, length, program);
        entry = parent;
    }
    let note = NameNote {
        owner,
        inode: memory.field(inode, InodeNumber),
        generation: memory.field(inode, InodeGeneration),
        filesystem: memory.field(memory.pointer(inode, InodeFilesystem), FilesystemDevice),
        mode: memory.field(inode, InodeMode),
        is_unlinked: (memory.field::<u32>(inode, InodeLinks) == 0).into(),
        is_whole: is_whole.into(),
    };
    let size = opaque(length.wrapping_add(size_of::<NameNote>() as u64));
    if size > size_of::<Draft>() as u64 {
        return 0;
    }
    // SAFETY: the draft is this program's on this CPU, and `size` is within it.
    unsafe {
        (&raw mut (*draft).note).write(note);
        let is_filling =
            bpf_ringbuf_query(notes(), BPF_RB_AVAIL_DATA.into()) > u64::from(NOTES_BYTES / 8);
        let wakeup = if is_filling {
            BPF_RB_FORCE_WAKEUP
        } else {
            BPF_RB_NO_WAKEUP
        };
        (bpf_ringbuf_output(notes(), draft.cast(), size, wakeup.into()) == 0).into()
    }
}

/// Copies one part of a path to `position` in the draft, and returns its length with the closing zero.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn copy_name(entry: u64, position: u64, program: u64) -> u64 {
    let (Some(memory), Some(draft)) = (Memory::get(), DRAFTS.get_ptr_mut(program as u32)) else {
        return 0;
    };
    let name = memory.pointer(entry, EntryName);
    // SAFETY: the draft has room for a whole name after any position, and the helper survives any address.
    let copied = unsafe {
        let place = (&raw mut (*draft).path).cast::<u8>().add(position as usize % MOST_PATH_BYTES);
        bpf_probe_read_kernel_str(place.cast(), MOST_NAME_BYTES as u32, name as *const _)
    };
    copied.max(0) as u64
}
