//! A database with too little memory, or with too much readahead.

use super::stage::*;
use crate::disks::*;
use crate::fixes::Pasted;
use crate::support::{Lab, items, number, real};

const ROWS: u32 = 6000;

/// A database of 24 MiB, none of which is cached.
pub fn database(lab: &Lab) {
    let rows = format!(
        "create table rows(value); with recursive n(i) as (select 1 union all select i + 1 from n limit {ROWS}) insert into rows select zeroblob(3900) from n"
    );
    lab.run(&format!(
        "sqlite3 rows.db '{rows}'; dd if=rows.db of=data/rows.db bs=1M oflag=direct; rm rows.db"
    ));
}

pub fn lookups(settings: &str, rows: u32) -> String {
    let statement = format!(
        "with recursive n(i, row) as (select 1, 1 union all select i + 1, 1 + abs(random()) % {ROWS} from n limit {rows}) select sum(length(value)) from n cross join rows on rows.rowid = row;"
    );
    repeating(&format!("pragma cache_size = 50; {settings}"), &statement)
}

pub fn counter(lab: &Lab, tenant: &str, name: &str) -> u64 {
    lab.run(&format!("sed -n 's/^{name} //p' /sys/fs/cgroup/{tenant}/memory.stat"))
        .parse()
        .unwrap()
}

/// It has read all of the database once, so that whatever it reads from now on is a refault.
pub fn short_of_memory(lab: &Lab, tenant: &str) -> Victim {
    lab.run(&in_cgroup(tenant, "cksum data/rows.db"));
    Victim::sqlite(lab, tenant, &lookups("", 40))
}

#[test]
#[ignore = "needs a guest"]
fn the_memory_that_is_asked_for_ends_thrashing() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "mq-deadline");
        database(&lab);
        cgroup(&lab, "db");
        lab.run("echo 10M > /sys/fs/cgroup/db/memory.max");
        let sqlite = short_of_memory(&lab, "db");
        let troubled = sqlite.seconds();
        assert!(troubled > 15.0 * f64::from(speed) / 1e3, "{troubled}");
        let before = counter(&lab, "db", "workingset_refault_file");
        let tenant = lab.device(&format!("tenants --live 4s {disk}"))["tenants"][0].clone();
        let by_the_kernel = 4096 * (counter(&lab, "db", "workingset_refault_file") - before);
        assert!(
            (1..=by_the_kernel).contains(&number(&tenant["refault_bytes"]))
                && number(&tenant["memory_stalled_ns"]) < 5_000_000_000,
            "{tenant}"
        );

        let found = ask(
            &lab,
            &format!("SQLite under memory.max, {speed} ms"),
            &disk,
            Expected {
                kind: "thrashing",
                culprit: "sqlite3",
                victim: Some("sqlite3"),
            },
        );
        assert!(
            found["limit"] == 10 << 20
                && found["path"].as_str().unwrap().ends_with("/data/rows.db"),
            "{found}"
        );
        assert!(real(&found["evidence"]["more_bytes"]) < 2.0 * 24e6, "{found}");
        let fix = Pasted::run(&lab, &found, "/db/memory.max", "/db/memory.max");
        // A cache that warms up is no fault.
        let warming = lab.json(&format!("blkheat why --live 5s {disk} --json"));
        assert!(
            items(&warming["findings"]).iter().all(|finding| finding["severity"] == "note"),
            "{warming}"
        );
        sqlite.expect_recovery(troubled);
        lab.run(&in_cgroup("db", "cksum data/rows.db"));
        let before = io_stat("db", &disk);
        sqlite.seconds();
        assert_eq!(io_stat("db", &disk), before, "it still reads");
        fix.undo();
    }
}

#[test]
#[ignore = "needs a guest"]
fn readahead_around_a_mapped_file_is_named() {
    for (speed, kind, setting) in [
        (SPEEDS[0], "ext4", "/sys/block/nullbdata/queue"),
        (SPEEDS[1], "ext4", "/sys/block/nullbdata/queue"),
        (SPEEDS[1], "btrfs", "/sys/fs/btrfs/*/bdi"),
    ] {
        let lab = guest();
        // This one takes 256 KiB at a time.
        let disk = null_disk(
            &lab,
            "nullbdata",
            512,
            &format!("irqmode=2 completion_nsec={speed}000000 hw_queue_depth=1 max_sectors=512"),
        );
        mount_data(&lab, kind, &disk, "nodiscard");
        database(&lab);
        let setting = lab.run(&format!("echo {setting}/read_ahead_kb"));
        cgroup(&lab, "db");
        lab.run(&format!("echo 10M > /sys/fs/cgroup/db/memory.max; echo 2048 > {setting}"));
        let start = || Victim::sqlite(&lab, "db", &lookups("pragma mmap_size = 100000000;", 10));
        let sqlite = start();
        let troubled = sqlite.seconds();
        let found = ask(
            &lab,
            &format!("SQLite on a mapped file, {kind}, {speed} ms"),
            &disk,
            Expected {
                kind: "readahead",
                culprit: "sqlite3",
                victim: Some("sqlite3"),
            },
        );
        assert!(
            found["evidence"]["readahead_bytes"].as_f64()
                == (kind == "ext4").then_some(f64::from(2 << 20))
                && found["path"].as_str().unwrap().ends_with("/data/rows.db"),
            "{found}"
        );
        let fix = Pasted::run(&lab, &found, &setting, &setting);
        drop(sqlite);
        start().expect_recovery(troubled);
        fix.undo();
    }
}

#[test]
#[ignore = "needs a guest"]
fn swap_to_a_file_is_named_and_ends_with_more_memory() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "mq-deadline");
        lab.finally("swapoff data/swap");
        lab.run("fallocate -l 64M data/swap; chmod 600 data/swap; mkswap -q data/swap; swapon data/swap");
        let rows = "attach \":memory:\" as memory; create table memory.kept as with recursive n(i) as (select 1 union all select i + 1 from n limit 3000) select zeroblob(3900) as value from n;";
        let statement = "with recursive n(i, row) as (select 1, 1 union all select i + 1, 1 + abs(random()) % 3000 from n limit 40) select sum(length(value)) from n cross join kept on kept.rowid = row;";
        let sqlite = Victim::sqlite(&lab, "db", &repeating(rows, statement));
        let calm = sqlite.seconds();
        lab.run("echo 8M > /sys/fs/cgroup/db/memory.max");
        sqlite.suffering(calm);
        let found = ask(
            &lab,
            &format!("SQLite swapping to a file, {speed} ms"),
            &disk,
            Expected {
                kind: "swap",
                culprit: "/db",
                victim: Some("sqlite3"),
            },
        );
        sqlite.expect_cure(&lab, &found, ["/db/memory.max"; 2], calm);
    }
}
