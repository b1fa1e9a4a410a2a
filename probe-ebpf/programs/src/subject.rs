//! Describes a task and the file that it works on, for waits and syncs alike.

use aya_ebpf::btf_maps::{Array, PerCpuArray};
use aya_ebpf::helpers::generated::bpf_get_current_task;
use aya_ebpf::macros::btf_map;

use crate::files::Fact::*;
use crate::kernel::now;
use crate::memory::{Memory, read};
use crate::names::{names_files, number_of_file};
use crate::table::PROGRAMS;
use crate::waits::{Subject, control};

/// Flags of a task.
pub const KERNEL_THREAD: u32 = 0x0020_0000;
pub const IO_WORKER: u32 = 0x10;

/// The kinds of file, in an inode's mode.
const KIND: u16 = 0o170_000;
const FOLDER: u16 = 0o040_000;
const BLOCK_DEVICE: u16 = 0o060_000;
const REGULAR: u16 = 0o100_000;

/// One for each program, since one may interrupt another.
#[btf_map]
pub static SUBJECTS: PerCpuArray<Subject, PROGRAMS> = PerCpuArray::new();

#[btf_map]
pub static CONTROL: Array<u64, { control::WORDS }> = Array::new();

#[inline(always)]
pub fn current_task() -> u64 {
    // SAFETY: the helper takes no arguments and may be called in any context.
    unsafe { bpf_get_current_task() }
}

#[inline(always)]
pub fn is_kernel_thread(memory: Memory, task: u64) -> bool {
    memory.field::<u32>(task, TaskFlags) & KERNEL_THREAD != 0
}

/// The inode behind one of a task's descriptors, unless that is a pipe, a socket, a terminal or the like.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn stored_inode(task: u64, descriptor: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let table = memory.pointer(memory.pointer(task, TaskFiles), FilesTable);
    if descriptor >= memory.field::<u32>(table, TableLength).into() {
        return 0;
    }
    let file = read(memory.pointer(table, TableFiles).wrapping_add(descriptor.wrapping_mul(8)));
    let inode = memory.pointer(file, FileInode);
    match memory.field::<u16>(inode, InodeMode) & KIND {
        REGULAR | FOLDER | BLOCK_DEVICE => inode,
        _ => 0,
    }
}

/// The cgroup that the task's requests would be credited to, under either version of cgroups.
#[inline(always)]
fn cgroup_of(memory: Memory, task: u64) -> u64 {
    if !memory.has(IoController) {
        return 0;
    }
    let controllers = memory.pointer(task, TaskCgroups).wrapping_add(memory.fact(SetControllers));
    let controller = read(controllers.wrapping_add(memory.fact(IoController) * 8));
    memory.field(memory.pointer(memory.pointer(controller, ControllerCgroup), CgroupNode), NodeId)
}

/// Fills in the program's subject. `inode` may be zero.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn describe_subject(task: u64, inode: u64, nanoseconds: u64, program: u64) -> u64 {
    let (Some(memory), Some(subject)) = (Memory::get(), SUBJECTS.get_ptr_mut(program as u32))
    else {
        return 0;
    };
    // SAFETY: the subject is this program's on this CPU.
    let subject = unsafe { &mut *subject };
    let leader = memory.pointer(task, TaskLeader);
    subject.nanoseconds = nanoseconds;
    subject.time = now();
    subject.pid = memory.field::<u32>(task, TaskProcess).into();
    subject.name_start = memory.field(leader, TaskName);
    subject.name_end = memory.field(leader.wrapping_add(8), TaskName);
    subject.cgroup = cgroup_of(memory, task);
    subject.filesystem = memory
        .field::<u32>(memory.pointer(inode, InodeFilesystem), FilesystemDevice)
        .into();
    subject.raw_device = 0;
    subject.owner = 0;
    if memory.field::<u16>(inode, InodeMode) & KIND == BLOCK_DEVICE {
        subject.raw_device = memory.field::<u32>(inode, InodeDevice).into();
    } else if inode != 0 && names_files() {
        subject.owner = number_of_file(inode, program);
    }
    1
}
