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

#[test]
#[ignore = "needs a guest"]
fn a_thin_pool_that_is_full() {
    Staging {
        name: "full-pool",
        storage: Storage::raw(Disk::Null("quick", crate::support::disks::FAST)),
        prepare: "modprobe dm-thin-pool; echo 0 > /sys/module/dm_thin_pool/parameters/no_space_timeout
                  later dmsetup remove --retry thin pool blocks records
                  dmsetup create records --table \"0 8192 linear $DISK 0\"; dmsetup create blocks --table \"0 1048576 linear $DISK 8192\"; dmsetup mknodes
                  echo 'dmsetup $1 pool --table \"0 $2 thin-pool /dev/mapper/records /dev/mapper/blocks 128 0 1 skip_block_zeroing\"' > pool.sh
                  sh pool.sh create 49152; dmsetup mknodes; dmsetup message pool 0 'create_thin 0'
                  dmsetup create thin --table '0 1048576 thin /dev/mapper/pool 0'; dmsetup mknodes
                  mkfs.ext4 -q -b 4096 -N 256 -J size=4 -E nodiscard /dev/mapper/thin; mkdir data; mount /dev/mapper/thin data; fill data/table 10
                  later 'until umount data; do sleep 0.2; done'; later 'sh pool.sh load 1048576; dmsetup resume pool'",
        victim: crate::staging::common::COMMITTER,
        load: Some("fill data/large 40; sleep 3600"),
        harm: Harm::Hangs,
        truth: Truth::trouble("unexplained stall", "thin"),
        seconds: 6,
        ..Staging::default()
    }
    .run();
}
