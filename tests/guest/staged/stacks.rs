//! Trouble within volumes and arrays.

use super::*;
use crate::staging::{Disk, Stack, Storage, THE_DEVICE, Truth};
use crate::support::{items, real};

/// The second disk takes six times as long as the first.
fn slow_member(stack: Stack, milliseconds: u32) -> Staging {
    Staging {
        name: "slow-member",
        storage: Storage::serial(milliseconds)
            .and(Disk::Serial { milliseconds: 6 * milliseconds })
            .under(stack),
        victim: EAGER_READER,
        harm: Harm::Above(2.5 * f64::from(milliseconds) / 1e3),
        truth: Truth::trouble("slow-member", "nullbsecond"),
        ..Staging::default()
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_member_of_a_stripe() {
    slow_member(Stack::LvmStripe, 8).run();
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_path() {
    slow_member(Stack::Multipath, 3).run();
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_member_of_a_mirror() {
    let mirror = slow_member(Stack::MdMirror, 3);
    let victim = Victim::app("enter db; app commit data/log 1 0");
    Staging {
        storage: mirror.storage.with("ext4"),
        victim,
        ..mirror
    }
    .run();
}

fn resync(name: &'static str, storage: Storage, load: &'static str) -> Scene {
    Staging {
        name,
        storage,
        victim: RAW_READER,
        load: Some(load),
        truth: Truth::trouble("resync", THE_DEVICE),
        ..beside_a_reader()
    }
    .run()
}

#[test]
#[ignore = "needs a guest"]
fn a_pvmove_gets_no_command() {
    let load = "later pvmove --abort; pvmove $DISK1 $DISK2";
    let scene = resync("pvmove", Storage::serial(3).twice().under(Stack::Lvm), load);
    // An abort cannot be undone.
    let found = scene.finding();
    assert!(items(&found["fixes"]).is_empty(), "{found}");
    let troubled = scene.clock().seconds();
    scene.stage.run("pvmove --abort");
    scene.clock().expect_recovery(troubled);
}

#[test]
#[ignore = "needs a guest"]
fn a_check_of_an_array_is_slowed_down() {
    let load =
        "cd /sys/block/md0/md; echo 50000 > sync_speed_min; echo check > sync_action; sleep 3600";
    let scene = resync("check", Storage::serial(3).twice().under(Stack::MdMirror), load);
    let speed = "/md0/md/sync_speed";
    let found = expect_cure(&scene, Cure { command: speed, settings: speed });
    assert!(
        real(&found["evidence"]["progress"]) > 0.0 && real(&found["evidence"]["share"]) > 0.5,
        "{found}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_check_of_lvms_own_raid_is_slowed_down() {
    let load = "lvchange --minrecoveryrate 50M --maxrecoveryrate 100M vg/lv; lvchange --syncaction check vg/lv; sleep 3600";
    let scene = resync("check", Storage::serial(8).twice().under(Stack::LvmMirror), load);
    expect_cure(&scene, Cure { command: "lvchange", settings: "vg-lv:" });
}

#[test]
#[ignore = "needs a guest"]
fn a_flood_on_a_loop_device_above_the_victim() {
    Staging {
        name: "flood-in-an-image",
        storage: Storage::serial(3).with("ext4"),
        prepare: "limit_dirty_mebibytes 32; modprobe loop; truncate -s 400M data/image; mkdir inner
                  mkfs.ext4 -q -E nodiscard,lazy_journal_init=1 data/image; mount -o loop,noinit_itable data/image inner
                  later 'until umount inner; do sleep 0.2; done'",
        victim: crate::staging::common::COMMITTER,
        load: Some("flood inner/flood"),
        harm: Harm::Slower(2.0),
        truth: Truth::trouble("writeback neighbour", "dd"),
        ..Staging::default()
    }
    .run();
}
