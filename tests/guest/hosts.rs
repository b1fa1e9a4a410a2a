//! Kernels that lack something or go by an old number, and containers.

use crate::disks::*;
use crate::support::counts::*;
use crate::support::files::{ending_in, mount};
use crate::support::{Lab, in_repository, items};

/// A command that sees the kernel's BTF with these names changed, as if the kernel did not have them.
fn without(lab: &Lab, names: &[&str], command: &str) -> String {
    let mut btf = std::fs::read("/sys/kernel/btf/vmlinux").unwrap();
    for name in names {
        let whole = format!("\0{name}\0");
        let position = btf.windows(whole.len()).position(|window| window == whole.as_bytes());
        btf[position.unwrap() + 1] = b'X';
    }
    lab.write("btf", btf);
    format!(
        "unshare -m sh -c 'mount --bind btf /sys/kernel/btf/vmlinux; exec setarch --uname-2.6 blkheat {command}'"
    )
}

#[test]
#[ignore = "needs a guest"]
fn a_missing_hook_or_field_loses_its_measure_alone_whatever_the_version() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbold", 64, FAST);
    let node = volume(&lab, &[&disk], 8, &disk);
    let missing = [
        "start_time_ns",
        "front_pad",
        "group_leader",
        "btf_trace_block_rq_requeue",
        "btf_trace_block_bio_complete",
    ];
    let said = lab.run(&without(&lab, &missing, "doctor"));
    for loss in [
        "Linux 2.6.",
        "no queue time",
        "files cannot",
        "processes cannot",
        "hands back",
        "mapped devices have no latency",
    ] {
        assert!(said.contains(loss), "{said}");
    }

    lab.run("echo 2 > /sys/block/nullbold/queue/nomerges");
    let mut recorder = lab.start(&format!(
        "exec {}",
        without(&lab, &missing, &format!("record {disk} {node} --out heat --processes"))
    ));
    recorder.wait_for("tracing");
    let submitted = fio(&lab, node, "--rw=randrw --number_ios=200");
    recorder.stop();
    let [below, above] =
        ["nullbold", "vg-lv"].map(|name| lab.device(&format!("summary heat --device {name}")));
    assert_eq!([of_json(&below), of_json(&above)], [submitted; 2]);
    assert!(
        below["untimed"] == 0 && below["queue_time"]["read"].is_null() && above["untimed"] == 200,
        "{below}{above}"
    );

    lab.refused(&without(&lab, &["__data_len"], "doctor"), 1, "has no request.__data_len");
}

#[test]
#[ignore = "needs a guest"]
fn a_container_needs_only_what_the_daemon_set_gives_it() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbnode", 128, FAST);
    lab.run("modprobe -a crc32c_generic ext4");
    mount(&lab, "ext4", &disk, "data");
    cgroup(&lab, "pod");
    cgroup(&lab, "writer");
    let manifest = in_repository("packaging/daemonset.yaml");
    let granted =
        lab.run(&format!(r"sed -n 's/^ *add: \[\(.*\)\]/+\L\1/p' {manifest} | sed 's/, /,+/g'"));
    // The tests' own build is not static, so it needs the libraries too. There is no /dev and no /etc.
    lab.write(
        "container",
        format!(
            "hostname pod-x7; mkdir -p root/{{usr,proc,sys,archive,old}} heat; mount --bind root root; cp -L .bin/blkheat root; cp -P /lib /lib64 root
            mount --bind -o ro /usr root/usr; mount --bind heat root/archive; mount -t proc proc root/proc; mount -t sysfs -o ro sysfs root/sys
            mount --bind -o ro /sys/fs/cgroup root/sys/fs/cgroup; cd root; pivot_root . old; umount -l /old; mount -o remount,bind,ro /
            BLKHEAT_HOST=node-1 exec setpriv --no-new-privs --bounding-set=-all,{granted} /blkheat record --out /archive"
        ),
    );
    let mut recorder = lab.start(&in_cgroup(
        "pod",
        "unshare --mount --uts --ipc --net --cgroup bash -e container",
    ));
    recorder.wait_for("tracing");
    lab.run(&in_cgroup(
        "writer",
        "dd if=/dev/zero of=data/table bs=64k count=50 oflag=direct",
    ));
    assert!(!recorder.stop().contains("warning"));

    let files = lab.device("files heat --host node-1 --device nullbnode");
    let table = ending_in(&files, "/table")[0];
    assert_eq!(table["path"], lab.path("data/table").to_str().unwrap());
    assert_eq!(table["write_bytes"], 50 << 16);
    assert_eq!(
        items(&lab.device("tenants heat --device nullbnode")["tenants"])[0]["cgroup"],
        "/writer"
    );
}
