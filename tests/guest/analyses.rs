//! fio plants patterns, and blkheat must find them.

use crate::disks::*;
use crate::support::terminal::Terminal;
use crate::support::{items, number};

/// A spot that moves from 16 to 40 MiB, and two ranges that pulse together beside a steady one.
const PLANTED: &str = "
[global]
filename=/dev/nullbplant\ndirect=1\nthread\ntime_based\nrw=randwrite\nrate_iops=100\nsize=4M
[first]\noffset=16M\nruntime=4
[second]\noffset=24M\nstartdelay=4\nruntime=4
[third]\noffset=32M\nstartdelay=8\nruntime=4
[steady]\noffset=400M\nruntime=12
[global]\nrw=randread\nruntime=2
[pulse]\noffset=120M\nstartdelay=2
[twin]\noffset=300M\nstartdelay=2
[pulse-again]\noffset=120M\nstartdelay=7
[twin-again]\noffset=300M\nstartdelay=7
";

#[test]
#[ignore = "needs a guest"]
fn a_moving_spot_and_two_ranges_that_pulse_together() {
    let lab = guest();
    let recorder = lab.trace(&format!(
        "record {} --out heat --epoch 1s",
        null_disk(&lab, "nullbplant", 512, FAST)
    ));
    lab.write("planted.fio", PLANTED);
    lab.run("fio planted.fio");
    recorder.stop();

    let spikes = lab.device("spikes heat --threshold 600");
    let moving = items(&spikes["areas"]).iter().find(|area| area["offset"] == 16 << 20).unwrap();
    assert!(
        moving["length"] == 20 << 20
            && number(&moving["epochs"]) >= 11
            && moving["write_share"] == 1.0,
        "{moving}"
    );
    let similar = lab.device("similar heat --clusters 5");
    let member = |mebibytes: u64| {
        items(&similar["extents"])
            .iter()
            .find(|member| member["offset"] == mebibytes << 20)
            .unwrap()
    };
    assert_eq!(
        (number(&member(120)["nearest_offset"]), &member(120)["cluster"]),
        (300 << 20, &member(300)["cluster"])
    );
    assert_ne!(member(120)["cluster"], member(400)["cluster"]);
}

#[test]
#[ignore = "needs a guest"]
fn a_hot_file_is_named_through_a_partition_and_a_volume() {
    for (module, make) in [
        ("ext4", "mkfs.ext4 -Fq -E lazy_itable_init=0,nodiscard"),
        ("xfs", "mkfs.xfs -fqK"),
    ] {
        let lab = guest();
        virtio_disk(&lab);
        lab.run("echo 50MiB, | sfdisk -q /dev/vda");
        let node = volume(&lab, &["/dev/vda1"], 80, "/dev/vda1:20-99");
        lab.run(&format!("modprobe -a {module} crc32c; {make} {node}; mkdir data; mount {node} data; fallocate -l 24M data/cold; dd if=/dev/zero of='data/hot file' bs=1M count=8 conv=fsync"));
        lab.finally("umount data");
        let load = tenant(&lab, "reader", "'data/hot file'", "--rw=randread --rate_iops=300");
        let recorder = lab.trace("record vda --out heat --epoch 1s");
        let mut screen = Terminal::open(&lab, "blkheat vda", (170, 30));
        screen.wait_for("by /reader");
        screen.wait_for("partition vda1, volume vg-lv, mounted on");
        screen.press("f").wait_for("data/hot file");
        screen.press("q");
        screen.expect_clean_exit();
        recorder.stop();
        report(load);

        let spikes = lab.device("spikes heat --threshold 600 --files --top 1");
        let area = items(&spikes["areas"])
            .iter()
            .find(|area| area["id"] == spikes["files"][0]["area"])
            .unwrap();
        assert_eq!(
            area["location"],
            format!("partition vda1, volume vg-lv, mounted on {}", lab.path("data").display())
        );
        assert_eq!(area["tenant"], "/reader");
        assert!(
            items(&spikes["files"][0]["files"]).iter().any(|file| file["path"]
                .as_str()
                .unwrap()
                .ends_with("hot file")
                && file["bytes"] == 8 << 20),
            "{spikes}"
        );
    }
}
