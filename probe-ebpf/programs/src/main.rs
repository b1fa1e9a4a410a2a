//! The tracepoint programs. Each reads what the kernel says of a request or bio and hands it to `ring` or `table`.
#![no_std]
#![no_main]
#![feature(core_intrinsics)]
#![allow(internal_features)]

#[path = "../../src/counting.rs"]
mod counting;
mod in_flight;
mod kernel;
#[allow(dead_code)]
#[path = "../../src/layout.rs"]
mod layout;
mod processes;
#[allow(dead_code)]
#[path = "../../src/record.rs"]
mod record;
mod ring;
mod table;

use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext;
use aya_log_ebpf::debug;

use counting::{Shard, Transfer, UNKNOWN};
use in_flight::Bucket;
use kernel::{Bio, Operation, Request, now};
use layout::{config, event};
use record::Access;
use ring::Ring;
use table::{Completion, Program, each_view};

#[btf_tracepoint(function = "block_rq_issue")]
fn rq_issue(context: BtfTracePointContext) -> i32 {
    // Reading the clock waits for all earlier loads. With it first, the cache misses of the rest overlap.
    let (now, request) = (now(), Request::from_argument(&context, 0));
    let (key, end) = (request.key(), request.end_sector());
    // The kernel's count of requests in flight, which user space relies on, leaves these out.
    let is_owed = !matches!(request.operation(), Operation::Flush | Operation::Passthrough);
    let disk = if is_owed { request.disk() } else { 0 };
    let Some(entry) = Bucket::of(key).and_then(|bucket| bucket.claim(key)) else {
        debug!(&context, "no room to time a request that ends at sector {}", end);
        return 0;
    };
    let unfinished = entry.disk;
    // After a requeue the entry is still this request's, and keeps the bytes already done.
    if entry.sector != end || unfinished != 0 {
        entry.sector = end;
        entry.bytes = 0;
    }
    (entry.started, entry.disk) = (now, disk as u32);
    count_unfinished(&context, unfinished);
    0
}

/// The memory of a request or bio is in use again, though its last use was never seen to end.
#[inline(always)]
fn count_unfinished(context: &BtfTracePointContext, disk: u32) {
    if disk != 0 {
        debug!(context, "disk {} never reported a completion", disk);
        each_view(disk.into(), |view| view.add_event(event::LOST, 1));
    }
}

/// A request that the driver hands back may be merged into another, and so never complete.
#[btf_tracepoint(function = "block_rq_requeue")]
fn rq_requeue(context: BtfTracePointContext) -> i32 {
    let key = Request::from_argument(&context, 0).key();
    if let Some(entry) = Bucket::of(key).and_then(|bucket| bucket.get(key)) {
        entry.disk = 0;
    }
    0
}

#[btf_tracepoint(function = "block_rq_complete")]
fn rq_complete(context: BtfTracePointContext) -> i32 {
    let (now, request) = (now(), Request::from_argument(&context, 0));
    let failed = context.arg::<u8>(1) != 0;
    let piece = context.arg::<u32>(2);
    let (key, left, end) = (request.key(), request.bytes_left(), request.end_sector());
    let (disk, cgroup) = (request.disk(), request.cgroup());
    let Some(bucket) = Bucket::of(key) else { return 0 };

    if piece < left {
        // The request counts once, with its last piece. Until then its entry carries the bytes.
        match bucket.claim(key) {
            Some(entry) if entry.sector == end => entry.bytes += piece,
            Some(entry) => (entry.sector, entry.bytes, entry.started) = (end, piece, 0),
            None => each_view(disk, |view| view.add_event(event::LOST, 1)),
        }
        if failed && piece != 0 {
            each_view(disk, |view| view.add_event(event::ERRORS, 1));
        }
        return 0;
    }

    // An entry for another position was left by an earlier use of the same request.
    let (issued, done) = match bucket.take(key) {
        Some(entry) if entry.sector == end => (entry.started, u64::from(entry.bytes)),
        _ => (0, 0),
    };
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
    let timed = issued != 0 && issued >= created;
    let transfer = Transfer {
        sector: request.sector() - (done >> 9),
        bytes: done + u64::from(left),
        latency: if timed { now.saturating_sub(issued) } else { UNKNOWN },
        queued: if timed && created != 0 { issued - created } else { UNKNOWN },
        cgroup,
    };
    let is_plain = !failed && matches!(operation, Operation::Read | Operation::Write);
    let direction = (operation == Operation::Write).into();
    let is_settled = |ring: Ring| ring.ignores(disk) || ring.append(&Access { disk, direction, transfer });
    if !(is_plain && Ring::of_finished().is_some_and(is_settled)) {
        table::count(Program::RequestComplete, disk, Completion { operation, failed, transfer });
    }
    0
}

#[btf_tracepoint(function = "block_bio_queue")]
fn bio_queue(context: BtfTracePointContext) -> i32 {
    let bio = Bio::from_argument(&context, 0);
    let disk = bio.disk();
    let flags = table::flags(disk);
    if flags & config::TAKES_BIOS == 0 {
        return 0;
    }
    let key = bio.key();
    if flags & config::NO_COMPLETIONS == 0
        && let Some(entry) = Bucket::of(key).and_then(|bucket| bucket.claim(key))
    {
        let unfinished = entry.disk;
        (entry.sector, entry.bytes, entry.disk) = (bio.sector(), bio.bytes(), disk as u32);
        entry.started = now();
        count_unfinished(&context, unfinished);
        return 0;
    }
    // By its completion a bio has forgotten its position, so one that cannot be remembered counts now.
    count_bio(Program::BioQueue, bio, disk, bio.sector(), bio.bytes(), UNKNOWN);
    0
}

#[btf_tracepoint(function = "block_bio_complete")]
fn bio_complete(context: BtfTracePointContext) -> i32 {
    let bio = Bio::from_argument(&context, 1);
    let key = bio.key();
    // Without an entry this is a piece that a driver split off, or a bio of an unwatched device.
    if let Some(entry) = Bucket::of(key).and_then(|bucket| bucket.take(key)) {
        count_bio(
            Program::BioComplete,
            bio,
            entry.disk.into(),
            entry.sector,
            entry.bytes,
            now().saturating_sub(entry.started),
        );
    }
    0
}

#[inline(always)]
fn count_bio(program: Program, bio: Bio, disk: u64, sector: u64, bytes: u32, latency: u64) {
    let operation = match bio.operation() {
        Operation::Write if bytes == 0 => Operation::FlushBio,
        operation => operation,
    };
    let transfer = Transfer { sector, bytes: bytes.into(), latency, queued: UNKNOWN, cgroup: bio.cgroup() };
    table::count(program, disk, Completion { operation, failed: bio.failed(), transfer });
}

#[btf_tracepoint(function = "block_bio_queue")]
fn bio_submitter(context: BtfTracePointContext) -> i32 {
    processes::count(Bio::from_argument(&context, 0));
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
