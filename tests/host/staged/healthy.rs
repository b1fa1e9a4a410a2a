//! Busy programs that nobody harms, and that harm nobody.

use super::*;
use crate::staging::common::{COMMITTER, commits_row_by_row};
use crate::staging::{Staging, Truth};

#[test]
#[ignore = "needs root and PostgreSQL"]
fn postgresql_alone() {
    let alone = Staging {
        name: "postgresql-alone",
        prepare: "start_postgresql",
        victim: PGBENCH,
        seconds: 12,
        ..Staging::default()
    };
    alone.run_on(MEDIUM.with("ext4"));
    alone.run_on(LARGE.with("btrfs"));
    let victim = Victim::of("postgres", "transactions -N -c 4");
    Staging { name: "postgresql-flat-out", victim, ..alone }.run_on(MEDIUM.with("xfs"));
}

#[test]
#[ignore = "needs root and etcd"]
fn etcd_alone() {
    Staging {
        name: "etcd-alone",
        storage: MEDIUM.with("xfs"),
        prepare: "start_etcd",
        victim: ETCD,
        seconds: 90,
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs root and Redis"]
fn redis_alone() {
    Staging {
        name: "redis-alone",
        storage: MEDIUM.with("ext4"),
        prepare: "start_redis",
        victim: REDIS,
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs root and SQLite"]
fn sqlite_alone() {
    commits_row_by_row(SMALL.with("ext4"));
    commits_row_by_row(MEDIUM.with("xfs"));
    commits_row_by_row(LARGE.with("btrfs"));
}

#[test]
#[ignore = "needs root"]
fn a_build() {
    Staging {
        name: "build",
        storage: MEDIUM.with("ext4"),
        prepare: "for n in {1..10}; do printf '#include <stdio.h>\\nint f%s() { return puts(\"\"); }' $n > data/$n.c; done",
        load: Some("cd data; while :; do rm -rf linux; cp -r /usr/include/linux .; sync -f .; ls *.c | xargs -n1 cc -g -O2 -c; ar rc all.a *.o; sync -f .; done"),
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn a_lone_copy() {
    Staging {
        name: "lone-copy",
        storage: MEDIUM.with("ext4"),
        prepare: "truncate -s 400M files; limit_dirty_mebibytes 32",
        load: Some("while :; do cp --sparse=never files data/copy; done"),
        truth: Truth::note("dirty-limit", "cp").with_figure("/evidence/limit_bytes", 32e6..1e13),
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn a_lone_backup() {
    Staging {
        name: "lone-backup",
        storage: SMALL.with("xfs"),
        prepare: "fill data/files 60",
        load: Some("while uncache data/files; do tar --create data/files | wc -c; done"),
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn a_backup_that_another_program_syncs() {
    Staging {
        name: "synced-backup",
        storage: MEDIUM.with("ext4"),
        prepare: "truncate -s 200M files; ln -s /bin/sync .bin/seal",
        load: Some("while :; do for syncer in seal sync; do tar --create --file data/backup.tar files; $syncer data/backup.tar; rm data/backup.tar; done; done"),
        seconds: 12,
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_paced_backup_beside_postgresql() {
    Staging {
        name: "paced-backup",
        storage: LARGE.with("ext4"),
        prepare: "start_postgresql; fill data/files 64",
        victim: PGBENCH,
        load: Some("load data/files --rw=read --bs=128k --rate=30m"),
        ..Staging::default()
    }
    .run();
}

/// An idle Postfix does the same all day.
#[test]
#[ignore = "needs root"]
fn a_lock_that_is_held_in_idleness() {
    Staging {
        name: "idle-lock",
        storage: MEDIUM.with("ext4"),
        victim: COMMITTER,
        load: Some("flock data/idle.lock sleep 3600 & flock data/idle.lock sleep 3600"),
        ..Staging::default()
    }
    .run();
}
