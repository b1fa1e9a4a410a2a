//! Troubles that were first staged when the rules were final. The corpus scores them apart.

use super::*;
use crate::staging::common::COMMITTER;
use crate::staging::{Harm, Staging, Truth};

const SQLITE: Option<Victim> = Victim::of(
    "sqlite3",
    "stdbuf -oL sqlite3 data/rows.db < <(echo 'pragma journal_mode = wal; create table rows(value);'; echo .timer on; while echo 'insert into rows values(1);'; do sleep 0.05; done)",
);

fn held_out(name: &'static str, storage: Storage, victim: Option<Victim>) -> Staging {
    Staging {
        name,
        storage,
        victim,
        harm: Harm::Slower(3.0),
        ..Staging::default()
    }
}

#[test]
#[ignore = "needs root and Redis"]
fn checksums_beside_redis() {
    Staging {
        prepare: "start_redis; mkdir data/images; for n in {1..12}; do fill data/images/$n.iso 8; done; read_ahead_kb 1024",
        load: Some("while uncache data/images/*; do md5sum data/images/*; done"),
        truth: Truth::trouble("neighbour", "md5sum").at("/data/images"),
        ..held_out("held-out-checksums", Storage::capped(800, 25).with("btrfs"), REDIS)
    }
    .run();
}

#[test]
#[ignore = "needs root and etcd"]
fn shred_beside_etcd() {
    Staging {
        prepare: "start_etcd; mkdir data/secret; for n in {1..8}; do fill data/secret/$n 8; done",
        load: Some(
            "ls -d data/secret/* | xargs -P8 -n1 shred --iterations 1000 --random-source /dev/zero",
        ),
        truth: Truth::trouble("writeback neighbour", "shred").at("/data/secret"),
        ..held_out("held-out-shred", Storage::capped(1000, 30).with("xfs"), ETCD)
    }
    .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_bulk_load_beside_transactions() {
    Staging {
        prepare: "start_postgresql; sql -c 'create table events(line text)'; limit_dirty_mebibytes 32",
        innocent: "sql -c \"select pid from pg_stat_activity where application_name = 'pgbench'\"",
        load: Some("yes \"begin; truncate events; copy events from program 'yes $(printf %0900d 0) | head -100000'; commit;\" | sql"),
        truth: Truth::trouble("writeback neighbour", "postgres").at("/base/"),
        ..held_out("held-out-copy", Storage::capped(2000, 40).with("xfs"), PGBENCH)
    }
    .run();
}

#[test]
#[ignore = "needs root, PostgreSQL and Redis"]
fn snapshots_of_redis_beside_postgresql() {
    Staging {
        prepare: "start_postgresql; start_redis; redis-cli -p $PORT1 debug populate 200000 key 1000",
        load: Some("while :; do redis-cli -p $PORT1 bgsave; sleep 0.3; done"),
        truth: Truth::trouble("writeback neighbour", "redis-server").at("/data"),
        ..held_out("held-out-snapshots", Storage::capped(1000, 30).with("btrfs"), PGBENCH)
    }
    .run();
}

#[test]
#[ignore = "needs root and SQLite"]
fn a_sort_beside_sqlite() {
    Staging {
        prepare: "mkdir data/spill; head -c 150M > lines < <(yes $(printf %0999d 0)); limit_dirty_mebibytes 16",
        load: Some("while :; do LC_ALL=C sort --buffer-size 8M --temporary-directory data/spill lines > /dev/null; done"),
        truth: Truth::trouble("writeback dirty-limit neighbour", "sort").at("/data/spill"),
        ..held_out("held-out-sort", Storage::capped(800, 25).with("ext4"), SQLITE)
    }
    .run();
}

#[test]
#[ignore = "needs root"]
fn an_unpacking_beside_a_reader() {
    Staging {
        prepare: "mkdir tree; for n in {1..400}; do truncate -s 256K tree/$n; done; tar --create --file tree.tar tree; limit_dirty_mebibytes 16",
        load: Some("while :; do tar --extract --file tree.tar --directory data; done"),
        truth: Truth::trouble("writeback neighbour", "tar").at("/data/tree"),
        ..held_out("held-out-unpack", Storage::capped(600, 20).with("xfs"), READER)
    }
    .run();
}

#[test]
#[ignore = "needs root and SQLite"]
fn backups_of_sqlite_beside_commits() {
    Staging {
        prepare: "sqlite_database; read_ahead_kb 1024",
        load: Some("while uncache data/rows.db; do rm -f data/copy.db; sqlite3 data/rows.db \"vacuum into 'data/copy.db'\"; sync data/copy.db; done"),
        truth: Truth::trouble("neighbour writeback", "sqlite3").at("/data"),
        ..held_out("held-out-sqlite-backup", Storage::capped(600, 20).with("btrfs"), COMMITTER)
    }
    .run();
}

#[test]
#[ignore = "needs root and Redis"]
fn random_writes_in_bursts_beside_redis() {
    Staging {
        prepare: "start_redis; fill data/index 64",
        load: Some("load data/index --rw=randwrite --bs=16k --ioengine=libaio --iodepth=32 --thinktime=4s --thinktime_blocks=3000"),
        harm: Harm::Stalls(0.01),
        truth: Truth::trouble("neighbour", "fio").at("/data/index"),
        seconds: 16,
        ..held_out("held-out-bursts", Storage::capped(2000, 100).with("xfs"), REDIS)
    }
    .run();
}
