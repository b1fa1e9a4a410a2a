//! Backups, copies and other bulk jobs beside a light program, and readers that use up a cap.

use super::*;
use crate::staging::common::{commits_behind_a_flood, reads_at_a_cap};
use crate::staging::{Harm, Staging, Truth};

fn harmful() -> Staging {
    Staging {
        storage: MEDIUM.with("ext4"),
        harm: Harm::Slower(3.0),
        ..Staging::default()
    }
}

#[test]
#[ignore = "needs root"]
fn a_flood_on_ext4() {
    commits_behind_a_flood(SMALL.with("ext4"));
}

#[test]
#[ignore = "needs root"]
fn a_flood_on_xfs_and_btrfs() {
    commits_behind_a_flood(MEDIUM.with("xfs"));
    commits_behind_a_flood(LARGE.with("btrfs"));
}

#[test]
#[ignore = "needs root"]
fn a_flood_pauses_a_log() {
    Staging {
        name: "paused-log",
        storage: SMALL.with("xfs"),
        prepare: "limit_dirty_mebibytes 32",
        victim: Victim::app("app write data/log 1 0.02"),
        load: Some("flood"),
        truth: Truth::trouble("dirty-limit writeback", "dd").at("/data/flood"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_backup_that_writes() {
    Staging {
        name: "tar-writes",
        prepare: "start_postgresql; truncate -s 200M files; limit_dirty_mebibytes 32",
        victim: PGBENCH,
        load: Some("while :; do tar --create --file data/backup.tar files; done"),
        truth: Truth::trouble("writeback", "tar").at("/data/backup.tar"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_backup_that_reads_one_file() {
    Staging {
        name: "tar-reads",
        storage: SMALL.with("ext4"),
        prepare: "start_postgresql; fill data/files 60; read_ahead_kb 2048",
        victim: PGBENCH,
        load: Some("while uncache data/files; do tar --create data/files | wc -c; done"),
        truth: Truth::trouble("neighbour", "tar").at("/data/files"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_backup_that_reads_many_files() {
    Staging {
        name: "tar-reads-photos",
        prepare: "start_postgresql; mkdir data/photos; for n in {1..150}; do fill data/photos/$n.jpg 3; done; read_ahead_kb 2048",
        victim: PGBENCH,
        load: Some("while uncache data/photos/*; do tar --create data/photos | wc -c; done"),
        truth: Truth::trouble("neighbour", "tar").at("/data/photos"),
        ..harmful()
    }
    .run_on(MEDIUM.with("xfs"));
}

#[test]
#[ignore = "needs root, PostgreSQL and rsync"]
fn rsync_and_dd_at_once() {
    Staging {
        name: "rsync-and-dd",
        prepare: "start_postgresql; truncate -s 300M files; limit_dirty_mebibytes 64",
        victim: PGBENCH,
        load: Some("flood & while :; do rsync --ignore-times --inplace files data/copy; done"),
        truth: Truth::trouble("writeback neighbour", "rsync dd"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root and etcd"]
fn etcd_beside_bursts() {
    Staging {
        name: "etcd-bursts",
        prepare: "start_etcd",
        victim: ETCD,
        load: Some(
            "while :; do dd if=/dev/zero of=data/burst bs=1M count=60 conv=fsync; sleep 9; done",
        ),
        harm: Harm::Stalls(0.05),
        truth: Truth::trouble("writeback neighbour", "dd").at("/data/burst"),
        seconds: 32,
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root and etcd"]
fn etcd_beside_random_readers() {
    Staging {
        name: "etcd-random-readers",
        prepare: "start_etcd; fill data/index 64",
        victim: ETCD,
        load: Some("load data/index --rw=randread --numjobs=3"),
        harm: Harm::Slower(2.0),
        truth: Truth::trouble("neighbour", "fio").at("/data/index"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn three_equal_readers() {
    Staging {
        name: "three-readers",
        prepare: "for name in one two three; do fill data/$name 32; ln -s /bin/dd .bin/$name; done",
        victim: READER,
        load: Some("for name in one two three; do while :; do $name if=data/$name of=/dev/null bs=1M iflag=direct status=none; done & done; wait"),
        truth: Truth::trouble("neighbour", "one two three"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn a_script_of_short_readers() {
    Staging {
        name: "short-readers",
        storage: SMALL.with("ext4"),
        prepare: "fill data/files 4",
        victim: READER,
        load: Some(
            "while :; do dd if=data/files of=/dev/null bs=4M iflag=direct status=none; done",
        ),
        truth: Truth::trouble("neighbour", "job.sh").at("/data/files"),
        ..harmful()
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn readers_at_a_cap() {
    reads_at_a_cap(SMALL.with("ext4"), 400).run();
    reads_at_a_cap(Storage::capped(3000, 125).with("xfs"), 3000).run();
}
