//! What the victims of greedy tenants get under each policy, on several disks and with the CPU
//! contended.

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

/// One setting for a contest.
#[derive(Clone, Copy)]
struct Setting {
    /// The time that the disk takes for a request. It works on two at once.
    service_ms: u32,
    /// The sizes of the greedy tenants' requests, as fio takes them.
    sizes: &'static str,
    greedy: usize,
    is_cpu_contended: bool,
}

const VICTIMS: usize = 3;
/// The victims together ask for this share of the small requests that the disk can do.
const ASKED: f64 = 0.3;
const SMALL: &str = "4k/100";
const MIXED: &str = "4k/60:16k/25:64k/15";
/// The victims are measured from so long after the guard's start, and for so long.
const SETTLING_SECONDS: f64 = 15.0;
const MEASURED_SECONDS: f64 = 10.0;

/// Says whether the victims got 95% of what they asked for, with the disk 90% used.
fn contest(policy: &str, Setting { service_ms, sizes, greedy, is_cpu_contended }: Setting) -> bool {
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
    let _greedy = started(&numbered("greedy", greedy), &|_| {
        format!("--rw=randread --ioengine=libaio --iodepth={} --bssplit={sizes}", 64 / greedy)
    });
    let _spinners = is_cpu_contended.then(|| [spinning(), spinning()]);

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
    let capped = guard.stop().matches("capped /victim").count();
    println!(
        "{policy:>5}, {most:>4.0} a second, {greedy} greedy with {sizes:<19} {}: the worst victim gets {:>3.0}%, p99 {p99:>4.0} ms; disk {:>3.0}%; {capped} caps on victims",
        if is_cpu_contended {
            "busy CPU"
        } else {
            "idle CPU"
        },
        100.0 * served,
        100.0 * used
    );
    served >= 0.95 && used >= 0.9
}

/// The aim is nine settings of ten. These runs are slow, so they end with the disk on which that goes out of reach.
pub fn contests(policy: &str) {
    let on_disk = |service_ms| {
        [(SMALL, 1, true), (MIXED, 2, true), (MIXED, 1, false)].map(
            |(sizes, greedy, is_cpu_contended)| Setting {
                service_ms,
                sizes,
                greedy,
                is_cpu_contended,
            },
        )
    };
    let mut settings = [2, 4, 10].map(on_disk).concat();
    settings.push(Setting {
        service_ms: 4,
        sizes: SMALL,
        greedy: 4,
        is_cpu_contended: false,
    });
    println!();
    let mut misses = 0;
    for of_one_disk in settings.chunks(3) {
        misses += of_one_disk.iter().filter(|&&setting| !contest(policy, setting)).count();
        if misses > 1 {
            return println!("{policy} misses the aim");
        }
    }
    println!("{policy} meets the aim");
}
