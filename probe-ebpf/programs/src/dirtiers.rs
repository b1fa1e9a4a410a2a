//! Remembers which process last dirtied each file, so that its writeback is not taken for a kernel worker's.

use aya_ebpf::btf_maps::Array;
use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::macros::{btf_map, btf_tracepoint};
use aya_ebpf::programs::BtfTracePointContext;

use crate::files::DIRTIER_SLOTS;
use crate::files::Fact::{MappingHost, PageFlags, PageMapping, WritebackBit};
use crate::files::owner::UNKNOWN;
use crate::kernel::current_process;
use crate::memory::{Memory, as_number};
use crate::names::{mix, names_files, number_of_file};
use crate::owner::cached_folio;
use crate::record::Submitter;
use crate::subject::{current_task, is_kernel_thread};
use crate::table::Program;

#[repr(C)]
struct Dirtier {
    /// The file's pages.
    mapping: u64,
    process: Submitter,
}

/// Of two files that share a slot, the earlier stays with the worker. The loader sets the length.
#[btf_map]
static DIRTIERS: Array<Dirtier, 1> = Array::new();

#[inline(always)]
fn slot_of(mapping: u64) -> Option<&'static mut Dirtier> {
    // SAFETY: the slot is a map value. A race between CPUs can only mix up two writers' names for a moment.
    DIRTIERS
        .get_ptr_mut(mix(0, mapping) as u32 % DIRTIER_SLOTS)
        .map(|slot| unsafe { &mut *slot })
}

#[btf_tracepoint(function = "writeback_dirty_folio")]
fn page_dirtied(context: BtfTracePointContext) -> i32 {
    let mapping = as_number(context.arg::<*const u8>(1));
    let pid = (bpf_get_current_pid_tgid() >> 32) as u32;
    if let Some(slot) = slot_of(mapping)
        && (slot.mapping != mapping || slot.process.pid != pid)
        && Memory::get().is_some_and(|memory| !is_kernel_thread(memory, current_task()))
    {
        *slot = Dirtier { mapping, process: current_process() };
    }
    0
}

/// The mapping whose pages a bio writes back, or zero.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn written_back_by(bio: u64) -> u64 {
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let folio = cached_folio(bio);
    if memory.is_set(memory.field(folio, PageFlags), WritebackBit) {
        memory.pointer(folio, PageMapping)
    } else {
        0
    }
}

/// If the write is writeback with a known maker, this puts that in `submitter` and returns the file's number.
#[inline(always)]
pub fn credit_writeback(bio: *const u8, submitter: &mut Submitter) -> Option<u64> {
    let mapping = written_back_by(as_number(bio));
    let slot = slot_of(mapping)?;
    if mapping == 0 || slot.mapping != mapping {
        return None;
    }
    *submitter = slot.process;
    if !names_files() {
        return Some(UNKNOWN);
    }
    Some(number_of_file(
        Memory::get()?.pointer(mapping, MappingHost),
        Program::BioSubmitter as u64,
    ))
}
