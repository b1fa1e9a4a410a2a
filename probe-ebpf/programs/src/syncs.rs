//! Times `fsync`, `fdatasync`, `msync` and synchronous writes.
//!
//! All go through `vfs_fsync_range`, but a compiler may fold that into the two system calls beside it. So those
//! have hooks of their own, and the outermost hook counts. Where a host allows no hooks on functions, ext4 and btrfs
//! have tracepoints that serve.

use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, BPF_RB_NO_WAKEUP};
use aya_ebpf::btf_maps::{HashMap, RingBuf};
use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::helpers::generated::{bpf_ringbuf_output, bpf_ringbuf_query};
use aya_ebpf::macros::{btf_map, btf_tracepoint, fentry, fexit};
use aya_ebpf::programs::{BtfTracePointContext, FEntryContext, FExitContext};

use crate::atomics::add;
use crate::files::Fact::{FileInode, FirstRegister};
use crate::kernel::now;
use crate::memory::{Memory, as_number};
use crate::names::wake_collector;
use crate::subject::{
    CONTROL, SUBJECTS, current_task, describe_subject, is_kernel_thread, stored_inode,
};
use crate::table::Program;
use crate::waits::{SYNCS_BYTES, Subject, control};

#[repr(C)]
#[derive(Clone, Copy)]
struct Begun {
    time: u64,
    inode: u64,
    program: u64,
}

/// By thread. The loader sets the length.
#[btf_map]
static SYNCING: HashMap<u32, Begun, 1> = HashMap::new();

#[btf_map]
static SYNCS: RingBuf<Subject, { SYNCS_BYTES as usize }> = RingBuf::new();

#[inline(always)]
fn thread() -> u32 {
    bpf_get_current_pid_tgid() as u32
}

/// The file that a thread was seen to begin to sync, or zero.
#[inline(always)]
pub fn inode_in_sync(thread: u32) -> u64 {
    // SAFETY: an entry stays readable while this program runs, even if its thread removes it.
    SYNCING
        .get_ptr(thread)
        .map_or(0, |begun| unsafe { (&raw const (*begun).inode).read_volatile() })
}

#[inline(always)]
fn count_lost() {
    if let Some(lost) = CONTROL.get_ptr_mut(control::LOST_SYNCS) {
        // SAFETY: the word is the map's value.
        unsafe { add(lost, 1) };
    }
}

#[inline(always)]
fn begin(program: Program, inode: u64) {
    if inode != 0
        && SYNCING
            .insert(thread(), Begun { time: now(), inode, program: program as u64 }, 0)
            .is_err()
    {
        count_lost();
    }
}

#[inline(always)]
fn begin_call(program: Program, context: &FEntryContext) -> i32 {
    if let Some(memory) = Memory::get() {
        let descriptor: u32 = memory.field(as_number(context.arg::<*const u8>(0)), FirstRegister);
        begin(program, stored_inode(current_task(), descriptor.into()));
    }
    0
}

#[inline(always)]
fn end(program: Program) -> i32 {
    // SAFETY: only this thread uses its entry.
    let Some(&begun) = (unsafe { SYNCING.get(thread()) }) else {
        return 0;
    };
    if begun.program != program as u64 {
        return 0;
    }
    let _ = SYNCING.remove(thread());
    describe_subject(current_task(), begun.inode, now().saturating_sub(begun.time), program as u64);
    let Some(subject) = SUBJECTS.get_ptr_mut(program as u32) else {
        return 0;
    };
    let ring = (&raw const SYNCS).cast_mut().cast();
    // SAFETY: the subject is a whole value of its map.
    unsafe {
        if bpf_ringbuf_output(
            ring,
            subject.cast(),
            size_of::<Subject>() as u64,
            BPF_RB_NO_WAKEUP.into(),
        ) != 0
        {
            count_lost();
        } else if bpf_ringbuf_query(ring, BPF_RB_AVAIL_DATA.into())
            .wrapping_sub((SYNCS_BYTES / 4).into())
            < 128
        {
            // That is so for a record or two, as the ring passes a quarter.
            wake_collector();
        }
    }
    0
}

#[fentry(function = "sys_fsync")]
fn fsync_begins(context: FEntryContext) -> i32 {
    begin_call(Program::Fsync, &context)
}

#[fexit(function = "sys_fsync")]
fn fsync_ends(_: FExitContext) -> i32 {
    end(Program::Fsync)
}

#[fentry(function = "sys_fdatasync")]
fn fdatasync_begins(context: FEntryContext) -> i32 {
    begin_call(Program::Fdatasync, &context)
}

#[fexit(function = "sys_fdatasync")]
fn fdatasync_ends(_: FExitContext) -> i32 {
    end(Program::Fdatasync)
}

#[fentry(function = "vfs_fsync_range")]
fn range_begins(context: FEntryContext) -> i32 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let inode = memory.pointer(as_number(context.arg::<*const u8>(0)), FileInode);
    match SYNCING.get_ptr_mut(thread()) {
        // An overlay passes a sync on to the real file, which tells the device.
        // SAFETY: only this thread uses its entry.
        Some(begun) => unsafe { (*begun).inode = inode },
        // A loop device and an NFS server sync for others, who are seen to wait themselves.
        None if is_kernel_thread(memory, current_task()) => {}
        None => begin(Program::RangeSync, inode),
    }
    0
}

#[fexit(function = "vfs_fsync_range")]
fn range_ends(_: FExitContext) -> i32 {
    end(Program::RangeSync)
}

#[inline(always)]
fn begin_in_filesystem(program: Program, context: &BtfTracePointContext) -> i32 {
    if let Some(memory) = Memory::get()
        && !is_kernel_thread(memory, current_task())
    {
        begin(program, memory.pointer(as_number(context.arg::<*const u8>(0)), FileInode));
    }
    0
}

#[btf_tracepoint(function = "ext4_sync_file_enter")]
fn ext4_begins(context: BtfTracePointContext) -> i32 {
    begin_in_filesystem(Program::Ext4Sync, &context)
}

#[btf_tracepoint(function = "ext4_sync_file_exit")]
fn ext4_ends(_: BtfTracePointContext) -> i32 {
    end(Program::Ext4Sync)
}

#[btf_tracepoint(function = "btrfs_sync_file_enter")]
fn btrfs_begins(context: BtfTracePointContext) -> i32 {
    begin_in_filesystem(Program::BtrfsSync, &context)
}

#[btf_tracepoint(function = "btrfs_sync_file_exit")]
fn btrfs_ends(_: BtfTracePointContext) -> i32 {
    end(Program::BtrfsSync)
}
