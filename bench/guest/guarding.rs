//! What the victims of a greedy tenant get: unguarded, under both policies, and under io.cost.

use std::ops::Range;
use std::time::UNIX_EPOCH;

use crate::disks::*;
use crate::moving::reads_a_second;
use crate::support::counts::fio_command;
use crate::support::{Lab, real, sleep, wait_for};

fn unix_ms() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

/// In nanoseconds, from fio's log. Its report would include the time before the guard.
fn sorted_latencies(lab: &Lab, name: &str, window: Range<u64>) -> Vec<u64> {
    let log = std::fs::read_to_string(lab.path(format!("{name}_lat.1.log"))).unwrap();
    let field =
        |line: &str, position| line.split(", ").nth(position).unwrap().parse::<u64>().unwrap();
    let mut latencies: Vec<_> = log
        .lines()
        .filter(|line| window.contains(&field(line, 0)))
        .map(|line| field(line, 1))
        .collect();
    latencies.sort();
    latencies
}

/// The victims' share of what they ask for, their worst 99th percentile, and the disk's use, after 25 seconds.
fn contest(method: &str, greedy: usize, victims: usize) {
    let lab = guest();
    let disk = null_disk(&lab, "nullbcontest", 64, SLOW);
    let most = real(
        &lab.json(&fio_command(&disk, &format!("{GREEDY} --time_based --runtime=3")))["jobs"][0]["read"]
            ["iops"],
    );
    let asked = 150 / victims;
    let threads = 16 / greedy + usize::from(greedy > 1);
    let started = |names: &[String], load: &dyn Fn(&str) -> String| {
        let jobs: Vec<_> =
            names.iter().map(|name| tenant(&lab, name, &disk, &load(name))).collect();
        wait_for("the tenants", || {
            names.iter().all(|name| io_stat(name, &disk)[0] > 0).then_some(())
        });
        jobs
    };
    let numbered =
        |kind, count| (0..count).map(|number| format!("{kind}{number}")).collect::<Vec<_>>();
    // Victims start first, or they would still be working off a backlog while they are measured.
    let names = numbered("victim", victims);
    let paced = started(&names, &|name| {
        format!(
            "--rw=randread --rate_iops={asked} --randrepeat=0 --write_lat_log={name} --log_unix_epoch=1"
        )
    });
    let _greedy =
        started(&numbered("greedy", greedy), &|_| format!("{GREEDY} --numjobs={threads}"));
    let guard = match method {
        "none" => None,
        "io.cost" => {
            let iops = format!("{most:.0}");
            let model = ["rseqiops", "rrandiops", "wseqiops", "wrandiops"]
                .map(|key| format!("{key}={iops}"))
                .join(" ");
            lab.run(&format!("cd /sys/fs/cgroup; disk=$(cat /sys/block/nullbcontest/dev); echo $disk rbps=1000000000 wbps=1000000000 {model} > io.cost.model; echo $disk enable=1 rpct=95 rlat=15000 min=50 max=100 > io.cost.qos"));
            None
        }
        "top" => {
            Some(lab.trace(&format!("guard {disk} --apply --policy top --max-iops {most:.0}")))
        }
        _ => Some(lab.trace(&format!("guard {disk} --apply"))),
    };
    sleep(26.0);
    let from = unix_ms();
    let served = reads_a_second(&disk, 15.0);
    let until = unix_ms();
    for fio in paced {
        drop(report(fio));
    }
    let latencies: Vec<_> =
        names.iter().map(|name| sorted_latencies(&lab, name, from..until)).collect();
    let fewest = latencies.iter().map(Vec::len).min().unwrap();
    let least = fewest as f64 / (asked as f64 * (until - from) as f64 / 1e3);
    let p99 = latencies.iter().map(|own| own[own.len() * 99 / 100]).max().unwrap() as f64 / 1e6;
    let capped = guard.map_or(0, |guard| guard.stop().matches("capped /victim").count());
    println!(
        "{method:>8}, {:>2} tenants: the worst victim gets {:>3.0}%, p99 {p99:>4.0} ms; disk {:>3.0}% of {most:.0} a second; {capped} caps on victims",
        greedy + victims,
        100.0 * least,
        100.0 * served / most
    );
}

pub fn contests(methods: &[&str]) {
    println!();
    for (greedy, victims) in [(1, 3), (5, 15)] {
        for method in methods.iter() {
            contest(method, greedy, victims);
        }
    }
}
