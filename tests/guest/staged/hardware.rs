//! Disks that are capped, slow or sick by themselves, and a tenant at its own limit.

use super::stage::*;
use crate::disks::*;
use crate::support::real;

#[test]
#[ignore = "needs a guest"]
fn a_capped_volume_is_told_with_its_limit() {
    for limit in [240, 500] {
        let lab = guest();
        let disk = odd_disk(&lab, &format!("cap{limit}"));
        let readers = Victim::reading(&lab, "db", &disk, 8, 0.0);
        assert!(readers.seconds() > 6.0 / f64::from(limit));
        let found = ask(
            &lab,
            &format!("a volume capped at {limit}"),
            &disk,
            Expected {
                kind: "capped",
                culprit: &disk["/dev/".len()..],
                victim: Some("python3"),
            },
        );
        assert!(
            (real(&found["limit"]) / f64::from(limit) - 1.0).abs() < 0.02
                && found["unit"] == "requests_per_second",
            "{found}"
        );
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_nvme_drive_needs_no_past() {
    for milliseconds in [45, 120] {
        let lab = guest();
        let disk = odd_disk(&lab, &format!("slow{milliseconds}"));
        let reader = Victim::reading(&lab, "db", &disk, 1, 0.0);
        let seconds = reader.seconds();
        assert!(seconds > f64::from(milliseconds) / 1e3);
        let found = ask(
            &lab,
            &format!("NVMe at {milliseconds} ms"),
            &disk,
            Expected {
                kind: "slow-device",
                culprit: &disk["/dev/".len()..],
                victim: Some("python3"),
            },
        );
        assert!(
            (real(&found["evidence"]["device_ns"]) / 1e9 / seconds - 1.0).abs() < 0.2,
            "{found}"
        );
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_drives_own_warning_is_told_as_nvme_cli_reads_it() {
    let lab = guest();
    let disk = odd_disk(&lab, "sick");
    let _reader = Victim::light(&lab, "db", &disk);
    let by_nvme_cli = lab.json(&format!("nvme smart-log {disk} --output-format json"));
    assert_eq!(by_nvme_cli["critical_warning"], 4);
    let found = ask(
        &lab,
        "NVMe with a critical warning",
        &disk,
        Expected {
            kind: "health",
            culprit: &disk["/dev/".len()..],
            victim: None,
        },
    );
    assert!(
        found["severity"] == "critical"
            && found["text"].as_str().unwrap().contains("no longer reliable"),
        "{found}"
    );
    lab.run(&format!("blkheat record {disk} --out heat --duration 4s"));
    let stored = lab.run("blkheat export heat --table drive_counters --to csv");
    for (ours, theirs) in [
        ("critical_warning", "critical_warning"),
        ("kelvin", "temperature"),
        ("spare_percent", "avail_spare"),
        ("spare_threshold_percent", "spare_thresh"),
        ("life_used_percent", "percent_used"),
        ("media_errors", "media_errors"),
    ] {
        assert!(
            stored.contains(&format!(
                ",{ours},{},0",
                by_nvme_cli[theirs].to_string().trim_matches('"')
            )),
            "{ours} in {stored} against {by_nvme_cli}"
        );
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_tenants_own_limit_is_lifted() {
    for speed in SPEEDS {
        let (lab, disk) = filesystem(speed, "mq-deadline");
        let reader = Victim::reading(&lab, "db", "data/table", 1, 0.0);
        let calm = reader.seconds();
        lab.run("echo $(cat /sys/block/nullbdata/dev) riops=20 > /sys/fs/cgroup/db/io.max");
        reader.suffering(calm);
        let found = ask(
            &lab,
            &format!("io.max, {speed} ms"),
            &disk,
            Expected {
                kind: "throttled",
                culprit: "/db",
                victim: Some("python3"),
            },
        );
        reader.expect_cure(&lab, &found, ["riops=max", "/db/io.max"], calm);
    }
}
