//! Disks that are full, capped, slow or sick by themselves, and tenants at their own limits.

use super::*;
use crate::staging::common::reads_at_a_cap;
use crate::staging::{Disk, Stack, Storage, THE_DEVICE, Truth};
use crate::support::disks::{FAST, io_stat};
use crate::support::real;

/// 64 MiB of a quick disk. A load may change the table.
const MAPPED: Storage =
    Storage::raw(Disk::Null("quick", FAST)).under(Stack::Mapped("0 131072 linear $DISK1 0"));

#[test]
#[ignore = "needs a guest"]
fn a_full_device_without_a_scheduler() {
    for milliseconds in [8, 3] {
        Staging {
            name: "twelve-readers",
            storage: Storage::serial(milliseconds).without_a_scheduler().with("ext4"),
            victim: Victim::app("enter db; app read data/table 12 0"),
            harm: Harm::Above(6.0 * f64::from(milliseconds) / 1e3),
            // An emulated CPU takes a part of each turn.
            truth: Truth::trouble("saturated", "app").with_figure(
                "/evidence/requests_per_second",
                500.0 / f64::from(milliseconds)..1050.0 / f64::from(milliseconds),
            ),
            ..Staging::default()
        }
        .run();
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_surge_of_one_programs_load() {
    Staging {
        name: "hurry",
        storage: Storage::serial(3).with("ext4"),
        victim: Victim::app("enter db; app read data/table 12 0.4"),
        load: Some("touch hurry; sleep 3600"),
        harm: Harm::Above(0.02),
        truth: Truth::trouble("surge saturated", "/db"),
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_greedy_process_beside_its_namesake() {
    Staging {
        name: "namesake",
        storage: Storage::serial(3).with("ext4"),
        innocent: "cat /sys/fs/cgroup/db/cgroup.procs",
        load: Some("enter db; app read data/table 16 0"),
        truth: Truth::trouble("neighbour", "app"),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_volume_whose_burst_allowance_has_run_out() {
    Staging {
        prepare: "dd if=$DISK of=/dev/null count=5000 iflag=direct",
        victim: Victim::app("app read $DISK 8 0"),
        // Some of the allowance comes back while the recorder starts.
        seconds: 30,
        ..reads_at_a_cap(Storage::raw(Disk::Odd("burst")), 150)
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn slow_nvme_drives() {
    for (disk, seconds) in [("slow45", 0.045), ("slow120", 0.12)] {
        let scene = Staging {
            name: "slow-drive",
            storage: Storage::raw(Disk::Odd(disk)),
            victim: EAGER_READER,
            harm: Harm::Above(seconds),
            truth: Truth::trouble("slow-device", THE_DEVICE)
                .with_figure("/evidence/device_ns", 0.9e9 * seconds..1.2e9 * seconds),
            ..Staging::default()
        }
        .run();
        let summary =
            scene.stage.lab.device(&format!("summary cold --device {}", scene.stage.device));
        let measured = real(&summary["device_time"]["read"]["p50_ns"]) / 1e9;
        assert!((measured / scene.clock().seconds() - 1.0).abs() < 0.2, "{summary}");
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_drives_own_warning_is_stored_as_nvme_cli_reads_it() {
    let scene = Staging {
        name: "critical-warning",
        storage: Storage::raw(Disk::Odd("sick")),
        victim: RAW_READER,
        truth: Truth::trouble("health", THE_DEVICE),
        ..Staging::default()
    }
    .run();
    let lab = &scene.stage.lab;
    let by_nvme_cli =
        lab.json(&format!("nvme smart-log {} --output-format json", scene.stage.device));
    assert_eq!(by_nvme_cli["critical_warning"], 4);
    let found = scene.finding();
    assert!(
        found["severity"] == "critical"
            && found["text"].as_str().unwrap().contains("no longer reliable"),
        "{found}"
    );
    let stored = lab.run("blkheat export cold --table drive_counters --to csv");
    for (ours, theirs) in [
        ("critical_warning", "critical_warning"),
        ("kelvin", "temperature"),
        ("spare_percent", "avail_spare"),
        ("spare_threshold_percent", "spare_thresh"),
        ("life_used_percent", "percent_used"),
        ("media_errors", "media_errors"),
    ] {
        let value = by_nvme_cli[theirs].to_string();
        assert!(
            stored.contains(&format!(",{ours},{},0", value.trim_matches('"'))),
            "{ours} in {stored} against {by_nvme_cli}"
        );
    }
}

fn throttled() -> Staging {
    Staging {
        name: "io-max",
        storage: Storage::serial(3),
        victim: EAGER_READER,
        load: Some("echo $(cat $(sys $DISK)/dev) riops=20 > /sys/fs/cgroup/db/io.max; sleep 3600"),
        truth: Truth::trouble("throttled", "/db").with_limit(20),
        ..beside_a_reader()
    }
}

#[test]
#[ignore = "needs a guest"]
fn a_tenants_own_limit_is_lifted() {
    expect_cure(&throttled().run(), Cure { command: "riops=max", settings: "/db/io.max" });
}

#[test]
#[ignore = "needs a guest"]
fn two_tenants_at_their_own_limits() {
    Staging {
        name: "two-io-max",
        victim: Victim::app("(enter web; app read $DISK 1 0 > /dev/null) & enter db; app read $DISK 1 0"),
        load: Some("for tenant in db web; do echo $(cat $(sys $DISK)/dev) riops=20 > /sys/fs/cgroup/$tenant/io.max; done; sleep 3600"),
        truth: Truth::trouble("throttled", "/db /web").with_limit(20),
        ..throttled()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_range_that_fails() {
    let table = "0 65536 linear $DISK1 0\\n65536 8192 error\\n73728 57344 linear $DISK1 73728";
    Staging {
        name: "bad-range",
        storage: MAPPED.under(Stack::Mapped(table)),
        load: Some("while dd if=$DISK of=/dev/null bs=1M iflag=direct 2>&1 | grep 'Input/output error'; do sleep 1; done"),
        truth: Truth::trouble("errors", THE_DEVICE).with_offset(32 << 20),
        seconds: 4,
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_range_that_turns_slow() {
    Staging {
        name: "slow-range",
        storage: MAPPED,
        victim: Victim::app("enter db; app read $DISK 1 0.004"),
        load: Some("remap \"0 65536 linear $DISK1 0\" \"65536 16384 delay $DISK1 65536 25\" \"81920 49152 linear $DISK1 81920\"; sleep 3600"),
        truth: Truth::trouble("slow-region", THE_DEVICE).with_offset(32 << 20).with_figure("/length", 6e6..11e6),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_device_that_turns_slower() {
    Staging {
        name: "slower",
        storage: MAPPED,
        victim: Victim::app("enter db; app read $DISK 1 0.015"),
        load: Some("remap \"0 131072 delay $DISK1 0 35\"; sleep 3600"),
        truth: Truth::trouble("slower", THE_DEVICE),
        is_seen_cold: false,
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_device_that_slows_down_over_three_minutes() {
    Staging {
        name: "decline",
        storage: MAPPED.under(Stack::Mapped("0 131072 delay $DISK1 0 2")),
        victim: Victim::app("enter db; app read $DISK 1 0.015"),
        load: Some("for delay in 3 4 5 6 7 8 9 10 12 14 16 18 21 24 27 31 35 40; do remap \"0 131072 delay $DISK1 0 $delay\"; sleep 9; done; sleep 3600"),
        harm: Harm::Above(0.038),
        truth: Truth::trouble("slower", THE_DEVICE),
        is_seen_cold: false,
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn flushes_that_turn_slow() {
    Staging {
        name: "slow-flushes",
        storage: Storage::raw(Disk::Null("cached", "irqmode=0 cache_size=8"))
            .under(Stack::Mapped("0 131072 delay $DISK1 0 0 $DISK1 0 0 $DISK1 0 0"))
            .with("ext4"),
        victim: Victim::app("enter db; app commit data/log 1 0.02"),
        load: Some("remap \"0 131072 delay $DISK1 0 0 $DISK1 0 0 $DISK1 0 30\"; sleep 3600"),
        truth: Truth::trouble("slow-flush", THE_DEVICE).in_tenant("/db"),
        ..beside_a_reader()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn a_suspended_volume_is_resumed() {
    let scene = Staging {
        name: "suspended",
        storage: Storage::serial(3).under(Stack::Lvm),
        victim: RAW_READER,
        load: Some("later dmsetup resume vg-lv; dmsetup suspend vg-lv; sleep 3600"),
        harm: Harm::Hangs,
        truth: Truth::trouble("stall", THE_DEVICE),
        seconds: 4,
        ..Staging::default()
    }
    .run();
    let before = io_stat("db", &scene.stage.disks[0]);
    let found = scene.finding();
    assert_eq!(io_stat("db", &scene.stage.disks[0]), before);
    let fix = Pasted::run(&scene.stage.lab, &found, "dmsetup resume", "dm/suspended");
    scene.clock().expect_recovery(7.0);
    fix.undo();
}

#[test]
#[ignore = "needs a guest"]
fn a_multipath_device_without_a_path_is_told_to_its_tenant() {
    let scene = Staging {
        name: "no-path",
        storage: Storage::serial(3).under(Stack::Multipath),
        victim: RAW_READER,
        load: Some("later dmsetup message mapped 0 reinstate_path $DISK1; dmsetup message mapped 0 fail_path $DISK1; sleep 3600"),
        harm: Harm::Hangs,
        truth: Truth::trouble("stall", THE_DEVICE),
        seconds: 4,
        ..Staging::default()
    }
    .run();
    let answer = scene.stage.lab.json("blkheat why --live 4s --tenant db --json");
    let found = &answer["findings"][0];
    assert!(
        scene.truth().is_told_by(found)
            && found["text"].as_str().unwrap().contains("without a path"),
        "{answer:#}"
    );
    assert!(
        answer["program"]["verdict"] == "storage"
            && found["victims"][0]["tenant"] == "/db"
            && real(&found["victims"][0]["wait_ns"]) > 2e9,
        "{answer:#}"
    );
}
