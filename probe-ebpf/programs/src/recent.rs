//! Recognises a file that was named a moment ago, with a quarter of the reads that finding it takes.
//!
//! The short ways here check nothing as they go. They are believed only if they end at an inode which the
//! full search in `owner` has just found, and stray memory does not lead there.

use aya_ebpf::btf_maps::Array;
use aya_ebpf::macros::btf_map;

use crate::files::Fact::*;
use crate::files::OWNER_BITS;
use crate::memory::{Memory, is_kernel_address, read};
use crate::names::mix;
use crate::owner::find_parent;

const SLOTS: usize = 1 << 14;
/// An entry lasts for at most 2^26 ns, or 67 ms. So long a renamed file may keep its old name.
const LIFE_SHIFT: u32 = 26;
const OWNER_MASK: u64 = (1 << OWNER_BITS) - 1;
/// The pages of a device's own inode may be metadata, the journal or raw, so only its direct I/O is recognised.
const IS_A_DEVICE: u64 = 1 << OWNER_BITS;
const KEY_MASK: u64 = !(IS_A_DEVICE | OWNER_MASK);
const FILE_TYPE_MASK: u16 = 0o170_000;
const REGULAR_FILE: u16 = 0o100_000;

/// An owner, below the upper bits of its key.
#[btf_map]
static RECENT: Array<u64, SLOTS> = Array::new();

/// The slot of an inode, and the key that it has there now.
#[inline(always)]
fn place(memory: Memory, inode: u64, now: u64) -> Option<(*mut u64, u64)> {
    let generation: u32 = memory.field(inode, InodeGeneration);
    // ext4 and XFS draw generations at random. btrfs gives one small number to many files.
    let number = if generation >> 24 == 0 {
        memory.field(inode, InodeNumber)
    } else {
        0
    };
    let key = mix(mix(mix(0, inode), number << 32 | u64::from(generation)), now >> LIFE_SHIFT);
    Some((RECENT.get_ptr_mut((mix(0, inode) >> 40) as u32 % SLOTS as u32)?, key & KEY_MASK))
}

/// The entry of the inode that has `mapping` embedded, without its key.
#[inline(always)]
fn recall(memory: Memory, mapping: u64, now: u64) -> u64 {
    if !is_kernel_address(mapping) {
        return 0;
    }
    let Some((slot, key)) = place(memory, memory.container(mapping, InodePages), now) else {
        return 0;
    };
    // SAFETY: the slot is a map value.
    let entry = unsafe { slot.read_volatile() };
    if entry & KEY_MASK == key {
        entry & !KEY_MASK
    } else {
        0
    }
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn remember_owner(inode: u64, owner: u64, now: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let is_regular = memory.field::<u16>(inode, InodeMode) & FILE_TYPE_MASK == REGULAR_FILE;
    let mark = if is_regular { 0 } else { IS_A_DEVICE };
    if let Some((slot, key)) = place(memory, inode, now) {
        // SAFETY: the slot is a map value.
        unsafe { slot.write_volatile(key | mark | owner & OWNER_MASK) };
    }
    0
}

/// A bio's owner, or zero if it is not among the recent. The caller has read the bio's own fields.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn recent_owner(
    bio: u64,
    private: u64,
    page: u64,
    padding_and_flags: u64,
    now: u64,
) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    if memory.is_set(padding_and_flags, MetadataBit) {
        return 0;
    }
    let direct = recall_direct(bio, private, padding_and_flags >> 32, now);
    if direct != 0 {
        return direct;
    }
    let state = memory.field(page, PageFlags);
    let is_in_transit = memory.is_set(state, LockedBit) || memory.is_set(state, WritebackBit);
    if is_in_transit && !memory.is_set(state, SwapBackedBit) {
        let by_page = recall(memory, memory.pointer(page, PageMapping), now);
        return if by_page & IS_A_DEVICE == 0 {
            by_page
        } else {
            0
        };
    }
    // Direct I/O on a logical volume reaches the disk as a clone, which knows nothing of the call.
    let is_clone = memory.field::<u16>(bio, BioOwnVectors) == 0;
    let parent = if is_clone { find_parent(bio) } else { 0 };
    if parent == 0 {
        return 0;
    }
    let padding: u32 = memory.field(memory.pointer(parent, BioPool), PoolPadding);
    recall_direct(parent, memory.pointer(parent, BioPrivate), padding.into(), now)
}

/// The recent owner of a bio of direct I/O, by the call that made it.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn recall_direct(bio: u64, private: u64, padding: u64, now: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let by_call = |call: u64| {
        recall(memory, memory.pointer(memory.pointer(call, CallFile), FileMapping), now)
            & OWNER_MASK
    };
    let is_in_a_call = padding == memory.fact(SmallDirectBio) || padding == memory.fact(RawBio);
    let small = if is_in_a_call {
        by_call(read(bio.wrapping_sub(padding)))
    } else {
        0
    };
    if small != 0 {
        small
    } else {
        by_call(memory.optional(private, DirectCall))
    }
}
