//! Reads the probe's table of requests in flight: to see what waits, and what was never seen to end.
//!
//! The kernel may withhold a completion. The probe notices that when the request's memory is used again,
//! which leaves the last ones before a disk falls idle to be found here.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use blkheat_probe::layout::in_flight::{BUCKET_WORDS, ENTRY_WORDS, Entry, WAYS};
use rustix::time::{ClockId, clock_gettime};

use super::mapping::{Mapping, SharedLine};
use crate::host::Block;

pub(super) type InFlight = Mapping<[u64; BUCKET_WORDS]>;

/// Counts each such request once, provided that the kernel has none in flight on `disk`.
pub(super) fn unfinished(in_flight: &InFlight, disk: &Block, sequence: u64) -> u64 {
    // The clock comes first, so that a request issued meanwhile is not taken for an old one.
    let now = monotonic_ns();
    if disk.is_idle() {
        take_unfinished(in_flight.lines(), sequence, now)
    } else {
        0
    }
}

pub(super) fn monotonic_ns() -> u64 {
    let now = clock_gettime(ClockId::Monotonic);
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}

fn read_entry(words: &[AtomicU64; ENTRY_WORDS]) -> Entry {
    Entry::from_words(words.each_ref().map(|word| word.load(SeqCst)))
}

/// Each entry that is in use, with the words that hold it.
fn entries(lines: &[SharedLine]) -> impl Iterator<Item = (Entry, &[AtomicU64; ENTRY_WORDS])> {
    lines.as_flattened().chunks_exact(BUCKET_WORDS).flat_map(|bucket| {
        let (keys, entries) = bucket.split_at(WAYS);
        let in_use = keys
            .iter()
            .zip(entries.as_chunks::<ENTRY_WORDS>().0)
            .filter(|(key, _)| key.load(Relaxed) != 0);
        in_use.map(|(_, words)| (read_entry(words), words))
    })
}

fn take_unfinished(lines: &[SharedLine], sequence: u64, before: u64) -> u64 {
    let mut found = 0;
    for (_, words) in
        entries(lines).filter(|(entry, _)| entry.disk == sequence && entry.started < before)
    {
        // The key stays, since only the probe can free an entry without racing with itself.
        words[Entry::DISK_WORD].store(0, SeqCst);
        found += 1;
    }
    found
}

/// What is in flight on one device.
#[derive(Clone, Copy, Default)]
pub(super) struct Pending {
    pub requests: u64,
    pub oldest_ns: u64,
    /// That of the oldest.
    pub cgroup: u32,
}

/// The entries in flight at one moment.
pub(super) struct Snapshot {
    entries: Vec<Entry>,
    taken_ns: u64,
}

impl Snapshot {
    /// A place that has just been claimed still shows its last user's entry. Such an entry does not last, so
    /// only those count that are the same at a second look.
    pub fn of(in_flight: &InFlight) -> Self {
        let first: Vec<_> =
            entries(in_flight.lines()).filter(|(entry, _)| entry.disk != 0).collect();
        let taken_ns = monotonic_ns();
        let is_old = |entry: &Entry| taken_ns.saturating_sub(entry.started) > 100_000_000;
        let mut lasting = Vec::new();
        if first.iter().any(|(entry, _)| is_old(entry)) {
            std::thread::sleep(std::time::Duration::from_micros(200));
            lasting.extend(entries(in_flight.lines()).map(|(entry, _)| entry.started));
            lasting.sort_unstable();
        }
        let is_real = |entry: &Entry| {
            entry.started != 0 && (!is_old(entry) || lasting.binary_search(&entry.started).is_ok())
        };
        Self {
            entries: first.into_iter().map(|(entry, _)| entry).filter(is_real).collect(),
            taken_ns,
        }
    }

    pub fn pending(&self, is_there: impl Fn(&Entry) -> bool) -> Pending {
        let there = || self.entries.iter().filter(|entry| is_there(entry));
        let oldest = there().min_by_key(|entry| entry.started);
        Pending {
            requests: there().count() as u64,
            oldest_ns: oldest.map_or(0, |entry| self.taken_ns.saturating_sub(entry.started)),
            cgroup: oldest.map_or(0, |entry| entry.cgroup),
        }
    }
}
