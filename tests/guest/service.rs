//! The package and its unit under a real systemd, from the first release's package to removal.

use crate::disks::*;
use crate::support::counts::*;
use crate::support::{Background, Lab, provided, wait_for};

/// A writable copy of the guest's root, booted in namespaces of its own.
const BOOT: &str = "mkdir upper work root
    mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root; cd root
    mount --rbind /dev dev; mount --rbind /sys sys; mount -t proc proc proc; mount -t tmpfs none run; mkdir old
    # At boot systemd empties /tmp, which would take minutes over a full one.
    mount -t tmpfs none tmp
    echo first-name > etc/hostname; rm -f usr/sbin/policy-rc.d; pivot_root . old; umount -l /old
    container=test exec /lib/systemd/systemd --unit=basic.target --show-status=no";
const ARCHIVE: &str = "/var/lib/blkheat-archive";

struct Host<'a> {
    lab: &'a Lab,
    first: Background,
}

impl Host<'_> {
    fn inside(&self, script: &str) -> String {
        format!(
            "nsenter --target $(pgrep -P {}) --pid --mount --uts env -u TMPDIR -u BLKHEAT_RUN_DIR bash -e -c '{script}'",
            self.first.pid()
        )
    }

    fn run(&self, script: &str) -> String {
        self.lab.run(&self.inside(script))
    }

    fn wait_until(&self, script: &str) {
        wait_for(script, || self.lab.attempt(&self.inside(script)).status.success().then_some(()));
    }

    /// Waits until the metrics show so many reads of the disk since the service started.
    fn wait_for_reads(&self, reads: u64) {
        self.wait_until(&format!(
            r#"busybox wget -qO- http://127.0.0.1:9477/metrics | grep -q "^blkheat_requests_total.*nullbunit.*read.* {reads}$""#
        ));
    }

    fn read(&self, disk: &str) {
        self.wait_for_reads(0);
        fio(self.lab, disk, "--rw=randread --number_ios=100");
        self.wait_for_reads(100);
    }

    fn recorded_reads(&self, host: &str) -> u64 {
        let summary =
            self.lab.json(&self.inside(&format!(
                "blkheat summary {ARCHIVE} --host {host} --device nullbunit --json"
            )));
        of_json(&summary["devices"][0])[0]
    }
}

#[test]
#[ignore = "needs a guest and both packages"]
fn it_is_installed_upgraded_renamed_stopped_and_removed() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbunit", 64, FAST);
    lab.run(
        "modprobe overlay; busybox ip link set lo up; mkdir -p /sys/fs/cgroup/booted/init.scope",
    );
    lab.finally("echo 1 > /sys/fs/cgroup/booted/cgroup.kill; sleep 1; find /sys/fs/cgroup/booted -depth -type d -delete");
    lab.write("boot", BOOT);
    let host = Host {
        lab: &lab,
        first: lab.start(&in_cgroup(
            "booted/init.scope",
            "unshare --pid --fork --mount --uts bash -e boot",
        )),
    };
    host.wait_until("systemctl is-active basic.target");

    host.run(&format!("dpkg --no-triggers --install {}", provided("BLKHEAT_FIRST_DEB")));
    assert_eq!(host.run("systemctl is-active blkheat || true"), "inactive");
    host.run(r#"echo "BLKHEAT_OPTIONS=\"--metrics 9477\"" >> /etc/default/blkheat; systemctl enable --now blkheat"#);
    host.read(&disk);

    host.run(&format!("dpkg --no-triggers --install {}", provided("BLKHEAT_DEB")));
    host.read(&disk);
    assert_eq!(host.run("ps -o user= -C blkheat"), "blkheat");
    let as_a_member = "setpriv --reuid nobody --regid blkheat --clear-groups blkheat";
    host.wait_until(&format!(r#"{as_a_member} why 2>&1 | grep "asked the recorder of {ARCHIVE}""#));

    host.run("systemctl stop blkheat; hostname localhost; systemctl start blkheat");
    host.wait_for_reads(0);
    host.run("hostname web-7");
    host.wait_until(&format!("test -d {ARCHIVE}/.blkheat/host=web-7"));
    host.read(&disk);
    assert_eq!(
        host.run("systemctl stop blkheat; systemctl show --value -p Result -p NRestarts blkheat"),
        "success\n0"
    );
    assert_eq!(["first-name", "web-7"].map(|name| host.recorded_reads(name)), [200, 100]);

    host.run("systemctl start blkheat; dpkg --no-triggers --remove blkheat");
    host.run(&format!(
        "test -d {ARCHIVE}/cells/host=web-7; if pgrep -x blkheat; then false; fi"
    ));
}
