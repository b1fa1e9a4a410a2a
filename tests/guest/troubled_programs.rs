//! Who waits, on Debian's kernels.

use crate::disks::*;
use crate::support::files::mount;
use crate::support::programs::*;
use crate::support::{Lab, real, sleep};

/// The settings of a disk that takes 8 ms for a request, and of one that takes 2 ms.
const SPEEDS: [&str; 2] = [
    "irqmode=2 completion_nsec=8000000 hw_queue_depth=1 max_sectors=128",
    "irqmode=2 completion_nsec=2000000 hw_queue_depth=1 max_sectors=64",
];

fn disk_with(kind: &str, speed: &str) -> (Lab, String) {
    let lab = guest();
    let disk = null_disk(&lab, "nullbdata", 400, speed);
    lab.finally(
        "echo 20 > /proc/sys/vm/dirty_ratio; echo 10 > /proc/sys/vm/dirty_background_ratio",
    );
    lab.run(&format!("modprobe -a crc32c_generic fuse {kind}; echo $((32 << 20)) > /proc/sys/vm/dirty_bytes; echo $((8 << 20)) > /proc/sys/vm/dirty_background_bytes"));
    mount(&lab, kind, &disk, "data");
    // A writer that has been killed takes a moment to let go.
    lab.finally("sync -f data; sleep 1");
    (lab, disk)
}

#[test]
#[ignore = "needs a guest"]
fn each_filesystem_has_its_commits_and_its_floods_named() {
    for (kind, speed) in [("ext4", SPEEDS[0]), ("xfs", SPEEDS[1]), ("btrfs", SPEEDS[1])] {
        let (lab, disk) = disk_with(kind, speed);
        commits_row_by_row(&lab, &disk);
        hangs_on_a_frozen_filesystem(&lab, &disk);
        commits_behind_a_flood(&lab, &disk);
    }
}

#[test]
#[ignore = "needs a guest"]
fn locks_servers_and_the_dirty_limit_are_named() {
    let (lab, disk) = disk_with("ext4", SPEEDS[0]);
    waits_for_a_lock(&lab, &disk);
    hangs_on_a_dead_server(&lab, &disk);
    is_paused_at_the_dirty_limit(&lab, &disk);
}

#[test]
#[ignore = "needs a guest"]
fn a_multipath_map_without_a_path_is_a_stall_and_its_tenant_is_told() {
    let lab = guest();
    let path = null_disk(&lab, "nullbpath", 64, SLOW);
    let restore = format!("dmsetup message paths 0 reinstate_path {path}");
    lab.finally(&format!("{restore}; dmsetup remove --retry paths"));
    lab.run(&format!(
        "modprobe -a dm-multipath dm-round-robin
         dmsetup create paths --table '0 131072 multipath 1 queue_if_no_path 0 1 1 round-robin 0 1 1 {path} 1'; dmsetup mknodes
         dmsetup message paths 0 fail_path {path}"
    ));
    cgroup(&lab, "reader");
    lab.finally(&restore);
    let reader = lab.start(&in_cgroup(
        "reader",
        "dd if=/dev/mapper/paths of=/dev/null bs=4k count=1 iflag=direct",
    ));
    sleep(2.0);
    assert_eq!(reader.said(), "");
    let answer = lab.json("blkheat why --live 4s --tenant reader --json");
    lab.run(&restore);
    assert!(reader.finish().contains("1+0 records in"));
    let found = &answer["findings"][0];
    assert!(
        found["kind"] == "stall"
            && found["device"] == "paths"
            && found["text"].as_str().unwrap().contains("without a path"),
        "{answer:#}"
    );
    assert!(
        found["victims"][0]["process"] == "dd" && found["victims"][0]["tenant"] == "/reader",
        "{found}"
    );
    assert!(
        answer["program"]["verdict"] == "storage" && real(&found["victims"][0]["wait_ns"]) > 2e9,
        "{answer:#}"
    );
}
