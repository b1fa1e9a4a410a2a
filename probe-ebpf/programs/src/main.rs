//! The tracepoint programs. Each reads what the kernel says of a request or bio and hands it to `ring` or `table`.
#![no_std]
#![no_main]
#![feature(core_intrinsics)]
#![allow(internal_features)]

mod atomics;
#[path = "../../src/counting.rs"]
mod counting;
mod dirtiers;
#[allow(dead_code)]
#[path = "../../src/files.rs"]
mod files;
mod finished;
mod in_flight;
mod kernel;
#[allow(dead_code)]
#[path = "../../src/layout.rs"]
mod layout;
mod memory;
mod names;
mod owner;
#[allow(dead_code)]
#[path = "../../src/pace.rs"]
mod pace;
mod processes;
mod recent;
#[allow(dead_code)]
#[path = "../../src/record.rs"]
mod record;
mod ring;
#[allow(dead_code)]
#[path = "../../../model/src/scales.rs"]
mod scales;
mod sleepers;
mod slots;
mod snoop;
#[allow(dead_code)]
#[path = "../../src/snoop.rs"]
mod snoop_layout;
mod subject;

mod syncs;
mod table;
#[path = "../../../model/src/vote.rs"]
mod vote;
#[allow(dead_code)]
#[path = "../../src/waits.rs"]
mod waits;

use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use aya_log_ebpf::debug;

use counting::{Shard, Transfer, UNKNOWN};
use in_flight::{Bucket, Place};
use kernel::{Bio, Request, now};
use layout::in_flight::Entry;
use layout::{config, event};
use pace::Weight;
use record::{Access, Operation};
use ring::Ring;
use slots::Slot;
use table::{Program, each_view};

#[btf_tracepoint(function = "block_rq_issue")]
fn rq_issue(context: BtfTracePointContext) -> i32 {
    // Reading the clock waits for all earlier loads. With it first, the cache misses of the rest overlap.
    let now = now();
    let request = Request::from_argument(&context, 0);
    let key = request.key();
    let end = request.end_sector();
    // The kernel's count of requests in flight, which user space relies on, leaves these out.
    let is_owed = !matches!(request.operation(), Operation::Flush | Operation::Passthrough);
    let disk = if is_owed { request.disk() } else { 0 };
    let Some((place, earlier)) = Bucket::of(key).and_then(Bucket::claim) else {
        debug!(&context, "no room to time a request that ends at sector {}", end);
        return 0;
    };
    // After a requeue the entry is still this request's, and keeps the bytes already done.
    let is_requeued = earlier.sector == end && earlier.disk == 0;
    let bytes = if is_requeued { earlier.bytes } else { 0 };
    place.set(Entry {
        started: now,
        sector: end,
        bytes,
        cgroup: request.cgroup() as u32,
        disk,
    });
    count_unfinished(&context, earlier.disk);
    0
}

/// The memory of a request or bio is in use again, though its last use was never seen to end.
#[inline(always)]
fn count_unfinished(context: &BtfTracePointContext, disk: u64) {
    if disk != 0 {
        debug!(context, "disk {} never reported a completion", disk);
        each_view(disk, |view| view.add_event(event::LOST, 1));
    }
}

/// A request that the driver hands back may be merged into another, and so never complete.
#[btf_tracepoint(function = "block_rq_requeue")]
fn rq_requeue(context: BtfTracePointContext) -> i32 {
    let key = Request::from_argument(&context, 0).key();
    if let Some(place) = Bucket::of(key).and_then(Bucket::find) {
        place.set(Entry { disk: 0, ..place.get() });
    }
    0
}

#[btf_tracepoint(function = "block_rq_complete")]
fn rq_complete(context: BtfTracePointContext) -> i32 {
    let now = now();
    let request = Request::from_argument(&context, 0);
    let status = context.arg::<u8>(1);
    let piece = context.arg::<u32>(2);
    let key = request.key();
    let left = request.bytes_left();
    let end = request.end_sector();
    let disk = request.disk();
    let cgroup = request.cgroup();
    let Some(bucket) = Bucket::of(key) else {
        return 0;
    };

    if piece < left {
        // The request counts once, with its last piece. Until then its entry carries the bytes.
        match bucket.claim() {
            Some((place, entry)) if entry.sector == end => {
                place.set(Entry { bytes: entry.bytes + piece, ..entry })
            }
            Some((place, entry)) => {
                place.set(Entry { sector: end, bytes: piece, started: 0, ..entry })
            }
            None => each_view(disk, |view| view.add_event(event::LOST, 1)),
        }
        if status != 0 && piece != 0 {
            each_view(disk, |view| view.add_event(event::ERRORS, 1));
        }
        return 0;
    }

    // An entry for another position was left by an earlier use of the same request. Only an append to a zone
    // learns its position as it completes.
    let mut entry = bucket.find().map_or(Entry::BLANK, Place::take);
    if entry.sector != end && !request.is_zone_append() {
        count_unfinished(&context, entry.disk);
        entry = Entry::BLANK;
    }
    let done = u64::from(entry.bytes);
    let operation = match request.operation() {
        Operation::Read | Operation::Write | Operation::Discard | Operation::Other
            if left == 0 && request.had_data() =>
        {
            // The second completion of a write with a preflush or FUA.
            return 0;
        }
        Operation::Write if left == 0 => Operation::EmptyWrite,
        Operation::Passthrough => return 0,
        operation => operation,
    };
    let created = request.created();
    let issued = entry.started;
    let timed = issued != 0 && issued >= created;
    let transfer = Transfer {
        // A flush has all ones for its position.
        sector: if operation == Operation::Flush {
            0
        } else {
            request.sector() - (done >> 9)
        },
        bytes: done + u64::from(left),
        latency: if timed {
            now.saturating_sub(issued)
        } else {
            UNKNOWN
        },
        queued: if timed && created != 0 {
            issued - created
        } else {
            UNKNOWN
        },
        cgroup,
    };
    let mut access = Access {
        disk,
        owner: files::owner::NOT_SOUGHT,
        transfer,
        operation,
        status,
        hints: request.hints(),
        carries_flush: false,
        weight: Weight::ONE,
    };
    if let Some(slot) = Slot::of(disk) {
        access.weight = slot.weigh(&access);
    }
    let first = request.first_bio();
    let is_merged =
        access.weight != Weight::PASSED_OVER && first.is_some_and(|first| first.bytes() < left);
    finished::deliver(Program::RequestComplete, access, first, is_merged, now);
    0
}

#[btf_tracepoint(function = "block_bio_queue")]
fn bio_queue(context: BtfTracePointContext) -> i32 {
    let bio = Bio::from_argument(&context, 0);
    let disk = bio.disk();
    // Every bio on the host comes here, and a look at the ring is quicker than the search for a table.
    if Ring::of_finished(Program::BioComplete as u64).is_none_or(|ring| ring.ignores(disk)) {
        return 0;
    }
    let flags = table::flags(disk);
    if flags & config::TAKES_BIOS == 0 {
        return 0;
    }
    let key = bio.key();
    if flags & config::NO_COMPLETIONS == 0
        && let Some((place, earlier)) = Bucket::of(key).and_then(Bucket::claim)
    {
        place.set(Entry {
            started: now(),
            sector: bio.sector(),
            bytes: bio.bytes() | (u32::from(bio.asks_for_flush()) * Entry::CARRIES_FLUSH),
            cgroup: bio.cgroup() as u32,
            disk,
        });
        count_unfinished(&context, earlier.disk);
        return 0;
    }
    // By its completion a bio has forgotten its position, so one that cannot be remembered counts now.
    let entry = Entry {
        sector: bio.sector(),
        bytes: bio.bytes(),
        disk,
        ..Entry::BLANK
    };
    // A bio is never submitted from an interrupt.
    table::count(Program::BioQueue, 0, &access_of(bio, entry, UNKNOWN));
    0
}

#[btf_tracepoint(function = "block_bio_complete")]
fn bio_complete(context: BtfTracePointContext) -> i32 {
    let bio = Bio::from_argument(&context, 1);
    let key = bio.key();
    // Without an entry this is a piece that a driver split off, or a bio of an unwatched device.
    if let Some(entry) = Bucket::of(key).and_then(Bucket::find).map(Place::take) {
        let now = now();
        let mut access = access_of(bio, entry, now.saturating_sub(entry.started));
        if let Some(slot) = Slot::of(access.disk) {
            access.weight = slot.weigh(&access);
        }
        finished::deliver(Program::BioComplete, access, Some(bio), false, now);
    }
    0
}

/// A bio, at the place where it was queued.
#[inline(always)]
fn access_of(bio: Bio, queued_as: Entry, latency: u64) -> Access {
    let bytes = queued_as.bytes & !Entry::CARRIES_FLUSH;
    let operation = match bio.operation() {
        Operation::Write if bytes == 0 => Operation::FlushBio,
        operation => operation,
    };
    let transfer = Transfer {
        sector: queued_as.sector,
        bytes: bytes.into(),
        latency,
        queued: UNKNOWN,
        cgroup: bio.cgroup(),
    };
    Access {
        disk: queued_as.disk,
        owner: files::owner::NOT_SOUGHT,
        transfer,
        operation,
        status: bio.status(),
        hints: bio.hints(),
        carries_flush: bytes != 0 && queued_as.bytes & Entry::CARRIES_FLUSH != 0,
        weight: Weight::ONE,
    }
}

#[btf_tracepoint(function = "block_bio_queue")]
fn bio_submitter(context: BtfTracePointContext) -> i32 {
    let bio = Bio::from_argument(&context, 0);
    if snoop::is_on() {
        snoop::note_submitter(bio);
    } else {
        processes::count(bio);
    }
    0
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses this loop, so a program that could panic never loads.
    loop {}
}

// The kernel lets only GPL-compatible programs read its structures.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
