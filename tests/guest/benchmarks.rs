//! What moving and guarding gain, on disks of known speed. `cargo xtask bench` runs these and prints the figures.

use std::ops::Range;
use std::time::{Instant, UNIX_EPOCH};

use crate::disks::*;
use crate::support::counts::{DiskStats, fio_command};
use crate::support::{Lab, real, sleep, wait_for};

/// With the two measurements, this makes a minute.
const REST_OF_A_MINUTE: f64 = 53.0;

fn reads_a_second(node: &str, seconds: f64) -> f64 {
    let (before, started) = (DiskStats::read(node), Instant::now());
    sleep(seconds);
    DiskStats::read(node).since(&before).counts()[0] as f64 / started.elapsed().as_secs_f64()
}

/// The rate before the autopilot acts, and in the five seconds after `act` returns.
fn before_and_after(lab: &Lab, node: &str, load: &str, act: impl FnOnce()) -> (f64, f64) {
    let _load = lab.start(&format!(
        "exec {}",
        fio_command(node, &format!("--rw=randread --ioengine=libaio --time_based --runtime=600 {load}"))
    ));
    wait_for("the load", || (reads_a_second(node, 0.3) > 100.0).then_some(()));
    let before = reads_a_second(node, 2.0);
    act();
    (before, reads_a_second(node, 5.0))
}

fn show(what: &str, (before, after): (f64, f64)) {
    println!("\n{what}: {before:.0} to {after:.0} requests a second, {:.1} times", after / before);
}

#[test]
#[ignore = "a benchmark"]
fn autopilot_on_two_tiers() {
    let (lab, mut pilot) = (guest(), None);
    let node = tiered_volume(&lab);
    let start = || {
        pilot = Some(lab.trace("autopilot vg/lv --fast /dev/nullbfast --epoch 1s --every 5s --apply"));
        sleep(REST_OF_A_MINUTE);
    };
    show(
        "a hot range on a slow disk",
        before_and_after(&lab, node, "--iodepth=16 --offset=16M --size=32M", start),
    );
    show(
        "after the range has moved",
        before_and_after(&lab, node, "--iodepth=16 --offset=160M --size=32M", || sleep(REST_OF_A_MINUTE)),
    );
    println!("{}", pilot.unwrap().stop());
}

#[test]
#[ignore = "a benchmark"]
fn autopilot_on_four_equal_disks() {
    let (lab, mut pilot) = (guest(), None);
    let (node, skewed) = (spread_volume(&lab), "--random_distribution=zoned:80/25:20/75");
    let response = || {
        let paced = format!(
            "--rw=randread {skewed} --numjobs=16 --group_reporting --rate_iops=28 --rate_process=poisson --randrepeat=0 --time_based --runtime=10"
        );
        real(&lab.json(&fio_command(node, &paced))["jobs"][0]["read"]["lat_ns"]["mean"]) / 1e6
    };
    let before = response();
    let start = || {
        let (started, flying) = (
            Instant::now(),
            pilot.insert(lab.trace("autopilot vg/lv --balance --epoch 1s --every 5s --apply")),
        );
        flying.wait_for("moving");
        let journal = || lab.run("cat /run/blkheat-state/*");
        let mut last = "not read yet".to_owned();
        while std::mem::replace(&mut last, journal()) != last
            || last.matches("begun").count() > last.matches("done").count()
        {
            sleep(8.0);
        }
        println!("\nthe moves had ended after {:.0} s", started.elapsed().as_secs_f64() - 8.0);
    };
    show(
        "80% of the load on one of four disks",
        before_and_after(&lab, node, &format!("--iodepth=32 {skewed}"), start),
    );
    println!("{}", pilot.unwrap().stop());
    println!("mean response time at 450 requests a second: {before:.1} ms to {:.1} ms", response());
}

fn unix_ms() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

/// In nanoseconds, from fio's log. Its report would include the time before the guard.
fn sorted_latencies(lab: &Lab, name: &str, window: Range<u64>) -> Vec<u64> {
    let log = std::fs::read_to_string(lab.path(format!("{name}_lat.1.log"))).unwrap();
    let field = |line: &str, position| line.split(", ").nth(position).unwrap().parse::<u64>().unwrap();
    let mut latencies: Vec<_> =
        log.lines().filter(|line| window.contains(&field(line, 0))).map(|line| field(line, 1)).collect();
    latencies.sort();
    latencies
}

/// The victims' share of what they ask for, their worst 99th percentile, and the disk's use, after 25 seconds.
fn contest(method: &str, greedy: usize, victims: usize) {
    let lab = guest();
    let disk = null_disk(&lab, "nullbcontest", 64, SLOW);
    let most = real(
        &lab.json(&fio_command(&disk, &format!("{GREEDY} --time_based --runtime=3")))["jobs"][0]["read"]["iops"],
    );
    let (asked, threads) = (150 / victims, 16 / greedy + usize::from(greedy > 1));
    let started = |names: &[String], load: &dyn Fn(&str) -> String| {
        let jobs: Vec<_> = names.iter().map(|name| tenant(&lab, name, &disk, &load(name))).collect();
        wait_for("the tenants", || names.iter().all(|name| io_stat(name, &disk)[0] > 0).then_some(()));
        jobs
    };
    let numbered = |kind, count| (0..count).map(|number| format!("{kind}{number}")).collect::<Vec<_>>();
    // Victims start first, or they would still be working off a backlog while they are measured.
    let names = numbered("victim", victims);
    let paced = started(&names, &|name| {
        format!("--rw=randread --rate_iops={asked} --randrepeat=0 --write_lat_log={name} --log_unix_epoch=1")
    });
    let _greedy = started(&numbered("greedy", greedy), &|_| format!("{GREEDY} --numjobs={threads}"));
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
        "top" => Some(lab.trace(&format!("guard {disk} --apply --policy top --max-iops {most:.0}"))),
        _ => Some(lab.trace(&format!("guard {disk} --apply"))),
    };
    sleep(26.0);
    let (from, served, until) = (unix_ms(), reads_a_second(&disk, 15.0), unix_ms());
    paced.into_iter().for_each(|fio| drop(report(fio)));
    let latencies: Vec<_> = names.iter().map(|name| sorted_latencies(&lab, name, from..until)).collect();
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

#[test]
#[ignore = "a benchmark"]
fn guard_fair() {
    contests(&["fair"]);
}

#[test]
#[ignore = "a benchmark"]
fn guard_peers() {
    contests(&["none", "top", "io.cost"]);
}

fn contests(methods: &[&str]) {
    println!();
    for (greedy, victims) in [(1, 3), (5, 15)] {
        methods.iter().for_each(|method| contest(method, greedy, victims));
    }
}
