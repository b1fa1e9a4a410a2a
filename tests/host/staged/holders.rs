//! Programs that hang while their disk is sound.

use super::*;
use crate::staging::common::*;
use crate::staging::{Harm, Staging, THE_DEVICE, Truth};

#[test]
#[ignore = "needs root"]
fn a_freeze_of_ext4() {
    hangs_on_a_frozen_filesystem(MEDIUM.with("ext4"));
}

#[test]
#[ignore = "needs root"]
fn a_freeze_of_xfs_and_btrfs() {
    hangs_on_a_frozen_filesystem(LARGE.with("xfs"));
    hangs_on_a_frozen_filesystem(SMALL.with("btrfs"));
}

#[test]
#[ignore = "needs root"]
fn a_lock() {
    waits_for_a_lock(SMALL.with("ext4"));
}

#[test]
#[ignore = "needs root"]
fn a_dead_server() {
    hangs_on_a_dead_server(MEDIUM.with("ext4"));
}

#[test]
#[ignore = "needs root"]
fn a_thaw_and_later_a_lock() {
    Staging {
        name: "thaw-then-lock",
        storage: SMALL.with("ext4"),
        prepare: "ln -s app .bin/report",
        victim: Victim::app(".bin/app -S victim.py commit data/log 1 0.02 > /dev/null & echo $! > committer; app lock data/job.lock 1 0.05"),
        load: Some(
            "later fsfreeze --unfreeze data; fsfreeze --freeze data; sleep 5; fsfreeze --unfreeze data; sleep 15; kill $(cat committer)
             flock --no-fork data/job.lock report -S victim.py read data/table 1 0 > /dev/null",
        ),
        harm: Harm::Hangs,
        truth: Truth::trouble("blocked", &format!("{THE_DEVICE} report")),
        is_seen_cold: false,
        ..Staging::default()
    }
    .run();
}
