//! The probe on this host's kernel, and the recorder through crashes.

use crate::support::counts::*;
use crate::support::store::{by_duckdb, file_system};
use crate::support::terminal::Terminal;
use crate::support::{Lab, sleep, wait_for};

const BURST: &str = "--rw=randrw --number_ios=500";

fn recorded(lab: &Lab, archive: &str) -> Option<Counts> {
    lab.attempt(&format!("blkheat summary {archive}"))
        .status
        .success()
        .then(|| of_json(&lab.device(&format!("summary {archive}"))))
}

#[test]
#[ignore = "needs root"]
fn counts_are_exact_at_full_speed_and_while_the_collector_is_stopped() {
    // ext4 cannot hold a file this large.
    let holes = tempfile::NamedTempFile::new_in("/dev/shm").unwrap();
    let lab = Lab::new();
    let device = lab.loop_device(holes.path().to_str().unwrap(), "100T");
    let flood = "--rw=randread --ioengine=libaio --iodepth=32 --numjobs=2 --randrepeat=0 --time_based --runtime=2";
    lab.run(&format!("echo 2 > /sys/block/$(basename {device})/queue/nomerges"));
    lab.finally(&format!("echo 0 > /sys/block/$(basename {device})/queue/nomerges"));
    check_against_fio_and_diskstats(&lab, &device, &device, flood);

    let recorder = lab.trace(&format!("record {device} --out stalled --processes"));
    recorder.signal("STOP");
    let submitted = fio(&lab, &device, flood);
    recorder.signal("CONT");
    recorder.signal("TERM");
    recorder.finish();
    assert_counted(&lab.device("summary stalled"), submitted);
    assert_eq!(of_process(&lab.device("tenants stalled"), "fio"), submitted);
}

#[test]
#[ignore = "needs root"]
fn processes_that_share_a_cpu_are_told_apart_and_named_as_what_they_run_now() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    let recorder = lab.trace(&format!("record {device} --out heat --processes --max-cpu 100"));
    let shell = format!(
        "read -t 0.01 < {device}; exec dd if={device} of=/dev/null iflag=direct bs=4k count=3000"
    );
    let other = lab.start(&format!("exec taskset -c 0 bash -c '{shell}'"));
    let submitted = fio(&lab, &device, "--rw=randrw --number_ios=20000 --cpus_allowed=0");
    other.finish();
    recorder.stop();
    let result = lab.device("tenants heat");
    assert_eq!(
        ["fio", "dd"].map(|name| of_process(&result, name)),
        [submitted, [3000, 0, 3000 * 4096, 0]]
    );
    assert!(of_process(&result, "bash")[0] > 0, "{result}");
}

#[test]
#[ignore = "needs root"]
fn a_kill_or_a_power_cut_loses_no_closed_epoch() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    file_system(&lab, "store", true);
    let recorder = lab.trace(&format!("record {device} --out store/heat --epoch 1s"));
    lab.refused(&format!("blkheat record {device} --out store/heat"), 1, "already writing");
    let first = fio(&lab, &device, BURST);
    wait_for("the epoch to be saved", || {
        (recorded(&lab, "store/heat")? == first).then_some(())
    });
    sleep(1.0);
    // What the loop device has been handed is all that a power cut would leave.
    recorder.signal("STOP");
    lab.run("sleep 0.3; cp store.img cut.img");
    drop(recorder);
    file_system(&lab, "cut", false);

    for archive in ["store/heat", "cut/heat"] {
        assert_eq!((recorded(&lab, archive), by_duckdb(&lab, archive)), (Some(first), first));
        let recorder =
            lab.trace(&format!("record {device} --out {archive} --epoch 1s --extent 16M"));
        let both = sum([first, fio(&lab, &device, BURST)]);
        recorder.stop();
        assert_eq!((recorded(&lab, archive), by_duckdb(&lab, archive)), (Some(both), both));
    }
}

#[test]
#[ignore = "needs root"]
fn a_glob_never_sees_a_torn_file_or_a_row_twice() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "32G");
    let _load = lab.start(&format!(
        "exec {}",
        fio_command(&device, "--rw=randread --rate_iops=2000 --time_based --runtime=120")
    ));
    let record = format!("record {device} --out heat --epoch 1s");
    lab.run(&format!("blkheat {record} --duration 1s"));
    let mut watcher = lab.start(&format!(
        "exec {} -B {} heat",
        crate::support::provided("BLKHEAT_PYTHON"),
        crate::support::in_repository("tests/python/watch_archive.py")
    ));
    watcher.wait_for("watching");
    for round in 0..10 {
        let recorder = lab.trace(&record);
        sleep(0.4 + 0.13 * f64::from(round));
        recorder.signal(if round % 3 == 0 { "INT" } else { "KILL" });
        recorder.end();
    }
    lab.write("enough", "");
    assert!(watcher.finish().contains("all sound"));
}

#[test]
#[ignore = "needs root"]
fn the_caller_of_sudo_can_follow_and_others_cannot() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    lab.run("chmod 755 .; cp -L .bin/blkheat own");
    let mut recorder = lab.start(&format!(
        "SUDO_GID=4242 exec blkheat record {device} --out heat --epoch 1s --retain 8s"
    ));
    recorder.wait_for("tracing");
    let mut screen = Terminal::open(
        &lab,
        "setpriv --reuid=65534 --regid=4242 --clear-groups ./own view heat --follow",
        (120, 30),
    );
    screen.wait_for("FOLLOW");
    fio(&lab, &device, "--rw=randwrite --offset=200M --size=4M --number_ios=500");
    screen.wait_for("at 200 MiB");
    lab.refused(
        "setpriv --reuid=65534 --regid=65534 --clear-groups ./own summary heat",
        1,
        "join the group",
    );
    wait_for("retention to take the writes", || {
        (recorded(&lab, "heat")? == [0; 4]).then_some(())
    });
    recorder.stop();
}

#[test]
#[ignore = "needs root"]
fn a_mount_point_stands_for_its_device_live_and_in_an_archive() {
    let lab = Lab::new();
    file_system(&lab, "data", true);
    let other = lab.loop_device("other", "64M");
    lab.run("echo rows > data/table; cp $(which dd) $'d\\xe9'");
    let recorder = lab.trace(&format!("record data {other} --out heat --processes"));
    lab.run("./$'d\\xe9' if=/dev/zero of=data/table bs=4k count=50 oflag=direct");
    recorder.stop();
    let result = lab.device("tenants heat --device $PWD/data");
    assert_eq!(of_process(&result, "d\\xe9")[1], 50, "{result}");

    let name = result["device"].as_str().unwrap();
    let said = lab.trace("why data").stop();
    assert!(
        said.starts_with(&format!("tracing {name} for 10s")) && !said.contains("warning"),
        "{said}"
    );
}

#[test]
#[ignore = "needs root"]
fn retention_warns_first_and_says_what_it_deletes() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "64M");
    lab.run("echo 1,R,0,512,1600000000000000 | blkheat import - --host $(uname -n) --out heat");
    let record = format!("blkheat record {device} --out heat --retain 1d --duration 1s");
    let old_files = || lab.run("find heat -path '*2020-09-13*parquet' | wc -l");

    let mut terminal = Terminal::open(&lab, &record, (200, 24));
    terminal.wait_for("press Ctrl-C");
    terminal.press("\x03").wait_for("before anything was deleted");
    assert_ne!(old_files(), "0");

    let said = lab.both(&record).1;
    let lines: Vec<_> = said.lines().collect();
    assert!(lines[0].starts_with("warning: this recording will begin by deleting"), "{said}");
    assert!(lines[1].starts_with("deleting") && lines[1].contains("2020-09-13"), "{said}");
    assert_eq!(old_files(), "0");
}
