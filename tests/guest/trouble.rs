//! Faults that need no judgement, as a recorder and the screen tell them.

use jiff::Timestamp;
use serde_json::Value;

use crate::disks::*;

use crate::support::files::mount;
use crate::support::terminal::Terminal;
use crate::support::{Lab, items, number, sleep};

const MAPPED: &str = "/dev/mapper/mapped";
const STEADY: &str = "--rw=randread --rate_iops=60";

/// Maps 64 MiB of a quick disk. In `table`, `DISK` stands for that disk.
fn map(lab: &Lab, table: &str) {
    let disk = null_disk(lab, "nullbbelow", 64, FAST);
    lab.finally("dmsetup resume mapped; dmsetup remove --retry mapped");
    lab.run(&format!(
        "modprobe dm-mod; printf '{}\\n' | dmsetup create mapped; dmsetup mknodes",
        table.replace("DISK", &disk)
    ));
}

/// Records `calm` seconds and then a fault. The first finding must be of this kind, on this device, and on time.
fn expect(lab: &Lab, calm: f64, fault: impl FnOnce(), kind: &str, device: &str) -> Value {
    let recorder = lab.trace("record --out heat --epoch 1s");
    sleep(calm);
    let began = Timestamp::now();
    fault();
    let caused = Timestamp::now();
    sleep(6.0);
    recorder.stop();
    let devices = lab.devices("why heat");
    let story = lab.run("blkheat why heat");
    let first = devices[0]["findings"][0].clone();
    assert!(
        first["kind"] == kind && devices[0]["device"] == device && first["severity"] != "note",
        "{story}"
    );
    let start: Timestamp = first["start"].as_str().unwrap().parse().unwrap();
    let is_on_time = start.duration_since(began).as_secs_f64() >= -3.0
        && start.duration_since(caused).as_secs_f64() <= 3.0;
    assert!(is_on_time, "it began between {began} and {caused}: {story}");
    assert_eq!(troubles(&devices), 1, "{story}");
    println!("{story}");
    first
}

fn troubles(devices: &[Value]) -> usize {
    devices
        .iter()
        .flat_map(|device| items(&device["findings"]))
        .filter(|finding| finding["severity"] != "note")
        .count()
}

#[test]
#[ignore = "needs a guest"]
fn a_stall_is_found_and_the_screen_answers_while_its_archive_hangs() {
    let lab = guest();
    map(&lab, "0 131072 linear DISK 0");
    lab.run("modprobe -a crc32c_generic ext4");
    mount(&lab, "ext4", MAPPED, "data");
    let _load = running(&lab, "db", MAPPED, STEADY);
    lab.finally("dmsetup resume mapped");
    let mut screen = Terminal::open(&lab, "blkheat mapped --epoch 1s --out data/heat", (100, 30));
    screen.wait_for("LIVE");
    let found = expect(
        &lab,
        1.0,
        || drop(lab.run("dmsetup suspend --nolockfs mapped")),
        "stall",
        "mapped",
    );
    assert!(
        found["end"].is_null() && found["evidence"]["waiting"].as_f64() >= Some(1.0),
        "{found}"
    );
    screen.wait_for("mapped hangs");
    screen.press("w").wait_for("mapped is suspended");
    screen.wait_for("dmsetup resume mapped");
    lab.run("dmsetup resume mapped");
    screen.press("q");
    screen.expect_clean_exit();
    assert_eq!(lab.device("why data/heat")["findings"][0]["kind"], "stall");
}

#[test]
#[ignore = "needs a guest"]
fn errors_are_found_with_their_range() {
    let lab = guest();
    map(&lab, "0 65536 linear DISK 0\\n65536 8192 error\\n73728 57344 linear DISK 73728");
    let read = || {
        drop(lab.attempt(&format!("dd if={MAPPED} of=/dev/null bs=1M iflag=direct conv=noerror")))
    };
    let found = expect(&lab, 1.0, read, "errors", "mapped");
    assert_eq!(
        (
            number(&found["offset"]) >> 20,
            found["text"].as_str().unwrap().contains("I/O error")
        ),
        (32, true),
        "{found}"
    );
    assert_eq!(lab.device("summary heat --device mapped")["errors_by_status"]["I/O error"], 4);
}

#[test]
#[ignore = "needs a guest"]
fn snoop_shows_the_requests_of_one_tenant_and_no_others() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbshared", 64, FAST);
    let _other = running(&lab, "web", &disk, STEADY);
    cgroup(&lab, "db");
    let snoop = lab.trace(&format!("snoop {disk} --tenant db > requests.csv"));
    lab.run(&in_cgroup(
        "db",
        &format!("dd if={disk} of=/dev/null bs=8k count=50 iflag=direct"),
    ));
    snoop.stop();
    let counted = lab.run("tail -n +2 requests.csv | cut -d, -f5,9,11 | uniq -c");
    assert_eq!(counted.trim(), "50 8192,/db,dd");
}
