//! Disks, volumes and cgroups for the guest tests.

use std::os::unix::fs::MetadataExt;

use serde_json::Value;

use super::counts::fio_command;
use super::{Background, Lab, provided, wait_for};

/// About 450 requests a second.
pub const SLOW: &str = "irqmode=2 completion_nsec=4000000 hw_queue_depth=2";
pub const FAST: &str = "irqmode=0";

pub fn guest() -> Lab {
    provided("BLKHEAT_GUEST");
    Lab::new()
}

/// A disk in memory. `settings` are null_blk's.
pub fn null_disk(lab: &Lab, name: &str, mebibytes: u32, settings: &str) -> String {
    let folder = format!("/sys/kernel/config/nullb/{name}");
    lab.run(&format!(
        "[ -d /sys/kernel/config/nullb ] || {{ modprobe null_blk nr_devices=0; mount -t configfs none /sys/kernel/config; }}
         mkdir {folder}; cd {folder}
         for setting in size={mebibytes} memory_backed=1 {settings} power=1; do echo ${{setting#*=}} > ${{setting%=*}}; done
         echo mq-deadline > /sys/block/{name}/queue/scheduler; echo 128 > /sys/block/{name}/queue/nr_requests"
    ));
    lab.finally(&format!("rmdir {folder}"));
    format!("/dev/{name}")
}

pub fn scsi_disk(lab: &Lab, options: &str) -> String {
    lab.run(&format!(
        "modprobe sd_mod; modprobe scsi_debug dev_size_mb=128 delay=0 {options}"
    ));
    lab.finally("modprobe -r scsi_debug");
    scsi_node(lab)
}

pub fn scsi_node(lab: &Lab) -> String {
    let listing =
        "cd /sys/block; ls -d sd*; dd if=/dev/$(ls -d sd*) of=/dev/null count=1 iflag=direct";
    let name = wait_for("the SCSI disk", || {
        Some(lab.attempt(listing)).filter(|output| output.status.success())
    })
    .stdout;
    format!("/dev/{}", String::from_utf8(name).unwrap().trim())
}

pub fn virtio_disk(lab: &Lab) -> &'static str {
    lab.run("modprobe virtio_blk; dd if=/dev/zero of=/dev/vda bs=1M count=2 oflag=direct; blockdev --rereadpt /dev/vda");
    "/dev/vda"
}

/// The group `vg`, with the volume `lv` of so many 4 MiB extents on these disks.
pub fn volume(lab: &Lab, disks: &[&str], extents: u32, on: &str) -> &'static str {
    lab.finally(
        "dmsetup remove_all; wipefs -qa $(pvs --noheadings -o pv_name); rm -rf /dev/vg /run/blkheat-state",
    );
    lab.run(&format!(
        "modprobe -a dm-mod dm-mirror; vgcreate -q vg {}; lvcreate -qy -Zn -Wn -n lv -l {extents} vg {on}",
        disks.join(" ")
    ));
    "/dev/vg/lv"
}

/// A slow disk that holds the volume, and an empty fast one with room for 12 of its 64 extents.
pub fn tiered_volume(lab: &Lab) -> &'static str {
    let disks = [null_disk(lab, "nullbslow", 300, SLOW), null_disk(lab, "nullbfast", 52, FAST)];
    volume(lab, &[&disks[0], &disks[1]], 64, &disks[0])
}

/// Four equal disks, each with 24 extents of the volume and as many free.
pub fn spread_volume(lab: &Lab) -> &'static str {
    let disks =
        ["nullba", "nullbb", "nullbc", "nullbd"].map(|name| null_disk(lab, name, 196, SLOW));
    volume(
        lab,
        &disks.each_ref().map(String::as_str),
        96,
        &disks.each_ref().map(|disk| format!("{disk}:0-23")).join(" "),
    )
}

/// The disk that holds each extent of the volume, by LVM's own account. It is `None` during a move.
pub fn extent_homes(lab: &Lab) -> Option<Vec<String>> {
    let listing = lab.run("lvs --noheadings --segments -o seg_size_pe,devices vg/lv");
    let segment = |line: &str| {
        let (count, place) = line.trim().split_once(' ').unwrap();
        Some(vec![
            place.trim().strip_prefix("/dev/")?.split('(').next()?.to_owned();
            count.parse().unwrap()
        ])
    };
    listing
        .lines()
        .map(segment)
        .collect::<Option<Vec<_>>>()
        .map(|segments| segments.concat())
}

pub fn cgroup(lab: &Lab, name: &str) {
    lab.run(&format!("mkdir -p /sys/fs/cgroup/{name}"));
    lab.finally(&format!(
        "echo 1 > /sys/fs/cgroup/{name}/cgroup.kill; sleep 0.3; rmdir /sys/fs/cgroup/{name}"
    ));
}

pub fn in_cgroup(name: &str, command: &str) -> String {
    format!("echo $BASHPID > /sys/fs/cgroup/{name}/cgroup.procs; exec {command}")
}

pub const GREEDY: &str =
    "--rw=randread --ioengine=libaio --iodepth=4 --numjobs=16 --group_reporting";
pub const PACED: &str = "--rw=randread --rate_iops=50";

/// fio in a cgroup of its own, until it is stopped.
pub fn tenant(lab: &Lab, name: &str, disk: &str, load: &str) -> Background {
    cgroup(lab, name);
    lab.start(&in_cgroup(
        name,
        &fio_command(disk, &format!("--time_based --runtime=600 {load}")),
    ))
}

/// fio in a cgroup, once its requests flow.
pub fn running(lab: &Lab, name: &str, disk: &str, load: &str) -> Background {
    let fio = tenant(lab, name, disk, load);
    wait_for("fio to start", || {
        (io_stat(name, disk)[..2].iter().sum::<u64>() > 20).then_some(())
    });
    fio
}

/// Records eight seconds of a load into `heat`. The load outlasts the recording, since no move is
/// advised for heat that has ended.
pub fn record_amid(lab: &Lab, disk: &str, load: &str, flags: &str) {
    let fio = running(lab, "recorded", disk, load);
    lab.run(&format!("blkheat record {disk} --out heat --epoch 1s --duration 8s {flags}"));
    report(fio);
}

/// Stops a fio, and returns its report.
pub fn report(fio: Background) -> Value {
    fio.signal("INT");
    let said = fio.end().1;
    serde_json::from_str(&said[said.find('{').unwrap()..]).unwrap()
}

/// A cgroup's counters for one disk, by the kernel's own account: `rios`, `wios`, `rbytes` and `wbytes`.
pub fn io_stat(name: &str, disk: &str) -> [u64; 4] {
    let node = std::fs::metadata(disk).unwrap().rdev();
    let number = format!("{}:{}", node >> 8 & 0xfff, node & 0xff | node >> 12 & 0xfff00);
    let table = std::fs::read_to_string(format!("/sys/fs/cgroup/{name}/io.stat")).unwrap();
    // The kernel ends no line for a device without counts, so the next device's line follows on it.
    let is_its = |line: &&str| line.split(' ').rfind(|word| word.contains(':')) == Some(&number);
    let line = table.lines().find(is_its).unwrap_or_default();
    ["rios=", "wios=", "rbytes=", "wbytes="].map(|key| {
        line.split(' ')
            .find_map(|pair| pair.strip_prefix(key)?.parse().ok())
            .unwrap_or(0)
    })
}

pub fn io_max(name: &str) -> String {
    let limits = std::fs::read_to_string(format!("/sys/fs/cgroup/{name}/io.max"));
    limits
        .unwrap_or_else(|error| panic!("{name} has no io.max: {error}"))
        .trim()
        .to_owned()
}
