//! What the probe does where the kernel misbehaves, on a loop device.

use std::fs::File;
use std::process::Command;

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Span, Time};

use super::{Live, LiveOptions};
use crate::pipeline::{Moment, Ticker};

fn run(words: &str) -> String {
    let output = Command::new("sh").args(["-c", words]).output().unwrap();
    assert!(output.status.success(), "{words}: {output:?}");
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

/// Attaches the probe to a new device, lets `disturb` at it, and then reads 200 blocks. The device goes with the file.
fn after_reading(disturb: impl FnOnce(&mut Live)) -> (Live, File) {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(1 << 20).unwrap();
    let device = run(&format!("losetup --find --show {}", file.path().display()));
    // While it is open, detaching only makes the device go with its last user.
    let open = File::open(&device).unwrap();
    run(&format!("losetup --detach {device}; udevadm settle || true"));
    let mut live = Live::attach(LiveOptions {
        devices: vec![device.clone()],
        files: true,
        ..Default::default()
    })
    .unwrap();
    disturb(&mut live);
    run(&format!("dd if={device} of=/dev/null bs=4k count=200 iflag=direct"));
    (live, open)
}

fn tick(live: &mut Live) -> Epoch {
    live.tick(Moment {
        second: Time::now(),
        observed: Span::SECOND,
        is_last: true,
    })
    .remove(0)
}

#[test]
#[ignore = "needs root"]
fn every_completion_that_the_kernel_withholds_is_lost_once() {
    let (mut live, _device) = after_reading(|live| live.probe.miss_all_completions().unwrap());
    let first = tick(&mut live);
    let second = tick(&mut live);
    assert_eq!((first.cells.len(), first.events.lost, second.events.lost), (0, 200, 0));
}

#[test]
#[ignore = "needs root"]
fn a_completion_that_interrupts_another_is_counted_and_leaves_the_ring_alone() {
    let (mut live, _device) = after_reading(|live| live.probe.rings.feign_interruption());
    live.probe
        .rings
        .drain(|record| record, |_, records| assert_eq!(records.len(), 0));
    let counted = tick(&mut live);
    let reads = counted.totals().read;
    assert_eq!(
        (reads.requests, reads.timed, reads.bytes, counted.events.lost),
        (200, 200, 200 * 4096, 0)
    );
}
