//! A light reader beside a backup, a walk, a copy and a trim.

use super::stage::*;
use crate::disks::*;
use crate::fixes::Pasted;
use crate::support::Lab;

const BACKUP: &str = "while :; do tar --create data/archive | wc -c; done";

pub fn large_file(lab: &Lab) {
    lab.run("dd if=/dev/zero of=data/archive bs=1M count=24 oflag=direct; echo 512 > /sys/block/nullbdata/queue/read_ahead_kb");
}

/// Starts `job` in the tenant `/batch`, and cures it as told.
pub fn beside_a_reader(
    lab: &Lab,
    staging: &str,
    disk: &str,
    job: &str,
    expected: Expected<'_>,
    cure: Cure<'_>,
) -> serde_json::Value {
    let reader = Victim::light(lab, "db", "data/table");
    let calm = reader.seconds();
    let _job = batch_job(lab, "batch", job);
    reader.suffering(calm);
    let found = ask(lab, staging, disk, Expected { victim: Some(reader.process), ..expected });
    reader.expect_cure(lab, &found, cure, calm);
    found
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_in_its_own_tenant_is_capped() {
    for (speed, scheduler) in SPEEDS.into_iter().zip(["mq-deadline", "none"]) {
        let (lab, disk) = filesystem(speed, scheduler);
        large_file(&lab);
        let expected = Expected { kind: "neighbour", culprit: "tar", victim: None };
        let job = if scheduler == "none" {
            lab.run("for copy in 1 2 3 4 5 6; do dd if=/dev/zero of=data/archive$copy bs=1M count=24 oflag=direct; done");
            format!(
                "for copy in 1 2 3 4 5 6; do ({}) & done; wait",
                BACKUP.replace("archive", "archive$copy")
            )
        } else {
            BACKUP.into()
        };
        let found = beside_a_reader(
            &lab,
            &format!("tar, {scheduler}, {speed} ms"),
            &disk,
            &job,
            expected,
            CAP,
        );
        assert!(
            found["tenant"] == "/batch" && found["path"].as_str().unwrap().contains("/data"),
            "{found}"
        );
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_in_the_victims_tenant_is_known_by_its_process() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "mq-deadline");
        large_file(&lab);
        // One run of it must outlast the test, since the fix names its process.
        cgroup(&lab, "all");
        let reader = Victim::light(&lab, "all/reader", "data/table");
        let calm = reader.seconds();
        let _backup = batch_job(
            &lab,
            "all",
            "tar --create --hard-dereference $(yes data/archive | head -500) | wc -c",
        );
        reader.suffering(calm);
        let found = ask(
            &lab,
            &format!("tar in one cgroup, {speed} ms"),
            &disk,
            Expected {
                kind: "neighbour",
                culprit: "tar",
                victim: Some(reader.process),
            },
        );
        assert!(found["path"].as_str().unwrap().ends_with("/data/archive"), "{found}");
        reader.expect_cure(&lab, &found, PAUSE, calm);
    }
}

pub fn many_folders(lab: &Lab) {
    lab.run("mkdir -p data/tree/{1..6}/{1..30}/{1..25}; sync -f data; echo 2 > /proc/sys/vm/drop_caches; blockdev --flushbufs $(findmnt -no SOURCE data)");
}

#[test]
#[ignore = "needs a guest"]
fn a_walk_over_many_folders_is_named() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "mq-deadline");
        many_folders(&lab);
        let job = "for part in data/tree/*; do du --count-links -s $(yes $part | head -500) > /dev/null & done; wait";
        let found = beside_a_reader(
            &lab,
            &format!("du, {speed} ms"),
            &disk,
            job,
            Expected { kind: "metadata", culprit: "du", victim: None },
            PAUSE,
        );
        assert!(found["path"].as_str().unwrap().contains("/data/tree"), "{found}");
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_trim_is_named() {
    for speed in SPEEDS {
        // A scheduler would let reads go first.
        let (lab, disk) = filesystem(speed, "none");
        without_writeback_throttling(&lab);
        lab.run("echo 262144 > /sys/block/nullbdata/queue/discard_max_bytes");
        let job = "for start in $(seq 0 2 14); do fstrim --offset ${start}G --length 2G data & done; wait";
        let reader = Victim::light(&lab, "db", "data/table");
        let calm = reader.seconds();
        let _job = batch_job(&lab, "batch", job);
        let troubled = reader.suffering(calm);
        let expected = Expected {
            kind: "discards",
            culprit: "fstrim",
            victim: Some(reader.process),
        };
        let found = ask(&lab, &format!("fstrim, none, {speed} ms"), &disk, expected);
        let fix = Pasted::run(&lab, &found, "kill ", "no setting");
        reader.expect_recovery(troubled);
        // In small pieces, the trim that is started again would take ten minutes.
        lab.run("cd /sys/block/nullbdata/queue; cat discard_max_hw_bytes > discard_max_bytes");
        fix.run_the_undo();
        lab.run("echo 262144 > /sys/block/nullbdata/queue/discard_max_bytes");
        fix.expect_all_as_before();
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_copy_is_paused_and_never_capped() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "mq-deadline");
        large_file(&lab);
        without_writeback_throttling(&lab);
        let reader = Victim::light(&lab, "db", "data/table");
        let calm = reader.seconds();
        let _copy = batch_job(
            &lab,
            "batch",
            "mkdir links data/copies; for n in {1..60}; do ln -s ../data/archive links/$n; done; cp -L --sparse=never --reflink=never links/* data/copies",
        );
        reader.suffering(calm);
        let answer = lab.json(&format!("blkheat why --live 8s {disk} --json"));
        let found = &answer["findings"][0];
        // A copy reads and writes by turns, and either is the truth.
        let kind = if found["kind"] == "writeback" {
            "writeback"
        } else {
            "neighbour"
        };
        println!(
            "staged: cp, {speed} ms: {} by {}\n{}",
            found["kind"], found["process"], found["text"]
        );
        assert!(
            Expected { kind, culprit: "cp", victim: Some(reader.process) }.is_met_by(found),
            "the reader takes {} s, and took {calm} s: {answer}",
            reader.seconds()
        );
        reader.expect_cure(&lab, found, PAUSE, calm);
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_full_device_without_a_scheduler_needs_no_past() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "none");
        let readers = Victim::reading(&lab, "db", "data/table", 12, 0.0);
        assert!(readers.seconds() > 6.0 * f64::from(speed) / 1e3);
        ask(
            &lab,
            &format!("twelve readers, none, {speed} ms"),
            &disk,
            Expected {
                kind: "saturated",
                culprit: "python3",
                victim: Some("python3"),
            },
        );
    }
}

#[test]
#[ignore = "needs a guest"]
fn deletions_on_a_mount_that_discards() {
    let lab = guest();
    let disk = serial_disk(&lab, "nullbdata", 512, 5);
    mount_data(&lab, "ext4", &disk, "discard");
    // Without a journal, each rm sends its own discards, and so several compete with the reader.
    lab.run(&format!("umount data; tune2fs -O ^has_journal {disk}; mount -o noatime,noinit_itable,discard {disk} data"));
    lab.run("cd /sys/block/nullbdata/queue; echo none > scheduler; echo 65536 > discard_max_bytes");
    without_writeback_throttling(&lab);
    let job = "for n in {1..8}; do while :; do fallocate -l 8M data/old$n; rm data/old$n; sleep 0.5; done & done; wait";
    beside_a_reader(
        &lab,
        "rm with the option discard",
        &disk,
        job,
        Expected {
            kind: "discards",
            culprit: "nullbdata",
            victim: None,
        },
        ["nodiscard", "/data "],
    );
}
