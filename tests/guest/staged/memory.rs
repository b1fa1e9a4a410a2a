//! A database with too little memory, or with too much readahead.

use super::*;
use crate::staging::{Disk, Storage, Truth};
use crate::support::disks::{FAST, io_stat};
use crate::support::{number, real, sleep};

const MORE_MEMORY: Cure = Cure {
    command: "/db/memory.max",
    settings: "/db/memory.max",
};

fn thrashing(milliseconds: u32) -> Staging {
    Staging {
        name: "memory-max",
        storage: Storage::serial(milliseconds).with("ext4"),
        prepare: "sqlite_database; mkdir /sys/fs/cgroup/db; echo 10M > /sys/fs/cgroup/db/memory.max",
        victim: Victim::of("sqlite3", "enter db; lookups_after_a_scan"),
        harm: Harm::Above(15.0 * f64::from(milliseconds) / 1e3),
        truth: Truth::trouble("thrashing", "sqlite3").at("/data/rows.db").with_limit(10 << 20),
        ..Staging::default()
    }
}

fn refaults(scene: &Scene) -> u64 {
    let pages = scene
        .stage
        .run("sed -n 's/^workingset_refault_file //p' /sys/fs/cgroup/db/memory.stat");
    4096 * pages.parse::<u64>().unwrap()
}

#[test]
#[ignore = "needs a guest"]
fn the_memory_that_is_asked_for_ends_thrashing() {
    let scene = thrashing(3).run();
    let Stage { lab, device, .. } = &scene.stage;
    let before = refaults(&scene);
    let tenant = lab.device(&format!("tenants --live 4s {device}"))["tenants"][0].clone();
    assert!(
        (1..=refaults(&scene) - before).contains(&number(&tenant["refault_bytes"]))
            && number(&tenant["memory_stalled_ns"]) < 5_000_000_000,
        "{tenant}"
    );
    let troubled = scene.clock().seconds();
    let found = scene.finding();
    assert!(real(&found["evidence"]["more_bytes"]) < 2.0 * 24e6, "{found}");
    let fix = Pasted::run(lab, &found, MORE_MEMORY.command, MORE_MEMORY.settings);
    scene.clock().expect_recovery(troubled);
    scene.stage.run("enter db; cksum data/rows.db");
    let before = io_stat("db", device);
    sleep(1.5);
    assert_eq!(io_stat("db", device), before, "it still reads");
    fix.undo();
}

#[test]
#[ignore = "needs a guest"]
fn thrashing_that_begins_on_xfs() {
    Staging {
        prepare: "sqlite_database",
        load: Some("echo 10M > /sys/fs/cgroup/db/memory.max; sleep 3600"),
        ..thrashing(5)
    }
    .run_on(Storage::serial(5).with("xfs"));
}

#[test]
#[ignore = "needs a guest"]
fn the_soft_limit_of_a_slice_is_raised() {
    let scene = Staging {
        name: "memory-high",
        storage: Storage::serial(8).without_a_scheduler().with("ext4"),
        prepare: "sqlite_database; mkdir /sys/fs/cgroup/shop.slice; cd /sys/fs/cgroup/shop.slice; echo +io +memory > cgroup.subtree_control; echo 14M > memory.high",
        victim: Victim::of("sqlite3", "enter shop.slice/db.service; lookups_after_a_scan"),
        truth: Truth::trouble("thrashing", "db.service"),
        ..thrashing(5)
    }
    .run();
    expect_cure(
        &scene,
        Cure {
            command: "memory.high",
            settings: "/shop.slice/memory.high",
        },
    );
}

#[test]
#[ignore = "needs a guest"]
fn less_readahead_around_a_mapped_file_helps() {
    // These take 256 KiB at a time.
    let slow =
        Disk::Null("8ms", "irqmode=2 completion_nsec=8000000 hw_queue_depth=1 max_sectors=512");
    let quick =
        Disk::Null("3ms", "irqmode=2 completion_nsec=3000000 hw_queue_depth=1 max_sectors=512");
    for (disk, filesystem) in [(slow, "ext4"), (quick, "btrfs")] {
        let scene = Staging {
            name: "readahead",
            storage: Storage::raw(disk).with(filesystem),
            prepare: "sqlite_database; mkdir /sys/fs/cgroup/db; echo 10M > /sys/fs/cgroup/db/memory.max
                      setting=$(ls /sys/fs/btrfs/*/bdi/read_ahead_kb || echo $(sys $DISK)/queue/read_ahead_kb)
                      echo 2048 > $setting; echo $setting > setting",
            victim: Victim::of("sqlite3", "enter db; lookups 10 'pragma mmap_size = 100000000;'"),
            harm: Harm::Above(0.1),
            truth: Truth::trouble("readahead", "sqlite3").at("/data/rows.db"),
            ..Staging::default()
        }
        .run();
        let troubled = scene.clock().seconds();
        let found = scene.finding();
        assert_eq!(
            found["evidence"]["readahead_bytes"].as_f64(),
            (filesystem == "ext4").then_some(f64::from(2 << 20))
        );
        let setting = scene.stage.run("cat setting");
        let fix = Pasted::run(&scene.stage.lab, &found, &setting, &setting);
        // A file keeps the readahead that it was opened with.
        scene.with_a_new_victim(|clock| clock.expect_recovery(troubled));
        fix.undo();
    }
}

fn swapping() -> Staging {
    Staging {
        victim: Victim::of(
            "sqlite3",
            "enter db; repeat 'attach \":memory:\" as memory; create table memory.kept as with recursive n(i) as (select 1 union all select i + 1 from n limit 3000) select zeroblob(3900) as value from n;' \
             'with recursive n(i, row) as (select 1, 1 union all select i + 1, 1 + abs(random()) % 3000 from n limit 40) select sum(length(value)) from n cross join kept on kept.rowid = row;'",
        ),
        load: Some("echo 8M > /sys/fs/cgroup/db/memory.max; sleep 3600"),
        harm: Harm::Slower(3.0),
        truth: Truth::trouble("swap", "/db"),
        ..Staging::default()
    }
}

#[test]
#[ignore = "needs a guest"]
fn swap_to_a_file_ends_with_more_memory() {
    let scene = Staging {
        name: "swap-file",
        prepare: "fallocate -l 64M data/swap; chmod 600 data/swap; mkswap -q data/swap; swapon data/swap; later swapoff data/swap",
        ..swapping()
    }
    .run();
    expect_cure(&scene, MORE_MEMORY);
}

#[test]
#[ignore = "needs a guest"]
fn swap_to_a_quick_disk() {
    Staging {
        name: "swap-disk",
        storage: Storage::raw(Disk::Null("quick", FAST)),
        prepare: "mkdir data; mkswap -q $DISK 262144; swapon $DISK; later swapoff $DISK",
        ..swapping()
    }
    .run();
}
