//! What the probe does where the kernel misbehaves, on a loop device.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Span, Time};

use super::{Live, LiveOptions};
use crate::pipeline::{Moment, Ticker};

fn run(words: &str) -> String {
    let output = Command::new("sh").args(["-c", words]).output().unwrap();
    assert!(output.status.success(), "{words}: {output:?}");
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

/// A loop device on a new file in `folder`. It goes with the handle.
fn new_device(folder: &Path, bytes: u64) -> (String, File) {
    let file = tempfile::NamedTempFile::new_in(folder).unwrap();
    file.as_file().set_len(bytes).unwrap();
    let device = run(&format!("losetup --find --show {}", file.path().display()));
    // While it is open, detaching only makes the device go with its last user.
    let open = File::open(&device).unwrap();
    run(&format!("losetup --detach {device}; udevadm settle || true"));
    (device, open)
}

fn watch(device: &str) -> Live {
    let devices = vec![device.to_owned()];
    Live::attach(LiveOptions { devices, files: true, ..Default::default() }).unwrap()
}

/// Attaches the probe to a new device, lets `disturb` at it, and then reads 200 blocks.
fn after_reading(disturb: impl FnOnce(&mut Live)) -> (Live, File) {
    let (device, open) = new_device(&std::env::temp_dir(), 1 << 20);
    let mut live = watch(&device);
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
        .drain(|record, batch| batch.push(record), |_, records| assert_eq!(records.len(), 0));
    let counted = tick(&mut live);
    let reads = counted.totals().read;
    assert_eq!(
        (reads.requests, reads.timed, reads.bytes, counted.events.lost),
        (200, 200, 200 * 4096, 0)
    );
}

#[test]
#[ignore = "needs root"]
fn a_request_that_hangs_has_its_age_and_its_true_time() {
    const HANG: Duration = Duration::from_millis(700);
    let folder = tempfile::tempdir().unwrap();
    let mount = folder.path().display();
    let (outer, _outer) = new_device(&std::env::temp_dir(), 32 << 20);
    run(&format!("mkfs.ext4 -q {outer}; mount {outer} {mount}"));
    let (device, _inner) = new_device(folder.path(), 1 << 20);
    let mut live = watch(&device);
    run(&format!("fsfreeze --freeze {mount}"));
    let began = Instant::now();
    let write = format!("dd if=/dev/zero of={device} bs=4k count=1 oflag=direct");
    let writer = std::thread::spawn(move || run(&write));
    let is_hanging =
        || run(&format!("cat /sys/block/{}/inflight", live.device_names()[0])).ends_with('1');
    while !is_hanging() && began.elapsed() < 50 * HANG {}
    std::thread::sleep(HANG);
    let during = tick(&mut live);
    run(&format!("fsfreeze --unfreeze {mount}; umount --lazy {mount}"));
    writer.join().unwrap();

    let plausible = HANG..began.elapsed();
    let waiting = during.health.waiting();
    assert_eq!(waiting.requests, 1);
    assert!(plausible.contains(&Duration::from_nanos(waiting.oldest_ns)), "{waiting:?}");
    assert!(waiting.tenant.is_some(), "{waiting:?}");
    let write = tick(&mut live).totals().write;
    assert!(plausible.contains(&Duration::from_nanos(write.latency_ns)), "{write:?}");
}
