//! What balancing gains where two groups of extents take turns, each on a disk of its own.

use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::disks::*;
use crate::loads::{BLOCK, O_DIRECT};
use crate::moving::reads_a_second;
use crate::support::{real, sleep};

/// The two disks serve 200 requests a second each, so that the emulated CPU is not the limit.
const DISK: &str = "irqmode=2 completion_nsec=10000000 hw_queue_depth=2";
const EXTENTS_A_DISK: u64 = 16;
const EXTENT: u64 = 4 << 20;
const TURN_SECONDS: u64 = 3;
const READERS: u64 = 16;
/// Whole rounds of both turns.
const MEASURED_SECONDS: f64 = 12.0;

fn read_in_turns(node: &str, seed: u64, started: Instant, is_over: &AtomicBool) {
    let device = std::fs::File::options().read(true).custom_flags(O_DIRECT).open(node).unwrap();
    let mut random = fastrand::Rng::with_seed(seed);
    let mut memory = vec![0; 2 * BLOCK as usize];
    let start = memory.as_ptr().align_offset(BLOCK as usize);
    while !is_over.load(Ordering::Relaxed) {
        let group = started.elapsed().as_secs() / TURN_SECONDS % 2;
        let within = random.u64(..EXTENTS_A_DISK * EXTENT / BLOCK) * BLOCK;
        let offset = group * EXTENTS_A_DISK * EXTENT + within;
        device.read_exact_at(&mut memory[start..][..BLOCK as usize], offset).unwrap();
    }
}

pub fn balance_groups_that_take_turns() {
    let lab = guest();
    let disks = ["nullba", "nullbb"].map(|name| null_disk(&lab, name, 132, DISK));
    let places = disks.each_ref().map(|disk| format!("{disk}:0-{}", EXTENTS_A_DISK - 1));
    let node = volume(&lab, &[&disks[0], &disks[1]], 2 * EXTENTS_A_DISK as u32, &places.join(" "));
    let is_over = &AtomicBool::new(false);
    let started = Instant::now();
    std::thread::scope(|scope| {
        for seed in 0..READERS {
            scope.spawn(move || read_in_turns(node, seed, started, is_over));
        }
        let measuring = scope.spawn(|| {
            let before = reads_a_second(node, MEASURED_SECONDS);
            lab.run(&format!("blkheat record {node} --out heat --epoch 1s --duration 36s"));
            println!("{}", lab.run("blkheat balance heat"));
            let methods = &lab.device("balance heat")["methods"];
            let pilot = lab.trace("autopilot vg/lv --balance --epoch 1s --every 24s --apply");
            sleep(120.0);
            let after = reads_a_second(node, MEASURED_SECONDS);
            println!("{}", pilot.stop());
            println!(
                "predicted gain: {:.2} by means, {:.2} by time; under autopilot: {before:.0} to {after:.0} requests a second, {:.2} times",
                real(&methods[0]["gain"]),
                real(&methods[1]["gain"]),
                after / before
            );
        });
        let outcome = measuring.join();
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}
