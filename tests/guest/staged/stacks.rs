//! Trouble within volumes and arrays.

use super::stage::*;
use crate::disks::*;
use crate::fixes::Pasted;
use crate::support::{Lab, items, sleep};

/// Two disks, of which the second takes six times as long.
fn unequal_disks(lab: &Lab, speed: u32) -> [String; 2] {
    [
        serial_disk(lab, "nullbquick", 64, speed),
        serial_disk(lab, "nullbslow", 64, 6 * speed),
    ]
}

fn expect_the_slow_member(lab: &Lab, staging: &str, device: &str, speed: u32) {
    let reader = Victim::reading(lab, "db", device, 1, 0.0);
    assert!(reader.seconds() > 2.5 * f64::from(speed) / 1e3);
    ask(
        lab,
        &format!("{staging}, {speed} ms"),
        device,
        Expected {
            kind: "slow-member",
            culprit: "nullbslow",
            victim: Some("python3"),
        },
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_member_of_a_stripe_is_named() {
    for speed in SPEEDS {
        let lab = guest();
        let disks = unequal_disks(&lab, speed);
        let volume = volume(&lab, &[&disks[0], &disks[1]], 20, "--stripes 2");
        expect_the_slow_member(&lab, "a slow stripe member", volume, speed);
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_path_is_named() {
    for speed in SPEEDS {
        let lab = guest();
        let [quick, slow] = unequal_disks(&lab, speed);
        lab.finally("dmsetup remove --retry paths");
        lab.run(&format!("modprobe -a dm-multipath dm-round-robin; dmsetup create paths --table '0 131072 multipath 0 0 1 1 round-robin 0 2 1 {quick} 1 {slow} 1'; dmsetup mknodes"));
        expect_the_slow_member(&lab, "a slow path", "/dev/mapper/paths", speed);
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_pvmove_is_named_and_gets_no_command() {
    for speed in SPEEDS {
        let lab = guest();
        let disks = ["nullbfrom", "nullbto"].map(|name| serial_disk(&lab, name, 2048, speed));
        let volume = volume(&lab, &[&disks[0], &disks[1]], 500, &disks[0]);
        let reader = Victim::light(&lab, "db", volume);
        let calm = reader.seconds();
        lab.finally("pvmove --abort");
        let _move = lab.start(&format!("exec pvmove {} {}", disks[0], disks[1]));
        reader.suffering(calm);
        let found = ask(
            &lab,
            &format!("pvmove, {speed} ms"),
            volume,
            Expected {
                kind: "resync",
                culprit: "vg-lv",
                victim: Some("python3"),
            },
        );
        // An abort cannot be undone.
        assert!(items(&found["fixes"]).is_empty(), "{found}");
        let troubled = reader.suffering(calm);
        lab.run("pvmove --abort");
        reader.expect_recovery(troubled);
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_check_of_an_array_is_slowed_down() {
    for speed in SPEEDS {
        let lab = guest();
        let [left, right] =
            ["nullbleft", "nullbright"].map(|name| serial_disk(&lab, name, 4096, speed));
        lab.finally("mdadm --stop /dev/md0");
        lab.run(&format!("modprobe raid1; mdadm -q --create /dev/md0 --run --level 1 --raid-devices 2 --assume-clean --bitmap none {left} {right}"));
        let reader = Victim::light(&lab, "db", "/dev/md0");
        let calm = reader.seconds();
        lab.run("cd /sys/block/md0/md; echo 50000 > sync_speed_min; echo check > sync_action");
        reader.suffering(calm);
        let found = ask(
            &lab,
            &format!("an md check, {speed} ms"),
            "md0",
            Expected {
                kind: "resync",
                culprit: "md0",
                victim: Some("python3"),
            },
        );
        reader.expect_cure(&lab, &found, ["/md0/md/sync_speed"; 2], calm);
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_check_of_lvms_own_raid_is_slowed_down() {
    let lab = guest();
    let [left, right] =
        ["nullbleft", "nullbright"].map(|name| serial_disk(&lab, name, 4096, SPEEDS[0]));
    volume(&lab, &[&left, &right], 1, "");
    lab.run("modprobe -a crc32c_generic dm-raid raid1; lvcreate -qy -Zn -Wn --type raid1 -m 1 --nosync -L 3900M -n mirror vg");
    let reader = Victim::light(&lab, "db", "/dev/vg/mirror");
    let calm = reader.seconds();
    lab.run("lvchange --minrecoveryrate 50M --maxrecoveryrate 100M vg/mirror; lvchange --syncaction check vg/mirror");
    reader.suffering(calm);
    let expected = Expected {
        kind: "resync",
        culprit: "vg-mirror",
        victim: Some("python3"),
    };
    let found = ask(&lab, "a check of LVM's RAID", "/dev/vg/mirror", expected);
    reader.expect_cure(&lab, &found, ["lvchange", "vg-mirror:"], calm);
}

#[test]
#[ignore = "needs a guest"]
fn a_suspended_volume_is_resumed() {
    let lab = guest();
    let disk = serial_disk(&lab, "nullbdata", 64, SPEEDS[1]);
    let volume = volume(&lab, &[&disk], 4, "");
    let reader = Victim::light(&lab, "db", volume);
    lab.finally("dmsetup resume vg-lv");
    lab.run("dmsetup suspend vg-lv");
    sleep(1.0);
    let before = io_stat("db", &disk);
    let expected = Expected {
        kind: "stall",
        culprit: "vg-lv",
        victim: Some("python3"),
    };
    let found = ask(&lab, "a suspended volume", volume, expected);
    assert_eq!(io_stat("db", &disk), before);
    let fix = Pasted::run(&lab, &found, "dmsetup resume", "dm/suspended");
    reader.expect_recovery(7.0);
    fix.undo();
    // The reader cannot be killed while it hangs.
    lab.run("dmsetup resume vg-lv");
}

#[test]
#[ignore = "needs a guest"]
fn snoop_shows_the_requests_of_one_tenant_and_no_others() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbshared", 64, FAST);
    let _other = Victim::light(&lab, "web", &disk);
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
