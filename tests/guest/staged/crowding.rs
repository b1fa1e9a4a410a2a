//! A light reader beside a backup, a walk, a copy and a trim.

use super::*;
use crate::staging::{Disk, Stack, Storage, THE_DEVICE, Truth};

fn backup() -> Staging {
    Staging {
        name: "backup",
        prepare: "large_file",
        load: Some("enter_as_a_job batch; while :; do tar --create data/archive | wc -c; done"),
        truth: Truth::trouble("neighbour", "tar").at("/data/archive"),
        ..beside_a_reader()
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_in_its_own_tenant_is_capped() {
    assert_eq!(expect_cure(&backup().run(), CAP)["tenant"], "/batch");
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_on_btrfs_on_a_mirror() {
    Staging {
        // A single reader would leave one side of the mirror to the victim.
        load: Some("enter_as_a_job batch; for n in {1..4}; do while :; do dd if=data/archive of=/dev/null bs=1M iflag=direct status=none; done & done; wait"),
        name: "direct-backup",
        truth: Truth::trouble("neighbour", "dd").at("/data/archive"),
        ..backup()
    }
    .run_on(Storage::serial(3).twice().under(Stack::MdMirror).with("btrfs"));
}

#[test]
#[ignore = "needs a guest"]
fn six_backups_without_a_scheduler() {
    Staging {
        name: "six-backups",
        storage: Storage::serial(3).without_a_scheduler().with("ext4"),
        prepare: "for n in {1..6}; do fill data/archive$n 12; done; read_ahead_kb 512",
        load: Some("enter_as_a_job batch; for n in {1..6}; do while :; do tar --create data/archive$n | wc -c; done & done; wait"),
        truth: Truth::trouble("neighbour", "tar").at("/data"),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_in_the_victims_tenant_is_paused() {
    let scene = Staging {
        name: "backup-in-one-tenant",
        storage: Storage::serial(3).with("ext4"),
        victim: Victim::app("enter all/reader; app read data/table 1 0.05"),
        load: Some("enter_as_a_job all; long_backup"),
        ..backup()
    }
    .run();
    expect_cure(&scene, PAUSE);
}

#[test]
#[ignore = "needs a guest"]
fn a_backup_on_a_volume_that_is_capped_in_bytes_is_capped() {
    let scene = Staging {
        name: "raw-backup",
        storage: Storage::raw(Disk::Odd("cap8m")),
        victim: RAW_READER,
        load: Some(
            "enter_as_a_job batch; while :; do dd if=$DISK of=/dev/null bs=1M iflag=direct; done",
        ),
        truth: Truth::trouble("neighbour", "dd"),
        ..beside_a_reader()
    }
    .run();
    expect_cure(&scene, CAP);
}

#[test]
#[ignore = "needs a guest"]
fn grep_over_many_files_on_a_volume_is_capped() {
    let scene = Staging {
        name: "grep",
        storage: Storage::serial(5).under(Stack::Lvm).with("ext4"),
        prepare: "mkdir data/logs; for n in {1..48}; do dd if=/dev/zero of=data/logs/$n bs=512k count=1 oflag=direct status=none; done",
        load: Some("enter_as_a_job batch; while :; do ls -d data/logs/* | xargs -P4 -n12 grep -c word > /dev/null || true; done"),
        truth: Truth::trouble("neighbour", "grep").at("/data/logs"),
        ..beside_a_reader()
    }
    .run();
    expect_cure(&scene, CAP);
}

#[test]
#[ignore = "needs a guest"]
fn direct_writers_on_xfs_are_paused() {
    let scene = Staging {
        name: "direct-writers",
        storage: Storage::serial(5).without_a_scheduler().with("xfs"),
        load: Some("enter_as_a_job batch; for n in {1..8}; do dd if=/dev/zero of=data/image$n bs=256k count=800 oflag=direct status=none & done; wait"),
        truth: Truth::trouble("neighbour", "dd"),
        ..beside_a_reader()
    }
    .run();
    expect_cure(&scene, PAUSE);
}

#[test]
#[ignore = "needs a guest"]
fn a_greedy_neighbour_with_asynchronous_reads() {
    Staging {
        name: "greedy-reader",
        storage: Storage::serial(3),
        victim: RAW_READER,
        load: Some(
            "enter batch; load $DISK --size=64M --rw=randread --ioengine=libaio --iodepth=64",
        ),
        truth: Truth::trouble("neighbour", "/batch"),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn du_is_paused() {
    let scene = Staging {
        name: "du",
        prepare: "many_folders",
        load: Some("enter_as_a_job batch; for part in data/tree/*; do du --count-links -s $(yes $part | head -500) > /dev/null & done; wait"),
        truth: Truth::trouble("metadata", "du").at("/data/tree"),
        ..beside_a_reader()
    }
    .run();
    expect_cure(&scene, PAUSE);
}

#[test]
#[ignore = "needs a guest"]
fn find_without_a_scheduler() {
    Staging {
        name: "find",
        storage: Storage::serial(5).with("ext4"),
        prepare: "many_folders; echo none > $(sys $DISK)/queue/scheduler",
        load: Some("enter_as_a_job batch; for part in data/tree/*; do find $(yes $part | head -500) -size +1M & done; wait"),
        truth: Truth::trouble("metadata", "find"),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_copy_is_paused_and_never_capped() {
    let scene = Staging {
        name: "copy",
        prepare: "large_file; without_writeback_throttling; mkdir links data/copies; for n in {1..60}; do ln -s ../data/archive links/$n; done",
        load: Some("enter_as_a_job batch; cp -L --sparse=never --reflink=never links/* data/copies"),
        // A copy reads and writes by turns.
        truth: Truth::trouble("writeback neighbour", "cp"),
        ..beside_a_reader()
    }
    .run();
    expect_cure(&scene, PAUSE);
}

/// A scheduler would let reads go first.
fn beside_discards() -> Staging {
    Staging {
        storage: Storage::serial(5).without_a_scheduler().with("ext4"),
        prepare: "without_writeback_throttling; echo 262144 > $(sys $DISK)/queue/discard_max_bytes",
        ..beside_a_reader()
    }
}

#[test]
#[ignore = "needs a guest"]
fn eight_trims_are_ended() {
    let scene = Staging {
        name: "eight-trims",
        load: Some("enter_as_a_job batch; for start in $(seq 0 2 14); do fstrim --offset ${start}G --length 2G data & done; wait; sleep 3600"),
        truth: Truth::trouble("discards", "fstrim"),
        ..beside_discards()
    }
    .run();
    let found = scene.finding();
    let troubled = scene.clock().seconds();
    let fix = Pasted::run(&scene.stage.lab, &found, "kill ", "no setting");
    scene.clock().expect_recovery(troubled);
    // In small pieces, the trim that is started again would take minutes.
    scene
        .stage
        .run("cd $(sys $DISK)/queue; cat discard_max_hw_bytes > discard_max_bytes");
    fix.run_the_undo();
    scene.stage.run("echo 262144 > $(sys $DISK)/queue/discard_max_bytes");
    fix.expect_all_as_before();
}

#[test]
#[ignore = "needs a guest"]
fn one_trim_in_small_pieces() {
    Staging {
        name: "trim",
        load: Some("enter batch; fstrim data"),
        harm: Harm::Slower(1.5),
        truth: Truth::trouble("discards", "fstrim"),
        ..beside_discards()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn deletions_end_their_discards_after_a_remount() {
    let scene = Staging {
        name: "eight-deleters",
        // Without a journal, each rm sends its own discards, and so several compete with the reader.
        prepare: "umount data; tune2fs -O ^has_journal $DISK; mount -o noatime,noinit_itable,discard $DISK data
                  without_writeback_throttling; echo 65536 > $(sys $DISK)/queue/discard_max_bytes",
        load: Some("enter_as_a_job batch; for n in {1..8}; do while :; do fallocate -l 8M data/old$n; rm data/old$n; sleep 0.5; done & done; wait"),
        truth: Truth::trouble("discards", THE_DEVICE),
        ..beside_discards()
    }
    .run();
    expect_cure(&scene, Cure { command: "nodiscard", settings: "/data " });
}

#[test]
#[ignore = "needs a guest"]
fn deletions_through_the_journal() {
    Staging {
        name: "one-deleter",
        storage: Storage::serial(5).with("ext4"),
        prepare: "mount -o remount,discard data; without_writeback_throttling; echo 65536 > $(sys $DISK)/queue/discard_max_bytes",
        load: Some("enter batch; while :; do fallocate -l 32M data/old; sync data/old; rm data/old; sync data; sleep 1; done"),
        truth: Truth::trouble("discards", THE_DEVICE),
        ..beside_a_reader()
    }
    .run();
}
