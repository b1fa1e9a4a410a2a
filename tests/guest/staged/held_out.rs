//! Stagings that were first run when the rules had been fixed. No constant may be chosen with them.

use super::crowding::{beside_a_reader, many_folders};
use super::memory::{database, short_of_memory};
use super::stage::*;
use crate::disks::*;
use crate::fixes::Pasted;
use crate::support::real;

const SPEED: u32 = 5;

#[test]
#[ignore = "needs a guest"]
fn grep_over_many_files_on_a_volume() {
    let lab = guest();
    let disk = serial_disk(&lab, "nullbdata", 512, SPEED);
    let volume = volume(&lab, &[&disk], 100, "");
    mount_data(&lab, "ext4", volume, "nodiscard");
    lab.run("mkdir data/logs; for n in {1..48}; do dd if=/dev/zero of=data/logs/$n bs=512k count=1 oflag=direct status=none; done");
    let job = "while :; do ls -d data/logs/* | xargs -P4 -n12 grep -c word > /dev/null; done";
    let found = beside_a_reader(
        &lab,
        "held out: grep on LVM",
        volume,
        job,
        Expected { kind: "neighbour", culprit: "grep", victim: None },
        CAP,
    );
    assert!(found["path"].as_str().unwrap().contains("/data/logs"), "{found}");
}

#[test]
#[ignore = "needs a guest"]
fn a_direct_writer_on_xfs() {
    let lab = guest();
    let disk = serial_disk(&lab, "nullbdata", 2048, SPEED);
    mount_data(&lab, "xfs", &disk, "nodiscard");
    lab.run("echo none > /sys/block/nullbdata/queue/scheduler");
    let job = "for n in {1..8}; do dd if=/dev/zero of=data/image$n bs=256k count=800 oflag=direct status=none & done; wait";
    beside_a_reader(
        &lab,
        "held out: direct dd on XFS",
        &disk,
        job,
        Expected { kind: "neighbour", culprit: "dd", victim: None },
        PAUSE,
    );
}

#[test]
#[ignore = "needs a guest"]
fn find_without_a_scheduler() {
    let (lab, disk) = filesystem(SPEED, "mq-deadline");
    many_folders(&lab);
    lab.run("echo none > /sys/block/nullbdata/queue/scheduler");
    let job = "for part in data/tree/*; do find $(yes $part | head -500) -size +1M & done; wait";
    beside_a_reader(
        &lab,
        "held out: find, none",
        &disk,
        job,
        Expected { kind: "metadata", culprit: "find", victim: None },
        PAUSE,
    );
}

#[test]
#[ignore = "needs a guest"]
fn thrashing_under_the_soft_limit_of_a_slice() {
    let (lab, disk) = filesystem(SPEED, "none");
    database(&lab);
    cgroup(&lab, "shop.slice");
    lab.run("echo +io +memory > /sys/fs/cgroup/shop.slice/cgroup.subtree_control; echo 14M > /sys/fs/cgroup/shop.slice/memory.high");
    cgroup(&lab, "shop.slice/db.service");
    let sqlite = short_of_memory(&lab, "shop.slice/db.service");
    let troubled = sqlite.seconds();
    let found = ask(
        &lab,
        "held out: memory.high of a slice",
        &disk,
        Expected {
            kind: "thrashing",
            culprit: "db.service",
            victim: Some("sqlite3"),
        },
    );
    let fix = Pasted::run(&lab, &found, "memory.high", "/shop.slice/memory.high");
    sqlite.expect_recovery(troubled);
    fix.undo();
}

#[test]
#[ignore = "needs a guest"]
fn a_burst_allowance_that_has_run_out() {
    let lab = guest();
    let disk = odd_disk(&lab, "burst");
    let readers = Victim::reading(&lab, "db", &disk, 5, 0.0);
    crate::support::wait_for("the allowance to run out", || {
        (readers.seconds() > 4.0 / 150.0).then_some(())
    });
    let found = ask(
        &lab,
        "held out: after a burst",
        &disk,
        Expected {
            kind: "capped",
            culprit: &disk["/dev/".len()..],
            victim: Some("python3"),
        },
    );
    assert!((real(&found["limit"]) / 150.0 - 1.0).abs() < 0.02, "{found}");
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_on_a_volume_that_is_capped_in_bytes() {
    let lab = guest();
    let disk = odd_disk(&lab, "cap8m");
    let reader = Victim::light(&lab, "db", &disk);
    let calm = reader.seconds();
    let _backup = batch_job(
        &lab,
        "batch",
        &format!("while :; do dd if={disk} of=/dev/null bs=1M iflag=direct; done"),
    );
    reader.suffering(calm);
    let found = ask(
        &lab,
        "held out: dd on a volume capped in bytes",
        &disk,
        Expected {
            kind: "neighbour",
            culprit: "dd",
            victim: Some("python3"),
        },
    );
    reader.expect_cure(&lab, &found, CAP, calm);
}
