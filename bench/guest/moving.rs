//! What autopilot gains, on disks of known speed.

use std::time::Instant;

use crate::disks::*;
use crate::support::counts::{DiskStats, fio_command};
use crate::support::{Lab, real, sleep, wait_for};

/// With the two measurements, this makes a minute.
const REST_OF_A_MINUTE: f64 = 53.0;

pub fn reads_a_second(node: &str, seconds: f64) -> f64 {
    let before = DiskStats::read(node);
    let started = Instant::now();
    sleep(seconds);
    DiskStats::read(node).since(&before).counts()[0] as f64 / started.elapsed().as_secs_f64()
}

/// The rate before the autopilot acts, and in the five seconds after `act` returns.
fn before_and_after(lab: &Lab, node: &str, load: &str, act: impl FnOnce()) -> (f64, f64) {
    let _load = lab.start(&format!(
        "exec {}",
        fio_command(
            node,
            &format!("--rw=randread --ioengine=libaio --time_based --runtime=600 {load}")
        )
    ));
    wait_for("the load", || (reads_a_second(node, 0.3) > 100.0).then_some(()));
    let before = reads_a_second(node, 2.0);
    act();
    (before, reads_a_second(node, 5.0))
}

fn show(what: &str, (before, after): (f64, f64)) {
    println!(
        "\n{what}: {before:.0} to {after:.0} requests a second, {:.1} times",
        after / before
    );
}

pub fn autopilot_on_two_tiers() {
    let lab = guest();
    let mut pilot = None;
    let node = tiered_volume(&lab);
    let start = || {
        pilot =
            Some(lab.trace("autopilot vg/lv --fast /dev/nullbfast --epoch 1s --every 5s --apply"));
        sleep(REST_OF_A_MINUTE);
    };
    show(
        "a hot range on a slow disk",
        before_and_after(&lab, node, "--iodepth=16 --offset=16M --size=32M", start),
    );
    show(
        "after the range has moved",
        before_and_after(&lab, node, "--iodepth=16 --offset=160M --size=32M", || {
            sleep(REST_OF_A_MINUTE)
        }),
    );
    println!("{}", pilot.unwrap().stop());
}

pub fn autopilot_on_four_equal_disks() {
    let lab = guest();
    let mut pilot = None;
    let node = spread_volume(&lab);
    let skewed = "--random_distribution=zoned:80/25:20/75";
    let response = || {
        let paced = format!(
            "--rw=randread {skewed} --numjobs=16 --group_reporting --rate_iops=28 --rate_process=poisson --randrepeat=0 --time_based --runtime=10"
        );
        real(&lab.json(&fio_command(node, &paced))["jobs"][0]["read"]["lat_ns"]["mean"]) / 1e6
    };
    let before = response();
    let start = || {
        let started = Instant::now();
        let flying =
            pilot.insert(lab.trace("autopilot vg/lv --balance --epoch 1s --every 5s --apply"));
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
    println!(
        "mean response time at 450 requests a second: {before:.1} ms to {:.1} ms",
        response()
    );
}
