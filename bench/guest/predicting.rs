//! Whether `advise` is right: each load is recorded and predicted, and then run again, with another seed,
//! under the real autopilot and under a real dm-cache.

use std::time::Instant;

use serde_json::Value;

use crate::disks::*;
use crate::loads::{NAMES, VOLUME_MEBIBYTES};
use crate::support::{Lab, items, real};

const FAST_MEBIBYTES: u64 = 64;
/// The same for the prediction and for the command.
const AUTOPILOT: &str = "--every 10s --fast-capacity 64M";

struct Rig {
    lab: Lab,
    node: &'static str,
}

impl Rig {
    fn new() -> Self {
        let lab = guest();
        let slow = null_disk(&lab, "nullbslow", VOLUME_MEBIBYTES as u32 + 8, SLOW);
        let fast = null_disk(&lab, "nullbfast", FAST_MEBIBYTES as u32 + 24, FAST);
        let node = volume(&lab, &[&slow, &fast], VOLUME_MEBIBYTES as u32 / 4, &slow);
        cgroup(&lab, "load");
        Self { lab, node }
    }

    fn run(&self, load: &str, seed: u64) {
        let program = std::env::current_exe().unwrap();
        self.lab
            .start(&in_cgroup(
                "load",
                &format!("{} load {load} {} {seed}", program.display(), self.node),
            ))
            .finish();
    }

    /// The flags that describe this machine's moves, from timing a small one and a large one.
    fn speed_of_moves(&self) -> String {
        let seconds = [1, 16].map(|extents| {
            let started = Instant::now();
            self.lab.run(&format!("pvmove -q -i 1 --alloc anywhere /dev/nullbslow:0-{} /dev/nullbfast", extents - 1));
            self.lab.run("pvs --segments; lvs; pvmove -q -i 1 --alloc anywhere /dev/nullbfast /dev/nullbslow; pvs --segments; lvs");
            started.elapsed().as_secs_f64() / 2.0
        });
        let a_mebibyte = ((seconds[1] - seconds[0]) / 60.0).max(0.01);
        format!(
            "--copy-rate {:.0}M --move-overhead {:.1}s",
            1.0 / a_mebibyte,
            (seconds[0] - 4.0 * a_mebibyte).max(0.0)
        )
    }
}

fn predict(load: &str, speed: &str) -> Value {
    let rig = Rig::new();
    let recorder = rig.lab.trace(&format!("record {} --out heat --epoch 1s --no-files", rig.node));
    rig.run(load, 1);
    recorder.stop();
    let flags = format!("heat --fast /dev/nullbfast {AUTOPILOT} {speed}");
    println!(
        "{}",
        rig.lab.run(&format!(
            "blkheat advise {flags}; blkheat cache heat --block 64K --sizes {FAST_MEBIBYTES}M"
        ))
    );
    rig.lab.device(&format!("advise {flags}"))
}

/// The share of the load's requests that went to the fast disk, by the kernel's count for its cgroup.
fn under_autopilot(load: &str, speed: &str) -> f64 {
    let rig = Rig::new();
    let pilot = rig.lab.trace(&format!(
        "autopilot vg/lv --fast /dev/nullbfast --epoch 1s {AUTOPILOT} {speed} --apply"
    ));
    rig.run(load, 2);
    let [fast, all] = ["/dev/nullbfast", rig.node]
        .map(|disk| io_stat("load", disk)[..2].iter().sum::<u64>() as f64);
    println!("{}", pilot.stop());
    fast / all
}

/// The share of hits, by dm-cache's own count, in a cache that the advised commands have made.
fn under_cache(load: &str, advice: &Value) -> f64 {
    let rig = Rig::new();
    rig.lab.run("modprobe -a dm-cache dm-cache-smq");
    for command in items(&advice["cache_commands"]) {
        // Without udev, LVM cannot open a new volume to wipe it.
        let command = command.as_str().unwrap().replace("lvcreate", "lvcreate -Zn -Wn");
        rig.lab.run(&format!("{command} --yes"));
    }
    rig.run(load, 2);
    let status = rig.lab.run("dmsetup status vg-lv");
    println!("{status}");
    let counts: Vec<f64> =
        status.split(' ').skip(7).take(4).map(|count| count.parse().unwrap()).collect();
    (counts[0] + counts[2]) / counts.iter().sum::<f64>()
}

pub fn prove() {
    let speed = Rig::new().speed_of_moves();
    println!("moves here: {speed}");
    let mut rows = Vec::new();
    for load in NAMES {
        let advice = predict(load, &speed);
        let predicted = |name: &str| {
            let way = items(&advice["ways"]).iter().find(|way| way["name"] == name).unwrap();
            100.0 * real(&way["fast_share"])
        };
        let cache = 100.0 * under_cache(load, &advice);
        let tier = 100.0 * under_autopilot(load, &speed);
        rows.push(format!(
            "{load:<10} autopilot: predicted {:.1}, measured {tier:.1}   cache: predicted {:.1}, measured {cache:.1}   verdict: {}",
            predicted("autopilot"),
            predicted("cache"),
            advice["choice"]
        ));
        println!("{}", rows.join("\n"));
    }
}
