//! Hands a finished request or bio to user space, with its file. What a ring cannot take is counted here.

use crate::files::Fact::{BioBytes, BioNext};
use crate::files::owner;
use crate::kernel::Bio;
use crate::memory::{Memory, is_kernel_address};
use crate::names::{names_files, number_of_file};
use crate::owner::find_in_any_layer;
use crate::pace::Weight;
use crate::recent::{recent_owner, remember_owner};
use crate::record::{Access, Clock, Share};
use crate::ring::Ring;
use crate::snoop;
use crate::table::{self, Program};

/// The bytes of any further bios in one request stay with its first file.
const MOST_MERGED: u64 = 1024;

/// `first` is the first bio, and with `is_merged` others follow it.
#[inline(always)]
pub fn deliver(program: Program, access: Access, first: Option<Bio>, is_merged: bool, now: u64) {
    let Some(ring) = Ring::of_finished(program as u64).filter(|ring| !ring.ignores(access.disk))
    else {
        return;
    };
    if snoop::is_on() && !snoop::wants(&access) {
        return;
    }
    ring.count_run(1);
    send_clock(program as u64, access.weight.0.into(), now);
    hand_over(&ring, program, access, first, is_merged, now);
    ring.count_run(-1);
}

/// A run that has interrupted another leaves the ring and the drafts of names to that one. It counts in the
/// tables, whose counters are atomic, and without a file.
#[inline(always)]
fn hand_over(
    ring: &Ring,
    program: Program,
    mut access: Access,
    first: Option<Bio>,
    is_merged: bool,
    now: u64,
) {
    let mut bio = 0;
    if names_files() && access.weight != Weight::PASSED_OVER && access.operation.moves_data() {
        // Without room for the shares of the other files, the first would get their bytes.
        let has_room = ring.depth() == 0 && (!is_merged || ring.room() > MOST_MERGED);
        access.owner = owner::UNKNOWN;
        if let Some(first) = first.filter(|_| has_room) {
            bio = ring.as_number(first.address());
            let private = ring.as_number(first.private());
            let page = ring.as_number(first.first_page());
            let padding_and_flags = u64::from(first.padding()) << 32 | u64::from(first.flags());
            access.owner = match recent_owner(bio, private, page, padding_and_flags, now) {
                0 => owner_of_bio(bio, program as u64, Some(now)),
                recent => recent,
            };
        }
    }
    if snoop::is_on() {
        return snoop::send(&access);
    }
    let packed = access.pack().filter(|&record| ring.depth() == 0 && ring.push(record));
    if packed.is_none() || !access.is_plain() {
        table::count(program, ring.depth(), &access);
    }

    if let Some([whose, place, ..]) = packed
        && is_merged
        && bio != 0
    {
        send_shares(bio, whose, place, access.transfer.cgroup);
    }
}

/// Its branches are in a function of their own, since each one in its caller would double the verifier's work there.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn send_clock(program: u64, weight: u64, now: u64) -> u64 {
    let is_examined = weight != u64::from(Weight::PASSED_OVER.0);
    let ring = Ring::of_finished(program).filter(|ring| ring.depth() == 0);
    (is_examined && ring.is_some_and(|ring| ring.push(Clock::pack(now)))).into()
}

/// Only requests are merged, so this always runs in their program.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn send_shares(mut bio: u64, whose: u64, place: u64, cgroup: u64) -> u64 {
    for _ in 0..MOST_MERGED {
        bio = send_next_share(bio, whose, place, cgroup);
        if bio == 0 {
            break;
        }
    }
    bio
}

/// Sends the share of the bio after `previous` if it is another file's, and returns that bio.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn send_next_share(previous: u64, whose: u64, place: u64, cgroup: u64) -> u64 {
    let program = Program::RequestComplete as u64;
    let Some(memory) = Memory::get() else {
        return 0;
    };
    let bio = memory.pointer(previous, BioNext);
    if bio == 0 {
        return 0;
    }
    let owner = owner_of_bio(bio, program, None);
    if owner != Share::first_owner(whose)
        && let Some(ring) = Ring::of_finished(program)
    {
        ring.push(Share::pack(whose, place, owner, memory.field(bio, BioBytes), cgroup as u32));
    }
    bio
}

/// The number of a bio's owner. `program` is the caller's, for its scratch space. With the time, it is remembered.
///
/// All frames of a chain of calls share 512 bytes of stack, so this has none of its own.
#[inline(always)]
fn owner_of_bio(bio: u64, program: u64, now: Option<u64>) -> u64 {
    let found = find_in_any_layer(bio);
    if !is_kernel_address(found) {
        return found.max(owner::UNKNOWN);
    }
    let owner = number_of_file(found, program);
    if let Some(now) = now
        && owner != owner::UNKNOWN
    {
        remember_owner(found, owner, now);
    }
    owner
}
