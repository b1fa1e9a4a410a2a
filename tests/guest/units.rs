//! Fixes for systemd's units and for containers, in a guest whose first process is systemd.

use crate::fixes::Pasted;
use crate::staged::crowding::large_file;
use crate::staged::memory::{database, lookups};
use crate::staged::stage::*;
use crate::support::{Lab, in_repository, items, provided, sleep, wait_for};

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
    sleep(7.0);
    lab.run("systemctl stop db");
    sleep(5.0);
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
    let fix = Pasted::run(&lab, &found, "db.service 'MemoryMax=", "/db.service/memory.max");
    expect_a_lasting_cure(&lab, &sqlite, troubled, fix);
}

/// Puts an engine's program on the lab's path. It keeps all its state in the lab.
fn install(lab: &Lab, program: &str, flags: &str) {
    let tree = provided("BLKHEAT_ENGINES");
    let wrapper = format!(
        "#!/bin/sh\nexport PATH={tree}/usr/bin:{tree}/usr/sbin:$PATH LD_LIBRARY_PATH={tree}/usr/lib/x86_64-linux-gnu HOME={}\nexec {program} {flags} \"$@\"",
        lab.path("").display()
    );
    lab.write(&format!(".bin/{program}"), wrapper);
    lab.run(&format!(
        "chmod +x .bin/{program}; mkdir -p root/usr; ln -sf usr/bin usr/lib usr/lib64 root"
    ));
}

/// `image` is what the engine runs: the folder `root`, into which the guest's programs are mounted.
fn expect_more_memory_through(lab: &Lab, disk: &str, engine: &str, image: &str) {
    database(lab);
    lab.write("db.sh", format!("cksum data/rows.db; {}", lookups("", 40)));
    let folder = lab.path("").display().to_string();
    lab.finally(&format!("{engine} rm --force db"));
    let mut container = lab.start(&format!(
        "exec {engine} run --name db --network none --memory 14m -v /usr:/usr -v {folder}/data:/data -v {folder}/db.sh:/db.sh {image} /bin/bash db.sh"
    ));
    container.wait_for("Run Time");
    let sqlite = Victim::of(container, "sqlite3");
    let troubled = sqlite.seconds();
    assert!(troubled > 15.0 * f64::from(SPEEDS[0]) / 1e3, "{troubled}");
    let expected = Expected {
        kind: "thrashing",
        culprit: "sqlite3",
        victim: Some("sqlite3"),
    };
    let found = ask(lab, engine, disk, expected);
    let id = lab.run(&format!("{engine} ps --quiet --no-trunc"));
    let fix = Pasted::run(lab, &found, &format!("{engine} update"), &id);
    expect_a_lasting_cure(lab, &sqlite, troubled, fix);
}

#[test]
#[ignore = "needs a guest"]
fn dockers_container_gets_more_memory() {
    let (lab, disk) = host();
    install(&lab, "docker", "");
    install(
        &lab,
        "dockerd",
        "--storage-driver vfs --iptables=false --bridge none --exec-opt native.cgroupdriver=cgroupfs",
    );
    // It writes below /etc and /var, which are the host's and read-only. The guest has no tools for AppArmor.
    let daemon = "for folder in /etc /var/lib /sys/kernel/security; do mount -t tmpfs none $folder; done; PATH=$PWD/.bin:$PATH exec dockerd";
    service(
        &lab,
        "docker",
        "",
        &format!("exec unshare --mount --propagation slave sh -c '{daemon}'"),
    );
    wait_for("Docker", || lab.attempt("docker version").status.success().then_some(()));
    lab.run("tar --create --directory root . | docker import - root");
    expect_more_memory_through(&lab, &disk, "docker", "root");
}

#[test]
#[ignore = "needs a guest"]
fn podmans_container_gets_more_memory() {
    let (lab, disk) = host();
    let state = lab.path("podman").display().to_string();
    let flags = format!(
        "--root {state} --storage-driver vfs --cgroup-manager cgroupfs --runtime runc --events-backend none --network-config-dir {state}"
    );
    install(&lab, "podman", &flags);
    expect_more_memory_through(&lab, &disk, "podman", "--rootfs $PWD/root");
}
