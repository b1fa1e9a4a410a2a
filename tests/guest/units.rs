//! Fixes for systemd's units and for containers, in a guest whose first process is systemd.

use crate::fixes::Pasted;
use crate::staging::{Clock, Stage, Storage, Truth, finding};
use crate::support::{Lab, items, provided, sleep, wait_for};

const MILLISECONDS: u32 = 8;
const READER: &str = "app read data/table 1 0.05";

fn host(prepare: &str) -> Stage {
    provided("BLKHEAT_SYSTEMD");
    let stage = Storage::serial(MILLISECONDS).with("ext4").make();
    stage.run(prepare);
    stage
}

/// Starts a script as a service, which writes to `NAME.log`.
fn service(lab: &Lab, name: &str, settings: &str, script: &str) {
    let folder = lab.path("").display().to_string();
    lab.write(&format!("{name}.sh"), format!(". ./tools.sh; {script}"));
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

/// Starts the service `db`, and reads its clock.
fn victim(lab: &Lab, settings: &str, script: &str) -> Clock {
    service(lab, "db", settings, script);
    Clock::of(lab.start("exec tail -F db.log"))
}

/// systemd would write its own value over one that it was not told of.
fn expect_a_lasting_cure(lab: &Lab, victim: &Clock, troubled: f64, fix: Pasted<'_>) {
    lab.run("systemctl daemon-reload");
    victim.expect_recovery(troubled);
    fix.run_the_undo();
    lab.run("systemctl daemon-reload");
    fix.expect_all_as_before();
}

/// Runs `script` as a service beside a light reader, and pastes the fix for the `tar` in it.
fn cure_a_backup(unit: &str, settings: &str, script: &str, [command, changed]: [&str; 2]) {
    let stage = host("large_file");
    let reader = victim(&stage.lab, "", READER);
    let calm = reader.seconds();
    service(&stage.lab, unit, settings, script);
    let troubled = reader.suffering(calm);
    let found = finding(&stage, &Truth::trouble("neighbour", "tar").harming("app"));
    let fix = Pasted::run(&stage.lab, &found, command, changed);
    expect_a_lasting_cure(&stage.lab, &reader, troubled, fix);
}

#[test]
#[ignore = "needs a guest"]
fn a_backups_own_unit_is_capped() {
    let settings = "MemoryHigh=8M\nIOWriteIOPSMax=/dev/nullbdata 900";
    let cure = ["backup.service 'IOReadBandwidthMax", "/backup.service/io.max"];
    cure_a_backup("backup", settings, "long_backup", cure);
}

#[test]
#[ignore = "needs a guest"]
fn a_unit_that_the_backup_shares_with_a_server_is_not_capped() {
    let script = "python3 -S -c 'import time; time.sleep(3600)' & long_backup";
    cure_a_backup("cron", "MemoryHigh=12M", script, ["kill -STOP", "stopped"]);
}

#[test]
#[ignore = "needs a guest"]
fn a_units_own_limit_is_lifted_and_only_while_it_binds() {
    let stage = host(":");
    let Stage { lab, device, .. } = &stage;
    let reader = victim(lab, &format!("IOReadIOPSMax={device} 20"), "app read data/table 1 0");
    let troubled = reader.suffering(f64::from(MILLISECONDS) / 1e3);
    let truth = Truth::trouble("throttled", "db.service").harming("app");
    let fix = Pasted::run(lab, &finding(&stage, &truth), "IOReadIOPSMax", "/db.service/io.max");
    expect_a_lasting_cure(lab, &reader, troubled, fix);

    let mut recorder = lab.trace(&format!("record {device} --out heat"));
    recorder.wait_for("opened: WARNING: throttled");
    lab.run("systemctl stop db");
    sleep(5.0);
    recorder.stop();
    let ended = &lab.json("blkheat why heat --json")["findings"][0];
    assert!(truth.is_told_by(ended) && items(&ended["fixes"]).is_empty(), "{ended}");
}

/// SQLite must be thrashing, and `command` must end that by changing only what holds `changed`.
fn expect_more_memory(stage: &Stage, sqlite: &Clock, command: &str, changed: &str) {
    let troubled = sqlite.seconds();
    assert!(troubled > 15.0 * f64::from(MILLISECONDS) / 1e3, "{troubled}");
    let found = finding(stage, &Truth::trouble("thrashing", "sqlite3").harming("sqlite3"));
    let fix = Pasted::run(&stage.lab, &found, command, changed);
    expect_a_lasting_cure(&stage.lab, sqlite, troubled, fix);
}

#[test]
#[ignore = "needs a guest"]
fn a_unit_gets_more_memory() {
    let stage = host("sqlite_database");
    let sqlite = victim(&stage.lab, "MemoryMax=10M", "lookups_after_a_scan");
    expect_more_memory(&stage, &sqlite, "db.service 'MemoryMax=", "/db.service/memory.max");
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
fn expect_more_memory_through(stage: &Stage, engine: &str, image: &str) {
    let lab = &stage.lab;
    lab.run("cat tools.sh > db.sh; echo lookups_after_a_scan >> db.sh");
    let folder = lab.path("").display().to_string();
    lab.finally(&format!("{engine} rm --force db"));
    let sqlite = Clock::of(lab.start(&format!(
        "exec {engine} run --name db --network none --memory 14m -v /usr:/usr -v {folder}/data:/data -v {folder}/db.sh:/db.sh {image} /bin/bash db.sh"
    )));
    let id = lab.run(&format!("{engine} ps --quiet --no-trunc"));
    expect_more_memory(stage, &sqlite, &format!("{engine} update"), &id);
}

#[test]
#[ignore = "needs a guest"]
fn dockers_container_gets_more_memory() {
    let stage = host("sqlite_database");
    let lab = &stage.lab;
    install(lab, "docker", "");
    install(
        lab,
        "dockerd",
        "--storage-driver vfs --iptables=false --bridge none --exec-opt native.cgroupdriver=cgroupfs",
    );
    // It writes below /etc and /var, which are the host's and read-only. The guest has no tools for AppArmor.
    let daemon = "for folder in /etc /var/lib /sys/kernel/security; do mount -t tmpfs none $folder; done; PATH=$PWD/.bin:$PATH exec dockerd";
    service(
        lab,
        "docker",
        "",
        &format!("exec unshare --mount --propagation slave sh -c '{daemon}'"),
    );
    wait_for("Docker", || lab.attempt("docker version").status.success().then_some(()));
    lab.run("tar --create --directory root . | docker import - root");
    expect_more_memory_through(&stage, "docker", "root");
}

#[test]
#[ignore = "needs a guest"]
fn podmans_container_gets_more_memory() {
    let stage = host("sqlite_database");
    let lab = &stage.lab;
    let state = lab.path("podman").display().to_string();
    let flags = format!(
        "--root {state} --storage-driver vfs --cgroup-manager cgroupfs --runtime runc --events-backend none --network-config-dir {state}"
    );
    install(lab, "podman", &flags);
    expect_more_memory_through(&stage, "podman", "--rootfs $PWD/root");
}
