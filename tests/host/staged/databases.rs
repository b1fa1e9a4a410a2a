//! Databases that are slowed by their own work.

use super::*;
use crate::staging::{Harm, Staging, Truth};

/// Another backend works on a table of 280 MB. Even a scan writes that once, with its hint bits.
fn beside_pgbench(name: &'static str, load: &'static str) -> Staging {
    Staging {
        name,
        storage: MEDIUM.with("ext4"),
        prepare: "start_postgresql; large_table 1000000; read_ahead_kb 2048",
        victim: PGBENCH,
        load: Some(load),
        innocent: "sql -c \"select pid from pg_stat_activity where application_name = 'pgbench'\"",
        harm: Harm::Slower(3.0),
        truth: Truth::trouble("neighbour writeback", "postgres").at("/base/"),
        ..Staging::default()
    }
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn vacuum() {
    beside_pgbench("vacuum", "repeat_on_the_large_table 'vacuum (disable_page_skipping) large;'")
        .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn create_index() {
    let load = "repeat_on_the_large_table 'create index on large(id);'";
    beside_pgbench("create-index", load).run_on(MEDIUM.with("xfs"));
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn pg_dump() {
    let load = "while uncache $(cat large); do as_postgres pg_dump --table large > /dev/null; done";
    beside_pgbench("pg-dump", load).run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn sequential_scan() {
    let load = "repeat_on_the_large_table 'select count(*) from large;'";
    beside_pgbench("scan", load).run_on(MEDIUM.with("btrfs"));
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_sort_that_spills() {
    let load = "yes \"set work_mem = '1MB'; set max_parallel_workers_per_gather = 0; select count(rest) from (select * from large order by -id offset 0) sorted;\" | sql";
    Staging {
        // The first scan of a table would write it again, with its hint bits.
        prepare: "start_postgresql; large_table 1000000; sql -c 'vacuum large' -c checkpoint; limit_dirty_mebibytes 64",
        truth: Truth::trouble("writeback neighbour", "postgres").at("/pgsql_tmp"),
        // It writes and computes by turns.
        seconds: 15,
        ..beside_pgbench("sort", load)
    }
    .run();
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn frequent_checkpoints() {
    let load = "sql -c \"alter system set max_wal_size = '8MB'\" -c 'alter system set checkpoint_completion_target = 0' -c 'select pg_reload_conf()'; sleep 3600";
    Staging {
        prepare: "start_postgresql 10",
        harm: Harm::Stalls(0.02),
        seconds: 20,
        ..beside_pgbench("checkpoints", load)
    }
    .run();
}

#[test]
#[ignore = "needs root and Redis"]
fn redis_rewrites_its_log() {
    Staging {
        name: "redis-rewrite",
        storage: MEDIUM.with("ext4"),
        prepare: "start_redis; redis-cli -p $PORT1 debug populate 600000 key 1000",
        victim: REDIS,
        innocent: "redis-cli -p $PORT1 info server | sed -n 's/^process_id://p'",
        load: Some("while :; do redis-cli -p $PORT1 bgrewriteaof; sleep 0.5; done"),
        harm: Harm::Slower(3.0),
        truth: Truth::trouble("writeback neighbour", "redis-server").at("/temp-rewriteaof"),
        ..Staging::default()
    }
    .run();
}
