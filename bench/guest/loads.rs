//! Three loads that favour different uses of a fast disk. Each is a function of its seed and the time.

use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::time::{Duration, Instant};

use fastrand::Rng;

pub const NAMES: [&str; 3] = ["skew", "bursts", "scattered"];
pub const SECONDS: u64 = 150;
pub const VOLUME_MEBIBYTES: u64 = 512;

pub const BLOCK: u64 = 4096;
const BLOCKS: u64 = (VOLUME_MEBIBYTES << 20) / BLOCK;
const THREADS: u64 = 4;
/// Each thread's pause between two requests, which makes 200 a second in all.
const INTERVAL: Duration = Duration::from_millis(20);
const BURST_SECONDS: u64 = 15;
pub const O_DIRECT: i32 = 0o40000;

/// A block, and whether it is written.
fn request(load: &str, seed: u64, elapsed: Duration, random: &mut Rng) -> (u64, bool) {
    let anywhere = random.u64(..BLOCKS);
    match load {
        // Four fifths go to a ninth of the volume.
        "skew" => (
            if random.f64() < 0.8 {
                BLOCKS / 4 + anywhere / 9
            } else {
                anywhere
            },
            random.f64() < 0.3,
        ),
        // Nine tenths are writes to a range of 8 MiB that soon moves elsewhere.
        "bursts" if random.f64() < 0.9 => {
            let first = Rng::with_seed(seed << 16 | (elapsed.as_secs() / BURST_SECONDS))
                .u64(..BLOCKS - 2048);
            (first + random.u64(..2048), true)
        }
        // Nine tenths go to 400 single blocks all over the volume.
        "scattered" if random.f64() < 0.9 => {
            (Rng::with_seed(random.u64(..400)).u64(..BLOCKS), random.f64() < 0.3)
        }
        _ => (anywhere, false),
    }
}

pub fn run(load: &str, node: &str, seed: u64) {
    let device = std::fs::File::options()
        .read(true)
        .write(true)
        .custom_flags(O_DIRECT)
        .open(node)
        .unwrap();
    let started = Instant::now();
    let work = |thread: u64| {
        let mut random = Rng::with_seed(seed * THREADS + thread);
        let mut memory = vec![0; 2 * BLOCK as usize];
        let start = memory.as_ptr().align_offset(BLOCK as usize);
        let buffer = &mut memory[start..start + BLOCK as usize];
        let mut due = started;
        while started.elapsed().as_secs() < SECONDS {
            match request(load, seed, started.elapsed(), &mut random) {
                (block, true) => device.write_all_at(buffer, block * BLOCK).unwrap(),
                (block, false) => device.read_exact_at(buffer, block * BLOCK).unwrap(),
            }
            due += INTERVAL;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    };
    std::thread::scope(|scope| {
        for thread in 0..THREADS {
            scope.spawn(move || work(thread));
        }
    });
}
