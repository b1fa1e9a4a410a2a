//! Finds whose data a bio carries: a file's, or that of the metadata, the journal, swap or the raw device.
//!
//! A bio does not say what its private pointer points to, and the addresses of kernel functions that would
//! tell are often hidden. So each kind is tried, and believed only if the structures point back at each
//! other, which stray memory does not.
//!
//! The functions here are global, so that the verifier checks each of them once. They can only take and
//! return numbers. Each finder returns an inode's address, one of the constants in `files::owner`, or zero.

use crate::files::Fact::*;
use crate::files::owner::{JOURNAL, METADATA, RAW, SWAP};
use crate::memory::{Memory, is_kernel_address, read};

/// A split, md, dm-crypt, and a thin volume with its pool and the pool's data make so many layers.
const MOST_LAYERS: u32 = 8;
/// jbd2 starts each of its own blocks with this, in big-endian order.
const JOURNAL_MAGIC: u32 = 0xc03b_3998;
const FILE_TYPE_MASK: u16 = 0o170_000;
const BLOCK_DEVICE: u16 = 0o060_000;

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_in_any_layer(mut bio: u64) -> u64 {
    let mut found = 0;
    for _ in 0..MOST_LAYERS {
        found = find_in_layer(bio);
        if found != 0 {
            break;
        }
        let parent = find_parent(bio);
        if parent == 0 {
            found = find_at_top(bio);
            break;
        }
        bio = parent;
    }
    found
}

/// The inode that `mapping` belongs to, if it really is an inode's mapping.
#[inline(always)]
fn host_of(memory: Memory, mapping: u64) -> u64 {
    // The low bits mark anonymous memory.
    if mapping & 3 != 0 || !is_kernel_address(mapping) {
        return 0;
    }
    let inode = memory.pointer(mapping, MappingHost);
    if memory.pointer(inode, InodeMapping) == mapping {
        inode
    } else {
        0
    }
}

/// The inode of the file that a `kiocb` is for.
#[inline(always)]
fn inode_of_call(memory: Memory, call: u64) -> u64 {
    host_of(memory, memory.pointer(memory.pointer(call, CallFile), FileMapping))
}

/// Direct I/O is tried first, since its pages are the program's own and may even be another file's.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_in_layer(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let private = memory.pointer(bio, BioPrivate);
    let direct = inode_of_call(memory, memory.optional(private, DirectCall));
    if direct != 0 {
        return direct;
    }
    // A clone borrows its parent's pages. The parent knows better what they are.
    let is_clone = memory.field::<u16>(bio, BioOwnVectors) == 0;
    let by_pages = if is_clone { 0 } else { find_by_pages(bio) };
    if by_pages != 0 {
        by_pages
    } else {
        find_in_btrfs(bio)
    }
}

/// The head of the folio that holds the bio's first page.
#[inline(always)]
fn first_folio(memory: Memory, bio: u64) -> u64 {
    folio_of(memory, memory.pointer(memory.pointer(bio, BioVectors), VectorPage))
}

/// The folio of the page cache that the bio's first page stands for. fscrypt writes from a page of its own, which
/// belongs to no file and points to the plain one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn cached_folio(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let folio = first_folio(memory, bio);
    if memory.pointer(folio, PageMapping) != 0 {
        return folio;
    }
    let plain = folio_of(memory, memory.optional(folio, PagePrivate));
    let is_being_written = memory.is_set(memory.field(plain, PageFlags), WritebackBit);
    if is_being_written && host_of(memory, memory.pointer(plain, PageMapping)) != 0 {
        plain
    } else {
        folio
    }
}

#[inline(always)]
fn folio_of(memory: Memory, page: u64) -> u64 {
    match memory.pointer(page, PageHead) {
        link if link & 1 == 0 => page,
        // Newer kernels keep a mask there instead of a pointer.
        mask if mask >> 32 == 0xffff_ffff => page & mask,
        link => link - 1,
    }
}

/// Buffered I/O, swap, and whatever goes through buffer heads. The pages of one bio all have one owner.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_by_pages(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let folio = cached_folio(bio);
    if folio == 0 {
        return 0;
    }
    let buffer = memory.pointer(bio, BioPrivate);
    if memory.optional(buffer, BufferPage) == folio {
        return find_by_buffer(buffer, folio);
    }
    // The kernel locks a page that it reads into, and marks one that it writes back.
    let flags = memory.field(folio, PageFlags);
    if !memory.is_set(flags, LockedBit) && !memory.is_set(flags, WritebackBit) {
        return 0;
    }
    if memory.is_set(flags, SwapBackedBit) {
        return SWAP;
    }
    match host_of(memory, memory.pointer(folio, PageMapping)) {
        0 => 0,
        _ if memory.is_set(memory.field::<u32>(bio, BioFlags).into(), MetadataBit) => METADATA,
        inode => inode,
    }
}

/// ext4 keeps its metadata in the block device's own cache, and its journal writes go through buffers too.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_by_buffer(buffer: u64, folio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    // To log a block, jbd2 makes a second buffer for it that belongs to no page.
    if memory.pointer(buffer, BufferSibling) == 0 {
        return JOURNAL;
    }
    let inode = host_of(memory, memory.pointer(folio, PageMapping));
    if inode != 0 && memory.field::<u16>(inode, InodeMode) & FILE_TYPE_MASK != BLOCK_DEVICE {
        return inode;
    }
    // A mounted filesystem is its device's holder.
    if memory.pointer(memory.pointer(buffer, BufferDevice), DeviceHolder) == 0 {
        return RAW;
    }
    let start: u32 = read(memory.pointer(buffer, BufferData));
    if u32::from_be(start) == JOURNAL_MAGIC {
        JOURNAL
    } else {
        METADATA
    }
}

/// btrfs wraps its bios in a structure that leads to the inode. That serves its direct and compressed I/O.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_in_btrfs(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    // In older kernels that structure holds no bio, and the bio points to it.
    let wrapper = if memory.has(BtrfsBio) {
        memory.container(bio, BtrfsBio)
    } else if memory.has(BtrfsBioPrivate) {
        memory.pointer(bio, BioPrivate)
    } else {
        0
    };
    if wrapper == 0 || memory.is_set(memory.field::<u32>(bio, BioFlags).into(), MetadataBit) {
        return 0;
    }
    let inode = if memory.has(BtrfsBioInode) {
        memory.pointer(wrapper, BtrfsBioInode).wrapping_add(memory.fact(BtrfsInode))
    } else {
        memory.optional(memory.optional(wrapper, BtrfsBioPrivate), BtrfsDirectInode)
    };
    if host_of(memory, memory.pointer(inode, InodeMapping)) == inode {
        inode
    } else {
        0
    }
}

/// What is left for a bio that no other one was made from.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_at_top(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let flags = memory.field::<u32>(bio, BioFlags).into();
    let by_pages = find_by_pages(bio);
    if by_pages != 0 {
        return by_pages;
    }
    if memory.is_set(flags, MetadataBit) {
        // Of XFS's metadata, only the log is written with this hint.
        return if memory.is_set(flags, IdleBit) {
            JOURNAL
        } else {
            METADATA
        };
    }
    // A thin pool or a cache keeps its own metadata in buffers of device-mapper.
    let client = memory.optional(memory.pointer(bio, BioPrivate), BufferedClient);
    if memory.optional(client, BufferedDevice) == memory.pointer(bio, BioDevice) {
        return METADATA;
    }
    // Direct I/O of one block, or on a device node, has its bio inside the state of its call.
    let padding = u64::from(memory.field::<u32>(memory.pointer(bio, BioPool), PoolPadding));
    let is_in_a_call = padding == memory.fact(SmallDirectBio) || padding == memory.fact(RawBio);
    let direct = if is_in_a_call {
        inode_of_call(memory, read(bio.wrapping_sub(padding)))
    } else {
        0
    };
    if direct != 0 {
        return direct;
    }
    // A short one on a device node has it on the stack.
    let is_users_memory = memory.pointer(first_folio(memory, bio), PageMapping) != 0;
    let is_on_stack = memory.pointer(bio, BioPool) == 0 && is_users_memory;
    let is_unheld = memory.pointer(memory.pointer(bio, BioDevice), DeviceHolder) == 0;
    if is_on_stack || is_unheld {
        return RAW;
    }
    // Where a disk cannot write zeros by itself, a filesystem clears its new tables from the kernel's page of zeros.
    let is_zeros = memory.is_set(memory.field(first_folio(memory, bio), PageFlags), ReservedBit);
    if is_zeros { METADATA } else { 0 }
}

/// The bio that this one was split off or cloned from, by the block layer, device-mapper or md.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_parent(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let private = memory.pointer(bio, BioPrivate);
    let vectors = memory.pointer(bio, BioVectors);
    let shares_pages =
        |other: u64| vectors != 0 && other != bio && memory.pointer(other, BioVectors) == vectors;
    if shares_pages(private) {
        return private;
    }
    let mapped = memory.optional(memory.container(bio, MapperClone), MapperWork);
    let original = memory.optional(mapped, MapperOriginal);
    if shares_pages(original) {
        return original;
    }
    for field in [ArrayOriginal, MirrorOriginal, Raid10Original] {
        let original = memory.optional(private, field);
        if shares_pages(original) {
            return original;
        }
    }
    // dm-crypt writes from pages of its own, so its parent is recognised by having a real disk.
    let plain = memory.optional(private, CryptOriginal);
    let disk = memory.pointer(memory.pointer(plain, BioDevice), DeviceDisk);
    let is_bio = disk != 0 && memory.pointer(memory.pointer(disk, DiskDevice), DeviceDisk) == disk;
    if is_bio && plain != bio { plain } else { 0 }
}
