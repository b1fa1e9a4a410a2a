//! Hosts that cannot be traced, and the least that is enough. These run last: a lockdown lasts.

use crate::disks::*;
use crate::support::counts::*;

const NOBODY: &str = "setpriv --reuid=65534 --regid=65534 --clear-groups";

#[test]
#[ignore = "needs a guest"]
fn cap_bpf_and_cap_perfmon_are_enough() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbplain", 128, FAST);
    lab.run("cp -L .bin/blkheat own; chmod 777 .");
    lab.refused(
        &format!("{NOBODY} ./own record {disk} --out heat"),
        1,
        "setcap cap_bpf,cap_perfmon+ep",
    );
    lab.refused(&format!("{NOBODY} ./own doctor"), 1, "fail  privilege");
    let mut recorder = lab.start(&format!("exec {NOBODY} --inh-caps=+bpf,+perfmon --ambient-caps=+bpf,+perfmon ./own -v record {disk} --out heat --processes"));
    recorder.wait_for("tracing");
    let submitted = fio(&lab, &disk, "--rw=randrw --number_ios=200");
    recorder.stop();
    assert_counted(&lab.device("summary heat"), submitted);
}

#[test]
#[ignore = "needs a guest"]
fn each_lack_names_its_cure() {
    let lab = guest();
    assert_eq!(lab.json("blkheat doctor --json")["ready"], true);
    for command in ["doctor", "record --out heat"] {
        lab.refused(
            &format!("unshare -m sh -c 'mount -t tmpfs none /sys/kernel/btf; blkheat {command}'"),
            1,
            "CONFIG_DEBUG_INFO_BTF",
        );
        lab.refused(
            &format!(
                "unshare -m sh -c 'mount -t tmpfs none /sys/block; mkdir /sys/block/sda; blkheat {command}'"
            ),
            1,
            "boot 5.15 or later",
        );
        lab.refused(&format!("blkheat {command} nodisk"), 1, "there is no device nodisk");
    }
    lab.refused("blkheat record --out /usr/heat", 1, "give --out a folder that you may write to");
    lab.refused("blkheat doctor --out /proc/heat", 1, "fail  output");
    assert!(!lab.path("heat").exists());
    lab.run("echo confidentiality > /sys/kernel/security/lockdown");
    lab.refused("blkheat record --out heat", 1, "lockdown=integrity");
}
