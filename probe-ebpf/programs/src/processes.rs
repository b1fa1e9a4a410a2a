//! Counts bios by the process that submits them. This runs only under `--processes`.

use aya_ebpf::btf_maps::HashMap;
use aya_ebpf::helpers::{bpf_get_current_comm, bpf_get_current_pid_tgid};
use aya_ebpf::macros::btf_map;

use crate::counting::Shard;
use crate::kernel::{Bio, Operation, opaque};
use crate::layout::{ProcessCounters, ProcessKey, event};
use crate::table::{add, each_view};

const BPF_NOEXIST: u64 = 1;

/// The loader sets the length.
#[btf_map]
static PROCESSES: HashMap<ProcessKey, ProcessCounters, 1> = HashMap::new();

#[inline(always)]
pub fn count(bio: Bio) {
    let direction = match bio.operation() {
        Operation::Read => 0,
        Operation::Write if bio.bytes() != 0 => 1,
        _ => return,
    };
    each_view(bio.disk(), |view| {
        if !view.holds(bio.sector()) {
            return;
        }
        let key = [view.key, bio.cgroup(), bpf_get_current_pid_tgid() >> 32];
        let mut counters = PROCESSES.get_ptr_mut(key);
        if counters.is_none() {
            let name = u128::from_ne_bytes(bpf_get_current_comm().unwrap_or_default());
            // Another CPU may have won the race, or the map is full: the look-up tells which.
            let _ = PROCESSES.insert(key, [0, 0, 0, 0, name as u64, (name >> 64) as u64], BPF_NOEXIST);
            counters = PROCESSES.get_ptr_mut(key);
        }
        let Some(counters) = counters else {
            return view.add_event(event::UNNAMED_BIOS, 1);
        };
        let direction = opaque(direction) as usize & 1;
        // SAFETY: both words are within the map's value.
        unsafe {
            add(counters.cast::<u64>().add(direction), 1);
            add(counters.cast::<u64>().add(2 + direction), bio.bytes().into());
        }
    });
}
