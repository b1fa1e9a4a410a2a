//! The stagings that run both on the host and in guests, with what is checked beyond their recordings.

use super::{Harm, Staging, Storage, THE_DEVICE, Truth, Victim};
use crate::support::{real, wait_for};

pub const COMMITTER: Option<Victim> = Victim::app("app commit data/log 1 0.02");

pub fn commits_behind_a_flood(storage: Storage) {
    let scene = Staging {
        name: "flood",
        storage,
        prepare: "limit_dirty_mebibytes 32; [ -z \"$BLKHEAT_GUEST\" ] || without_writeback_throttling",
        victim: COMMITTER,
        load: Some("flood"),
        harm: Harm::Slower(3.0),
        truth: Truth::trouble("writeback", "dd").at("/data/flood"),
        ..Staging::default()
    }
    .run();
    assert!(scene.seconds_waited("dd", "dirty-limit") > 0.1);
}

pub fn commits_row_by_row(storage: Storage) {
    let scene = Staging {
        name: "row-by-row",
        storage,
        prepare: "sqlite3 data/rows.db 'create table rows(value)'",
        victim: Victim::of("sqlite3", "repeat '' 'insert into rows values(1);'"),
        truth: Truth::note("sync-heavy", "sqlite3").at("/data/rows.db"),
        ..Staging::default()
    }
    .run();
    let rows = "begin; with recursive n(i) as (select 1 union select i + 1 from n limit 1000) insert into rows select i from n; commit;";
    let batch = scene.stage.run(&format!("printf '.timer on\\ncreate table rows(value);\\n{rows}\\n' | sqlite3 data/batch.db | tail -1 | cut -d' ' -f4"));
    assert!(1000.0 * scene.clock().seconds() > 10.0 * batch.parse::<f64>().unwrap());
    assert!(scene.seconds_waited("sqlite3", "sync") > 0.1);
}

pub fn hangs_on_a_frozen_filesystem(storage: Storage) {
    let scene = Staging {
        name: "freeze",
        storage,
        victim: COMMITTER,
        load: Some("later fsfreeze --unfreeze data; fsfreeze --freeze data; sleep 3600"),
        harm: Harm::Hangs,
        truth: Truth::trouble("blocked", THE_DEVICE).at("/data"),
        seconds: 4,
        ..Staging::default()
    }
    .run();
    let found = scene.finding();
    assert_eq!(
        (&found["path"], &found["victims"][0]["reason"]),
        (&scene.stage.lab.path("data").to_str().into(), &"frozen".into())
    );
    scene.stage.run(found["fixes"][0]["command"].as_str().unwrap());
    scene.clock().seconds();
    scene.stage.run(found["fixes"][0]["undo"].as_str().unwrap());
    scene.wait_for_the_harm();
}

pub fn waits_for_a_lock(storage: Storage) {
    let scene = Staging {
        name: "lock",
        storage,
        prepare: "ln -s app .bin/report",
        victim: Victim::app("app lock data/job.lock 1 0.05"),
        load: Some("flock --no-fork data/job.lock report -S victim.py read data/table 1 0 > /dev/null & echo $! > holder; sleep 3600"),
        harm: Harm::Hangs,
        truth: Truth::trouble("blocked", "report").at("/data/job.lock"),
        seconds: 4,
        ..Staging::default()
    }
    .run();
    let found = scene.finding();
    let holder = scene.stage.run("cat holder");
    assert!(
        found["text"].as_str().unwrap().contains(&format!("(pid {holder})"))
            && found["victims"][0]["reason"] == "lock",
        "{found}"
    );
    let before = scene.clock().readings().len();
    scene.stage.run(&format!("kill {holder}"));
    // The reading is a mean, with at most ten quick turns after the long one.
    let by_itself = 11.0 * wait_for("the lock", || scene.clock().readings().get(before).copied());
    let longest = real(&found["evidence"]["longest_ns"]) / 1e9;
    assert!((2.0..=by_itself).contains(&longest), "{by_itself} against {found}");
}

pub fn hangs_on_a_dead_server(storage: Storage) {
    let scene = Staging {
        name: "dead-server",
        storage,
        prepare:
            "mkdir served; later umount --lazy served; serve bindfs -f data served; echo $! > server
                  until [ -e served/table ]; do sleep 0.1; done",
        victim: Victim::app("app reopen served/table 1 0.05"),
        load: Some("kill -STOP $(cat server); sleep 3600"),
        harm: Harm::Hangs,
        truth: Truth::trouble("blocked", "/served").at("/served"),
        seconds: 4,
        ..Staging::default()
    }
    .run();
    let found = scene.finding();
    assert!(
        found["device"].is_null() && found["victims"][0]["reason"] == "remote",
        "{found}"
    );
    assert_eq!(found["path"].as_str(), scene.stage.lab.path("served").to_str());
    scene.stage.run("kill -CONT $(cat server)");
    scene.clock().seconds();
}

pub fn reads_at_a_cap(storage: Storage, limit: u32) -> Staging {
    Staging {
        name: "cap",
        storage,
        victim: Victim::app("app read data/table 8 0"),
        harm: Harm::AtACap(limit),
        truth: Truth::trouble("capped", THE_DEVICE).with_limit(limit.into()),
        seconds: 14,
        ..Staging::default()
    }
}
