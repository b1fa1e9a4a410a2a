//! Fixes for systemd's units, in a guest whose first process is systemd.

use crate::fixes::Pasted;
use crate::staged::crowding::large_file;
use crate::staged::memory::{database, lookups};
use crate::staged::stage::*;
use crate::support::{Lab, in_repository, items, provided};

const BACKUP: &str = "tar --create --hard-dereference $(yes data/archive | head -500) | wc -c";

fn host() -> (Lab, String) {
    provided("BLKHEAT_SYSTEMD");
    filesystem(SPEEDS[0], "mq-deadline")
}

/// Starts a script as a service, which writes to `NAME.log`.
fn service(lab: &Lab, name: &str, settings: &str, script: &str) {
    let folder = lab.path("").display().to_string();
    lab.write(&format!("{name}.sh"), script);
    lab.write(
        &format!("/run/systemd/system/{name}.service"),
        format!(
            "[Unit]\nDefaultDependencies=no\n[Service]\nWorkingDirectory={folder}\nExecStart=/bin/bash {name}.sh\n\
             StandardOutput=append:{folder}/{name}.log\nIOAccounting=yes\nKillSignal=KILL\n{settings}\n"
        ),
    );
    lab.finally(&format!(
        "systemctl stop {name}; systemctl reset-failed; rm -rf /run/systemd/system{{,.control}}/{name}.service*; systemctl daemon-reload"
    ));
    lab.run(&format!("systemctl daemon-reload; systemctl start {name}"));
}

fn victim_in(lab: &Lab, unit: &str, process: &'static str) -> Victim {
    Victim::of(lab.start(&format!("exec tail -F {unit}.log")), process)
}

fn reading(pause: f64) -> String {
    format!("python3 -S {} data/table 1 {pause}", in_repository("tests/python/reader.py"))
}

/// systemd would write its own value over one that it was not told of.
fn expect_a_lasting_cure(lab: &Lab, victim: &Victim, troubled: f64, fix: Pasted<'_>) {
    lab.run("systemctl daemon-reload");
    victim.expect_recovery(troubled);
    fix.run_the_undo();
    lab.run("systemctl daemon-reload");
    fix.expect_all_as_before();
}

#[test]
#[ignore = "needs a guest"]
fn a_backups_own_unit_is_capped() {
    let (lab, disk) = host();
    large_file(&lab);
    service(&lab, "db", "", &reading(0.05));
    let reader = victim_in(&lab, "db", "python3");
    let calm = reader.seconds();
    service(&lab, "backup", &format!("MemoryHigh=8M\nIOWriteIOPSMax={disk} 900"), BACKUP);
    let troubled = reader.suffering(calm);
    let expected = Expected {
        kind: "neighbour",
        culprit: "tar",
        victim: Some("python3"),
    };
    let found = ask(&lab, "tar in a unit", &disk, expected);
    let fix =
        Pasted::run(&lab, &found, "backup.service 'IOReadBandwidthMax", "/backup.service/io.max");
    expect_a_lasting_cure(&lab, &reader, troubled, fix);
}

#[test]
#[ignore = "needs a guest"]
fn a_unit_that_the_backup_shares_with_a_server_is_not_capped() {
    let (lab, disk) = host();
    large_file(&lab);
    service(&lab, "db", "", &reading(0.05));
    let reader = victim_in(&lab, "db", "python3");
    let calm = reader.seconds();
    let server = "python3 -S -c 'import time; time.sleep(3600)'";
    service(&lab, "cron", "MemoryHigh=12M", &format!("{server} &\n{BACKUP}"));
    reader.suffering(calm);
    let expected = Expected {
        kind: "neighbour",
        culprit: "tar",
        victim: Some("python3"),
    };
    let found = ask(&lab, "tar in a shared unit", &disk, expected);
    reader.expect_cure(&lab, &found, PAUSE, calm);
}

#[test]
#[ignore = "needs a guest"]
fn a_units_own_limit_is_lifted_and_only_while_it_binds() {
    let (lab, disk) = host();
    service(&lab, "db", &format!("IOReadIOPSMax={disk} 20"), &reading(0.0));
    let reader = victim_in(&lab, "db", "python3");
    let troubled = reader.suffering(f64::from(SPEEDS[0]) / 1e3);
    let expected = Expected {
        kind: "throttled",
        culprit: "db.service",
        victim: Some("python3"),
    };
    let found = ask(&lab, "IOReadIOPSMax", &disk, expected);
    let fix = Pasted::run(&lab, &found, "IOReadIOPSMax", "/db.service/io.max");
    expect_a_lasting_cure(&lab, &reader, troubled, fix);

    let recorder = lab.trace(&format!("record {disk} --out heat"));
    crate::support::sleep(7.0);
    lab.run("systemctl stop db");
    crate::support::sleep(5.0);
    recorder.stop();
    let ended = &lab.json("blkheat why heat --json")["findings"][0];
    assert!(expected.is_met_by(ended) && items(&ended["fixes"]).is_empty(), "{ended}");
}

#[test]
#[ignore = "needs a guest"]
fn a_unit_gets_more_memory() {
    let (lab, disk) = host();
    database(&lab);
    let script = format!("cksum data/rows.db; {}", lookups("", 40));
    service(&lab, "db", "MemoryMax=10M", &script);
    let sqlite = victim_in(&lab, "db", "sqlite3");
    let troubled = sqlite.seconds();
    assert!(troubled > 15.0 * f64::from(SPEEDS[0]) / 1e3, "{troubled}");
    let expected = Expected {
        kind: "thrashing",
        culprit: "db.service",
        victim: Some("sqlite3"),
    };
    let found = ask(&lab, "MemoryMax", &disk, expected);
    let fix = Pasted::run(&lab, &found, "db.service MemoryMax=", "/db.service/memory.max");
    expect_a_lasting_cure(&lab, &sqlite, troubled, fix);
}
