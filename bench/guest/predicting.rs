//! Whether `advise` is right: each load is recorded and predicted, and then run again, with another seed,
//! under the real autopilot.

use std::time::Instant;

use serde_json::Value;

use crate::disks::*;
use crate::loads::{NAMES, VOLUME_MEBIBYTES};
use crate::support::{Lab, items, real};

pub const FAST_MEBIBYTES: u64 = 64;
/// The same for the prediction and for the command.
const AUTOPILOT: &str = "--every 10s --fast-capacity 64M";

pub struct Rig {
    pub lab: Lab,
    pub node: &'static str,
}

impl Rig {
    pub fn new() -> Self {
        let lab = guest();
        let slow = null_disk(&lab, "nullbslow", VOLUME_MEBIBYTES as u32 + 8, SLOW);
        let fast = null_disk(&lab, "nullbfast", FAST_MEBIBYTES as u32 + 24, FAST);
        let node = volume(&lab, &[&slow, &fast], VOLUME_MEBIBYTES as u32 / 4, &slow);
        cgroup(&lab, "load");
        Self { lab, node }
    }

    pub fn run(&self, load: &str, seed: u64) {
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

pub fn prove() {
    let speed = Rig::new().speed_of_moves();
    println!("moves here: {speed}");
    let mut rows = Vec::new();
    for load in NAMES {
        let advice = predict(load, &speed);
        let mut sizes = items(&advice["sizing"]).iter();
        let whole = sizes.find(|size| size["capacity"] == FAST_MEBIBYTES << 20).unwrap();
        rows.push(format!(
            "{load:<10} autopilot: predicted {:.1}, measured {:.1}; verdict: {}",
            100.0 * real(&whole["autopilot_share"]),
            100.0 * under_autopilot(load, &speed),
            advice["choice"]
        ));
        println!("{}", rows.join("\n"));
    }
}
