//! What the victims of greedy tenants get under each policy, on disks of three speeds, with the CPU contended.

use std::ops::Range;
use std::time::UNIX_EPOCH;

use crate::disks::*;
use crate::moving::reads_a_second;
use crate::support::{Lab, sleep, wait_for};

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

/// The time that a disk takes for a request. It works on two at once.
const SERVICE_MS: [u32; 3] = [2, 4, 10];
const RUNS: usize = 5;
const GREEDY_TENANTS: usize = 2;
const VICTIMS: usize = 3;
/// The victims together ask for this share of the small requests that the disk can do.
const ASKED: f64 = 0.3;
/// The sizes of the greedy tenants' requests, as fio takes them.
const MIXED: &str = "4k/60:16k/25:64k/15";
/// The victims are measured from so long after the guard's start, and for so long.
const SETTLING_SECONDS: f64 = 15.0;
const MEASURED_SECONDS: f64 = 10.0;

/// What the worst victim gets of what it asks for, its 99th percentile in milliseconds, and the use of the disk.
fn contest(policy: &str, service_ms: u32) -> [f64; 3] {
    let lab = guest();
    let disk = null_disk(
        &lab,
        "nullbcontest",
        64,
        &format!("irqmode=2 completion_nsec={service_ms}000000 hw_queue_depth=2"),
    );
    let asked = (ASKED * 2000.0 / f64::from(service_ms)) as usize / VICTIMS;
    let spinning = || lab.start("exec bash -c 'while :; do :; done'");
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
    let names = numbered("victim", VICTIMS);
    let paced = started(&names, &|name| {
        format!(
            "--rw=randread --rate_iops={asked} --randrepeat=0 --write_lat_log={name} --log_unix_epoch=1"
        )
    });
    let _greedy = started(&numbered("greedy", GREEDY_TENANTS), &|_| {
        format!(
            "--rw=randread --ioengine=libaio --iodepth={} --bssplit={MIXED}",
            64 / GREEDY_TENANTS
        )
    });
    let _spinners = [spinning(), spinning()];

    // The disk is full now, so this is all that it can do.
    let most = reads_a_second(&disk, 2.0);
    let guard = lab.trace(&format!("guard {disk} --apply --policy {policy}"));
    sleep(SETTLING_SECONDS);
    let from = unix_ms();
    let used = reads_a_second(&disk, MEASURED_SECONDS) / most;
    let until = unix_ms();
    for fio in paced {
        drop(report(fio));
    }
    let latencies: Vec<_> =
        names.iter().map(|name| sorted_latencies(&lab, name, from..until)).collect();
    let fewest = latencies.iter().map(Vec::len).min().unwrap();
    let served = fewest as f64 / (asked as f64 * (until - from) as f64 / 1e3);
    let p99 = latencies
        .iter()
        .filter_map(|own| own.get(own.len() * 99 / 100))
        .max()
        .map_or(f64::NAN, |&time| time as f64 / 1e6);
    let decisions = guard.stop();
    println!(
        "  one run: the worst victim gets {:.0}%, p99 {p99:.0} ms; disk {:.0}% of {most:.0} a second; {} caps on victims",
        100.0 * served,
        100.0 * used,
        decisions.matches("capped /victim").count()
    );
    if std::env::var_os("BLKHEAT_BENCH_TRACE").is_some() {
        println!("{decisions}");
    }
    [served, p99, used]
}

/// `BLKHEAT_BENCH_TRACE` makes it one run at each speed, with the guard's decisions.
pub fn contests(policy: &str) {
    let runs = std::env::var_os("BLKHEAT_BENCH_TRACE").map_or(RUNS, |_| 1);
    for service_ms in SERVICE_MS {
        let outcomes: Vec<_> = (0..runs).map(|_| contest(policy, service_ms)).collect();
        let [served, p99, used] = [0, 1, 2].map(|figure| {
            let mut values: Vec<_> = outcomes.iter().map(|outcome| outcome[figure]).collect();
            values.sort_by(f64::total_cmp);
            values[runs / 2]
        });
        println!(
            "{policy} on a disk of {service_ms} ms, medians: the worst victim gets {:.0}%, p99 {p99:.0} ms; disk {:.0}%",
            100.0 * served,
            100.0 * used
        );
    }
}
