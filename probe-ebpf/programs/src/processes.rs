//! Tells which process each bio is for: the one that submits it, or for writeback the one that dirtied its file.

use aya_ebpf::btf_maps::HashMap;
use aya_ebpf::macros::btf_map;

use crate::atomics::add;
use crate::counting::{Shard, Transfer, UNKNOWN};
use crate::dirtiers::credit_writeback;
use crate::files::owner;
use crate::kernel::{Bio, current_process, now, opaque};
use crate::layout::{ProcessCounters, ProcessKey, event};
use crate::pace::Weight;
use crate::record::{Access, Operation, Submitter};
use crate::ring::Ring;
use crate::slots::Slot;
use crate::table::each_view;

const BPF_NOEXIST: u64 = 1;

/// For what the rings cannot take. The loader sets the length.
#[btf_map]
static PROCESSES: HashMap<ProcessKey, ProcessCounters, 1> = HashMap::new();

#[inline(always)]
pub fn count(bio: Bio) {
    let operation = bio.operation();
    let is_discard = operation == Operation::Discard;
    if !(operation.moves_data() || is_discard) || bio.bytes() == 0 {
        return;
    }
    let disk = bio.disk();
    let Some(ring) = Ring::of_submitted().filter(|ring| !ring.ignores(disk)) else {
        return;
    };
    let weight = match Slot::of(disk) {
        Some(slot) if !is_discard => {
            slot.pace(operation == Operation::Write).weigh(bio.bytes().into(), ring.draw())
        }
        _ => Weight::ONE,
    };
    if weight == Weight::PASSED_OVER {
        return;
    }
    let sector = bio.sector();
    // Discards are only counted, and one can be larger than a record holds.
    let bytes = if is_discard { 0 } else { bio.bytes().into() };
    let cgroup = bio.cgroup();
    let transfer = Transfer {
        sector,
        bytes,
        latency: UNKNOWN,
        queued: UNKNOWN,
        cgroup,
    };
    let mut access = Access {
        disk,
        owner: owner::NOT_SOUGHT,
        transfer,
        operation,
        status: 0,
        hints: 0,
        carries_flush: false,
        weight,
    };
    access.set_submitted(now());
    let mut submitter = current_process();
    if operation == Operation::Write
        && let Some(file) = credit_writeback(bio.address(), &mut submitter)
    {
        access.owner = file;
    }
    let is_taken = ring.announce(&submitter) && ring.append(&access);
    if !is_taken && !is_discard {
        count_in_map(&access, &submitter);
    }
}

#[inline(always)]
fn count_in_map(access: &Access, submitter: &Submitter) {
    each_view(access.disk, |view| {
        if !view.holds(access.transfer.sector) {
            return;
        }
        let key = submitter.key(view.key, access.transfer.cgroup);
        let mut counters = PROCESSES.get_ptr_mut(key);
        if counters.is_none() {
            // Another CPU may have won the race, or the map is full: the look-up tells which.
            let _ = PROCESSES.insert(key, [0; 4], BPF_NOEXIST);
            counters = PROCESSES.get_ptr_mut(key);
        }
        let Some(counters) = counters else {
            return view.add_event(event::UNNAMED_BIOS, 1);
        };
        let direction = opaque(access.direction().into()) as usize & 1;
        let weight = access.weight.get();
        // SAFETY: both words are within the map's value.
        unsafe {
            add(counters.cast::<u64>().add(direction), weight);
            add(counters.cast::<u64>().add(2 + direction), weight * access.transfer.bytes);
        }
    });
}
