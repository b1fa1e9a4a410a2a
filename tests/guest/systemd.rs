//! The guard beside a real systemd, with units named as Debian names them.

use crate::disks::*;
use crate::support::counts::fio_command;
use crate::support::{Background, Lab, sleep, wait_for};

const DATABASE: &str = "managed/system.slice/system-postgresql.slice/postgresql@15-main.service";
const BATCH: &str = "managed/system.slice/batch.service";

/// systemd as the first process of a namespace of its own, managing the cgroup `/managed`.
struct Systemd<'a> {
    lab: &'a Lab,
    first: Background,
}

impl<'a> Systemd<'a> {
    fn boot(lab: &'a Lab, disk: &str) -> Self {
        lab.run("mkdir -p /run/systemd/system /sys/fs/cgroup/managed/init.scope");
        lab.finally("echo 1 > /sys/fs/cgroup/managed/cgroup.kill; sleep 1; find /sys/fs/cgroup/managed -depth -type d -delete; rm -rf /run/systemd");
        let load = fio_command(disk, &format!("--time_based --runtime=600 {GREEDY} --numjobs=4"));
        let service = format!("[Service]\nExecStart=/usr/bin/{load}\nStandardOutput=null\n");
        let batch = format!("{service}IOReadIOPSMax={disk} 90000\n");
        for (name, body) in [
            ("empty.target", ""),
            ("postgresql@.service", &service),
            ("batch.service", &batch),
        ] {
            lab.write(
                &format!("/run/systemd/system/{name}"),
                format!("[Unit]\nDefaultDependencies=no\n{body}"),
            );
        }
        let boot = "env container=test SYSTEMD_UNIT_PATH=/run/systemd/system.control:/run/systemd/system  SYSTEMD_GENERATOR_PATH=/none SYSTEMD_LOG_TARGET=null \
                    unshare --pid --fork --mount-proc /lib/systemd/systemd --unit=empty.target --show-status=no";
        // A process left in `/managed` itself would keep systemd from turning on controllers below it.
        let systemd = Self {
            lab,
            first: lab.start(&in_cgroup("managed/init.scope", boot)),
        };
        wait_for("systemd to listen", || {
            lab.attempt("test -S /run/systemd/private").status.success().then_some(())
        });
        systemd
    }

    fn control(&self, words: &str) {
        self.lab.run(&format!(
            "nsenter --target $(pgrep -P {}) --pid --mount systemctl {words}",
            self.first.pid()
        ));
    }
}

#[test]
#[ignore = "needs a guest"]
fn an_exempt_database_is_never_held_and_caps_outlast_a_reload() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbunits", 64, SLOW);
    let systemd = Systemd::boot(&lab, &disk);
    let _victim = tenant(&lab, "victim", &disk, PACED);
    systemd.control("start postgresql@15-main");
    wait_for("the database to read", || (io_stat("managed", &disk)[0] > 50).then_some(()));
    let guard = format!("guard {disk} --apply --interval 1s --max-iops 200");
    for flag in ["--never postgres", "--weight postgres=2", "--floor postgres=50"] {
        lab.refused(
            &format!("blkheat {guard} {flag}"),
            2,
            "the nearest are: postgresql@15-main.service",
        );
    }

    // No unit asks for io accounting yet, so the database's requests count for a cgroup above it.
    let mut careless = lab.trace(&guard);
    careless.wait_for("capped /managed");
    careless.stop();
    let careful = lab.trace(&format!("{guard} --never postgresql"));
    sleep(5.0);
    let said = careful.stop();
    assert!(!said.contains("capped") && said.contains("DefaultIOAccounting=yes"), "{said}");

    systemd.control("set-property --runtime postgresql@15-main IOAccounting=yes");
    systemd.control("start batch");
    let own_limits = io_max(BATCH);
    let mut guarding = lab.trace(&format!("{guard} --never postgresql --policy top"));
    guarding.wait_for("capped batch.service");
    systemd.control("daemon-reload");
    wait_for("the cap to be back", || (io_max(BATCH) != own_limits).then_some(()));
    assert_eq!(io_max(DATABASE), "");
    assert!(!guarding.stop().contains("capped postgresql"));
    assert_eq!(io_max(BATCH), own_limits);
    systemd.control("daemon-reload");
    assert_eq!(io_max(BATCH), own_limits);
}
