//! Finds requests that were issued, and whose completion the kernel did not show to the probe.
//!
//! The probe notices one when its memory is used again. That leaves the last ones before a disk falls idle.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use blkheat_probe::layout::in_flight::{BUCKET_WORDS, ENTRY_WORDS, Entry, WAYS};
use rustix::time::{ClockId, clock_gettime};

use super::mapping::{Mapping, SharedLine};
use crate::host::Block;

pub(super) type InFlight = Mapping<[u64; BUCKET_WORDS]>;

/// Counts each such request once, provided that the kernel has none in flight on `disk`.
pub(super) fn unfinished(in_flight: &InFlight, disk: &Block, sequence: u64) -> u64 {
    // The clock comes first, so that a request issued meanwhile is not taken for an old one.
    let now = clock_gettime(ClockId::Monotonic);
    let now = now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64;
    if disk.is_idle() {
        take_unfinished(in_flight.lines(), sequence, now)
    } else {
        0
    }
}

fn take_unfinished(lines: &[SharedLine], sequence: u64, before: u64) -> u64 {
    let mut found = 0;
    for bucket in lines.as_flattened().chunks_exact(BUCKET_WORDS) {
        let (keys, entries) = bucket.split_at(WAYS);
        let in_use = keys
            .iter()
            .zip(entries.as_chunks::<ENTRY_WORDS>().0)
            .filter(|(key, _)| key.load(Relaxed) != 0);
        for (_, words) in in_use {
            let entry = Entry::from_words(words.each_ref().map(|word| word.load(SeqCst)));
            if entry.disk == sequence && entry.started < before {
                // The key stays, since only the probe can free an entry without racing with itself.
                words[Entry::DISK_WORD].store(0, SeqCst);
                found += 1;
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use crate::live::{Live, LiveOptions};
    use crate::pipeline::{Moment, Ticker};
    use blkheat_model::units::{Span, Time};

    fn run(words: &str) -> String {
        let output = Command::new("sh").args(["-c", words]).output().unwrap();
        assert!(output.status.success(), "{words}: {output:?}");
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }

    #[test]
    #[ignore = "needs root"]
    fn every_completion_that_the_kernel_withholds_is_lost_once() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(1 << 20).unwrap();
        let device = run(&format!("losetup --find --show {}", file.path().display()));
        // While it is open, detaching only makes the device go with its last user.
        let _open = std::fs::File::open(&device).unwrap();
        run(&format!("losetup --detach {device}; udevadm settle || true"));

        let mut live = Live::attach(LiveOptions {
            devices: vec![device.clone()],
            ..Default::default()
        })
        .unwrap();
        live.probe.miss_all_completions().unwrap();
        run(&format!("dd if={device} of=/dev/null bs=4k count=200 iflag=direct"));
        let mut tick = || {
            live.tick(Moment {
                second: Time::now(),
                observed: Span::SECOND,
                is_last: true,
            })
            .remove(0)
        };
        let first = tick();
        let second = tick();
        assert_eq!((first.cells.len(), first.events.lost, second.events.lost), (0, 200, 0));
    }
}
