//! Real programs in real trouble, on the filesystem that a test has mounted on `data`.
//!
//! Each case first shows from the program's own figures that it suffers, and starts `why` only then.

use std::time::Instant;

use serde_json::Value;

use super::{Background, Lab, in_repository, items, real, sleep, wait_for};

/// What `why` says of one device in some seconds. The gravest finding is first.
pub fn findings(lab: &Lab, device: &str) -> Vec<Value> {
    items(&lab.json(&format!("blkheat why --live 6s {device} --json"))["findings"]).to_vec()
}

/// The gravest finding, which must be of this kind and name this victim.
pub fn expect(lab: &Lab, device: &str, kind: &str, victim: &str) -> Value {
    let all = findings(lab, device);
    let first = all.first().cloned().unwrap_or_default();
    assert!(first["kind"] == kind && first["id"].is_string(), "{}", Value::from(all.clone()));
    let named = items(&first["victims"]).iter().find(|named| named["process"] == victim);
    assert!(named.is_some_and(|named| real(&named["wait_ns"]) > 1e8), "{first}");
    println!("{kind}: {}", first["text"]);
    first
}

pub fn expect_no_warning(lab: &Lab, device: &str) {
    let all = findings(lab, device);
    assert!(
        all.iter().all(|finding| finding["severity"] == "note"),
        "{}",
        Value::from(all.clone())
    );
}

/// SQLite, committing one row after another.
pub struct Sqlite(Background);

impl Sqlite {
    pub fn start(lab: &Lab) -> Self {
        lab.run("sqlite3 data/rows.db 'create table if not exists rows(value)'");
        let statements = "echo .timer on; yes 'insert into rows values(1);'";
        let sqlite =
            Self(lab.start(&format!("exec stdbuf -oL sqlite3 data/rows.db < <({statements})")));
        wait_for("SQLite to commit", || (sqlite.commits().len() >= 10).then_some(()));
        sqlite
    }

    /// The seconds that each commit took, by SQLite's own clock.
    pub fn commits(&self) -> Vec<f64> {
        let said = self.0.said();
        said.lines()
            .filter_map(|line| {
                line.strip_prefix("Run Time: real ")?.split(' ').next()?.parse().ok()
            })
            .collect()
    }

    /// Fails unless it commits nothing for a second.
    pub fn expect_hung(&self) {
        sleep(0.5);
        let before = self.commits().len();
        sleep(1.0);
        assert_eq!(self.commits().len(), before);
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// A buffered writer that goes on until it is dropped.
pub fn flood(lab: &Lab) -> Background {
    lab.start(
        "while setpriv --pdeathsig KILL dd if=/dev/zero of=data/flood bs=1M count=150 conv=notrunc status=none; do :; done",
    )
}

pub fn commits_row_by_row(lab: &Lab, device: &str) {
    let sqlite = Sqlite::start(lab);
    let rows = "begin; with recursive n(i) as (select 1 union select i + 1 from n limit 1000) insert into rows select i from n; commit;";
    let batch = lab.run(&format!("printf '.timer on\\ncreate table rows(value);\\n{rows}\\n' | sqlite3 data/batch.db | tail -1 | cut -d' ' -f4"));
    assert!(1000.0 * mean(&sqlite.commits()) > 10.0 * batch.parse::<f64>().unwrap());
    let found = expect(lab, device, "sync-heavy", "sqlite3");
    assert!(found["severity"] == "note" && found["process"] == "sqlite3", "{found}");
    assert!(found["path"].as_str().unwrap().contains("/data/rows.db"), "{found}");
}

pub fn hangs_on_a_frozen_filesystem(lab: &Lab, device: &str) {
    let sqlite = Sqlite::start(lab);
    lab.finally("fsfreeze --unfreeze data");
    lab.run("fsfreeze --freeze data");
    sqlite.expect_hung();
    // A task that is frozen cannot be killed, so the thaw must come whatever `why` says.
    let found = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        expect(lab, device, "blocked", "sqlite3")
    }));
    let cure = found.as_ref().ok().and_then(|found| found["fixes"][0]["command"].as_str());
    lab.run(cure.unwrap_or("fsfreeze --unfreeze data"));
    let found = found.unwrap();
    assert_eq!(
        (&found["path"], &found["victims"][0]["reason"]),
        (&lab.path("data").to_str().into(), &"frozen".into())
    );
    let before = sqlite.commits().len();
    wait_for("the printed fix to work", || (sqlite.commits().len() > before).then_some(()));
    lab.run(found["fixes"][0]["undo"].as_str().unwrap());
    sqlite.expect_hung();
    lab.run("fsfreeze --unfreeze data");
}

pub fn commits_behind_a_flood(lab: &Lab, device: &str) {
    let sqlite = Sqlite::start(lab);
    let calm = sqlite.commits();
    let _flood = flood(lab);
    wait_for("SQLite to suffer", || {
        let commits = sqlite.commits();
        (mean(&commits[commits.len() - 3..]) > 3.0 * mean(&calm)).then_some(())
    });
    let found = expect(lab, device, "writeback", "sqlite3");
    assert!(
        found["process"] == "dd" && found["path"].as_str().unwrap().ends_with("/data/flood"),
        "{found}"
    );
}

pub fn is_paused_at_the_dirty_limit(lab: &Lab, device: &str) {
    let seconds = || {
        let said =
            lab.run("dd if=/dev/zero of=data/small bs=1M count=8 2>&1 | tail -1; rm data/small");
        said.split(", ")
            .find_map(|part| part.strip_suffix(" s")?.parse::<f64>().ok())
            .unwrap()
    };
    lab.run("sync -f data");
    let free = seconds();
    let _flood = flood(lab);
    wait_for("dd to be slowed", || (seconds() > 3.0 * free).then_some(()));
    let found = expect(lab, device, "dirty-limit", "dd");
    assert!(
        found["severity"] == "note"
            && found["process"] == "dd"
            && real(&found["evidence"]["limit_bytes"]) > 0.0,
        "{found}"
    );
}

/// An idle Postfix does the same all day.
pub fn waits_for_a_lock_of_an_idle_holder(lab: &Lab, device: &str) {
    let mut holder =
        lab.start("exec flock --no-fork data/idle.lock sh -c 'echo locked; exec sleep 600'");
    holder.wait_for("locked");
    let waiter = lab.start("exec flock --verbose data/idle.lock true");
    expect_no_warning(lab, device);
    assert_eq!(waiter.said(), "");
}

pub fn waits_for_a_lock(lab: &Lab, device: &str) {
    lab.run("dd if=/dev/zero of=data/held bs=1M count=8 oflag=direct");
    let reader = in_repository("tests/python/reader.py");
    let mut holder =
        lab.start(&format!("exec flock --no-fork data/job.lock python3 -S {reader} data/held 1 0"));
    holder.wait_for("Run Time");
    let waiter = lab.start("exec flock --verbose data/job.lock true");
    let began = Instant::now();
    let found = expect(lab, device, "blocked", "flock");
    let waited = began.elapsed().as_secs_f64();
    assert!(
        found["process"] == "python3"
            && found["text"].as_str().unwrap().contains(&format!("(pid {})", holder.pid())),
        "{found}"
    );
    drop(holder);
    let said = waiter.finish();
    let by_itself: f64 =
        said.split("took ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    let longest = real(&found["evidence"]["longest_ns"]) / 1e9;
    assert!(by_itself > 0.5 * waited && longest <= by_itself, "{said}{found}");
    assert!(
        found["path"].as_str().unwrap().ends_with("/data/job.lock")
            && found["victims"][0]["reason"] == "lock",
        "{found}"
    );
}

pub fn hangs_on_a_dead_server(lab: &Lab, device: &str) {
    lab.run("mkdir -p served; echo text > data/page");
    let server = lab.start("exec bindfs -f data served");
    wait_for("the server", || lab.path("served/page").exists().then_some(()));
    server.signal("STOP");
    let reader = lab.start("exec cat served/page");
    sleep(1.0);
    assert_eq!(reader.said(), "");
    let found = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        expect(lab, device, "blocked", "cat")
    }));
    server.signal("CONT");
    assert_eq!(reader.finish().trim(), "text");
    lab.run("umount served");
    let found = found.unwrap();
    assert!(
        found["device"].is_null() && found["victims"][0]["reason"] == "remote",
        "{found}"
    );
    assert_eq!(found["path"].as_str(), lab.path("served").to_str());
}
