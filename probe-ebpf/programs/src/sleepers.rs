//! The task iterator, which user space runs some times a second to see who waits.
//!
//! Only a task that may be waiting for storage has its stack unwound. The kernel itself names the functions on
//! it, so that user space needs no access to the kernel's symbols.

use core::ffi::c_void;

use aya_ebpf::btf_maps::{Array, HashMap};
use aya_ebpf::helpers::generated::{
    bpf_get_task_stack, bpf_seq_printf, bpf_seq_write, bpf_task_pt_regs,
};
use aya_ebpf::macros::btf_map;

use crate::files::Fact::*;
use crate::memory::{Memory, as_number, read};
use crate::subject::{
    CONTROL, IO_WORKER, KERNEL_THREAD, SUBJECTS, current_task, describe_subject, stored_inode,
};
use crate::syncs::inode_in_sync;
use crate::table::Program;
use crate::waits::{MOST_CALLS, MOST_FRAMES, Sleep, Subject, call, control};

/// The bits of a task's state.
const INTERRUPTIBLE: u32 = 1;
const UNINTERRUPTIBLE: u32 = 2;
const IDLE: u32 = 0x400;

const MOST_FILESYSTEMS: u32 = 1024;
const MOST_LOCKS: u32 = 16;
/// The stages in which a filesystem is frozen.
const FROZEN: core::ops::RangeInclusive<u16> = 1..=4;
/// The owner of a lock has flags in its lowest bits, and this one says that readers share it.
const OWNER_FLAGS: u64 = 7;
const SHARED: u64 = 1;

#[repr(C)]
struct Sample {
    sleep: Sleep,
    frames: [u64; MOST_FRAMES],
}

/// Only one thread runs the iterator.
#[btf_map]
static SAMPLE: Array<Sample, 1> = Array::new();

/// The sort of each system call. User space fills it, since the numbers depend on the architecture.
#[btf_map]
static CALLS: Array<u32, MOST_CALLS> = Array::new();

/// The addresses whose names user space has. The loader sets the length.
#[btf_map]
static NAMED: HashMap<u64, u8, 1> = HashMap::new();

/// The kernel's `bpf_iter__task`.
#[repr(C)]
pub struct Visit {
    /// Its first field is the output.
    meta: *const *mut c_void,
    task: *mut c_void,
}

/// # Safety
///
/// Only the kernel calls it.
#[unsafe(no_mangle)]
#[unsafe(link_section = "iter/task")]
pub unsafe extern "C" fn sample_task(visit: *const Visit) -> i32 {
    // SAFETY: the verifier checks each load against BTF, and each size against its map's value.
    unsafe {
        let task = (*visit).task;
        if task.is_null()
            || examine_task(as_number(task), as_number(bpf_task_pt_regs(task.cast()) as *const u8))
                == 0
        {
            return 0;
        }
        let (Some(sample), Some(subject)) =
            (SAMPLE.get_ptr_mut(0), SUBJECTS.get_ptr(Program::SampleTask as u32))
        else {
            return 0;
        };
        let frames = &raw mut (*sample).frames;
        bpf_get_task_stack(task.cast(), frames.cast(), size_of::<[u64; MOST_FRAMES]>() as u32, 0);
        let output = (*visit).meta.read();
        let format = *b"%ps\n\0\0\0\0";
        for position in 0..MOST_FRAMES {
            let frame = frames.cast::<u64>().add(position);
            let address = &*frame;
            if *address == 0 {
                break;
            }
            if NAMED.get_ptr(address).is_none() {
                bpf_seq_write(output.cast(), frame.cast(), 8);
                bpf_seq_printf(output.cast(), format.as_ptr().cast(), 5, frame.cast(), 8);
            }
        }
        bpf_seq_write(output.cast(), subject.cast(), size_of::<Subject>() as u32);
        bpf_seq_write(output.cast(), sample.cast(), size_of::<Sample>() as u32);
    }
    0
}

/// Returns one, and describes the task, if it may be waiting for storage.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn examine_task(task: u64, registers: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let state: u32 = memory.field(task, TaskState);
    let flags: u32 = memory.field(task, TaskFlags);
    if state & (INTERRUPTIBLE | UNINTERRUPTIBLE) == 0
        || state & IDLE != 0
        || flags & KERNEL_THREAD != 0
    {
        return 0;
    }
    // A worker of io_uring has made no call, though its registers look like that.
    let sort = match CALLS.get(memory.field(registers, CallNumber)) {
        Some(&sort) if flags & IO_WORKER == 0 => sort,
        _ => call::OTHER,
    };
    let inode = match sort {
        call::ON_A_DESCRIPTOR => {
            stored_inode(task, memory.field::<u32>(registers, CallArgument).into())
        }
        call::ON_THE_SECOND_DESCRIPTOR => {
            stored_inode(task, memory.field::<u32>(registers, SecondRegister).into())
        }
        call::ON_A_MAPPING => inode_in_sync(memory.field(task, TaskThread)),
        call::ON_A_PATH => {
            memory.pointer(memory.pointer(memory.pointer(task, TaskWalk), WalkEntry), EntryInode)
        }
        _ => 0,
    };
    // Locks of files and FUSE are waited for interruptibly, like everything that an idle task waits for.
    if state & UNINTERRUPTIBLE == 0 && inode == 0 && sort != call::ON_A_PATH {
        return 0;
    }
    describe_subject(task, inode, age_of_sleep(task), Program::SampleTask as u64)
        & describe_sleep(task, inode)
}

/// The scheduler knows since when, also for a sleep that began before blkheat did. Each CPU has a clock of
/// its own for that, which stands still while it is idle.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn age_of_sleep(task: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let its_cpu = memory.optional(memory.optional(task, TaskQueue), QueueCpu);
    let this_cpu = memory.optional(memory.optional(current_task(), TaskQueue), QueueCpu);
    let last_ran = memory.optional(task, TaskLastRan);
    let its_clock = memory.optional(its_cpu, CpuClock);
    if last_ran == 0 || its_clock == 0 {
        return 0;
    }
    let idle = memory.optional(this_cpu, CpuClock).saturating_sub(its_clock);
    memory
        .optional(its_cpu, CpuTaskClock)
        .saturating_add(idle)
        .saturating_sub(last_ran)
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn describe_sleep(task: u64, inode: u64) -> u64 {
    let (Some(memory), Some(sample)) = (Memory::get(), SAMPLE.get_ptr_mut(0)) else {
        return 0;
    };
    // SAFETY: only this program uses the sample.
    let sleep = unsafe { &mut (*sample).sleep };
    sleep.thread = memory.field::<u32>(task, TaskThread).into();
    sleep.sleeps = memory.field(task, TaskSleeps);
    sleep.is_interruptible = (memory.field::<u32>(task, TaskState) & INTERRUPTIBLE).into();
    let owner = memory.optional(inode, InodeLockOwner);
    sleep.inode_lock_holder = 0;
    if owner & SHARED == 0 && owner & !OWNER_FLAGS != task {
        sleep.inode_lock_holder = memory.field::<u32>(owner & !OWNER_FLAGS, TaskProcess).into();
    }
    let locks = memory.optional(inode, InodeLocks);
    sleep.file_lock_holder = 0;
    if locks != 0 {
        sleep.file_lock_holder = match holder_among(locks.wrapping_add(memory.fact(WholeFileLocks)))
        {
            0 => holder_among(locks.wrapping_add(memory.fact(RangeLocks))),
            holder => holder,
        };
    }
    sleep.frozen = if_frozen(memory.pointer(inode, InodeFilesystem));
    if sleep.frozen == 0 && CONTROL.get(control::SEEKS_FROZEN) == Some(&1) {
        let root = memory.pointer(memory.pointer(task, TaskFolders), RootEntry);
        sleep.frozen = find_frozen(memory.pointer(root, EntryFilesystem));
    }
    1
}

/// The process of the first lock in a list that somebody waits for.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn holder_among(list: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let mut link: u64 = read(list);
    for _ in 0..MOST_LOCKS {
        if link == list {
            break;
        }
        let lock = memory.container(link, LockList);
        if memory.optional(lock, LockWaiters) != lock.wrapping_add(memory.fact(LockWaiters)) {
            return memory.field::<u32>(lock, LockProcess).into();
        }
        link = read(link);
    }
    0
}

/// The device number of a filesystem, if it is one and is frozen.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn if_frozen(filesystem: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    if FROZEN.contains(&memory.field(filesystem, FilesystemFrozen))
        && memory.pointer(memory.pointer(filesystem, FilesystemRoot), EntryFilesystem) == filesystem
    {
        return memory.field::<u32>(filesystem, FilesystemDevice).into();
    }
    0
}

/// All filesystems are in one ring, whose head is none.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_frozen(first: u64) -> u64 {
    let mut filesystem = first;
    for _ in 0..MOST_FILESYSTEMS {
        let frozen = if_frozen(filesystem);
        filesystem = next_filesystem(filesystem);
        if frozen != 0 || filesystem == first {
            return frozen;
        }
    }
    0
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn next_filesystem(filesystem: u64) -> u64 {
    Memory::get().map_or(0, |memory| {
        memory.container(memory.pointer(filesystem, FilesystemList), FilesystemList)
    })
}
