//! Hands single requests to user space, narrowed here so that the others cost next to nothing.

use aya_ebpf::Global;
use aya_ebpf::bindings::BPF_RB_NO_WAKEUP;
use aya_ebpf::btf_maps::{Array, HashMap, LruHashMap, RingBuf};
use aya_ebpf::macros::btf_map;

use crate::atomics::add;
use crate::counting::UNKNOWN;
use crate::kernel::{Bio, current_process, now};
use crate::record::{Access, Operation, Record};
use crate::snoop_layout::{Snooped, filter};

#[unsafe(no_mangle)]
static SNOOP_FILTER: Global<[u64; filter::WORDS]> = Global::new([0; filter::WORDS]);

// The loader sets the lengths of these.
#[btf_map]
static SNOOPED: RingBuf<Snooped, 4096> = RingBuf::new();
/// The first wanted sector of each watched disk, and the one after the last.
#[btf_map]
static SNOOPED_SECTORS: HashMap<u64, [u64; 2], 1> = HashMap::new();
#[btf_map]
static SNOOPED_CGROUPS: HashMap<u32, u32, 1> = HashMap::new();
/// By disk and sector. Those of bios that are merged into others stay until they are pushed out.
#[btf_map]
static SUBMITTERS: LruHashMap<[u64; 2], Record, 1> = LruHashMap::new();
#[btf_map]
static SNOOP_DROPS: Array<u64, 1> = Array::new();

#[inline(always)]
pub fn is_on() -> bool {
    SNOOP_FILTER.load()[filter::OPERATIONS] != 0
}

#[inline(always)]
fn is_in_range(disk: u64, sector: u64, bytes: u64) -> bool {
    // SAFETY: the pointer is to a map's value, which is copied at once.
    let range = SNOOPED_SECTORS.get_ptr(disk).map(|range| unsafe { range.read() });
    // A flush has no position, so it concerns every range.
    range.is_some_and(|[first, end]| bytes == 0 || sector < end && sector + (bytes >> 9) > first)
}

#[inline(always)]
pub fn wants(access: &Access) -> bool {
    let wanted = SNOOP_FILTER.load();
    let transfer = &access.transfer;
    let least = wanted[filter::LEAST_LATENCY_NS];
    wanted[filter::OPERATIONS] >> access.operation as u64 & 1 != 0
        && (least == 0 || transfer.latency != UNKNOWN && transfer.latency >= least)
        && is_in_range(access.disk, transfer.sector, transfer.bytes)
        && (wanted[filter::BY_CGROUP] == 0
            || SNOOPED_CGROUPS.get_ptr(transfer.cgroup as u32).is_some())
}

/// By a request's completion its process has long left the CPU, so it is noted when it submits.
#[inline(always)]
pub fn note_submitter(bio: Bio) {
    let place = [bio.disk(), bio.sector()];
    if bio.bytes() != 0 && is_in_range(place[0], place[1], bio.bytes().into()) {
        let _ = SUBMITTERS.insert(place, current_process().pack(), 0);
    }
}

#[inline(always)]
pub fn send(access: &Access) {
    match access.pack() {
        Some([whose, place, load, times]) => _ = send_record(whose, place, load, times),
        None => count_drop(),
    }
}

/// This has a frame of its own, since the programs' deepest calls leave no room on the stack for it.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn send_record(whose: u64, place: u64, load: u64, times: u64) -> u64 {
    let access = [whose, place, load, times];
    let Access { disk, transfer, operation, .. } = Access::unpack(access);
    let start = [disk, transfer.sector];
    let noted = SUBMITTERS.get_ptr(start).filter(|_| operation != Operation::Flush);
    // SAFETY: the pointer is to a map's value, which is copied at once.
    let submitter = noted.map_or([0; 4], |record| unsafe { record.read() });
    let _ = SUBMITTERS.remove(start);
    let sent =
        SNOOPED.output(Snooped { access, submitter, completed_ns: now() }, BPF_RB_NO_WAKEUP.into());
    if sent.is_err() {
        count_drop();
    }
    sent.is_ok().into()
}

#[inline(always)]
fn count_drop() {
    if let Some(drops) = SNOOP_DROPS.get_ptr_mut(0) {
        // SAFETY: the pointer is to a map's value.
        unsafe { add(drops, 1) };
    }
}
