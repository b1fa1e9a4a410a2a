//! No answer says that all is well for time that nobody has judged.

use std::time::Instant;

use crate::support::programs::Sqlite;
use crate::support::store::file_system;
use crate::support::{Lab, items, sleep};
use crate::waits::{QUICK, disk_of};

/// Runs `questions` while SQLite hangs on a frozen filesystem, which began after the archive had become unwritable.
fn amid_trouble_that_is_not_stored(spoil: &str, mend: &str) {
    let (lab, device) = disk_of(QUICK);
    file_system(&lab, "store", true);
    let sqlite = Sqlite::start(&lab);
    let recorder = lab.trace(&format!("record {device} --out store/heat --epoch 2s"));
    lab.finally(&format!("fsfreeze --unfreeze data; {mend}"));
    sleep(5.0);
    lab.run(spoil);
    sleep(2.0);
    lab.run("fsfreeze --freeze data");
    sqlite.expect_hung();
    sleep(9.0);
    let at = jiff::Timestamp::now();
    sleep(2.0);
    let asked = [
        "blkheat why --check".to_owned(),
        "blkheat why --since 1m --check".to_owned(),
        format!("blkheat why --at {at} --check"),
        "blkheat why store/heat --since 1m --check".to_owned(),
        "blkheat export --since 1m --to archive --out sent.blkheat; blkheat why sent.blkheat --check".to_owned(),
    ];
    let answers = asked.map(|question| (lab.attempt(&question), question));
    lab.run(&format!("fsfreeze --unfreeze data; {mend}"));
    for (answer, question) in answers {
        assert!(answer.stdout.starts_with(b"CRITICAL: blocked"), "{question}: {answer:?}");
    }
    recorder.stop();
}

#[test]
#[ignore = "needs root and SQLite"]
fn a_full_archive_disk_hides_no_trouble() {
    amid_trouble_that_is_not_stored("cat /dev/zero > store/filler || true", "rm -f store/filler");
}

#[test]
#[ignore = "needs root and SQLite"]
fn a_frozen_archive_disk_hides_no_trouble() {
    amid_trouble_that_is_not_stored("fsfreeze --freeze store", "fsfreeze --unfreeze store");
}

#[test]
#[ignore = "needs root"]
fn the_time_in_which_a_recorder_was_stopped_is_unknown() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "16M");
    let recorder = lab.trace(&format!("record {device} --out heat"));
    sleep(4.0);
    let calm_until = jiff::Timestamp::now();
    sleep(2.0);
    recorder.signal("STOP");
    sleep(8.0);
    recorder.signal("CONT");
    sleep(4.0);
    lab.refused("blkheat why --check", 3, "UNKNOWN");
    recorder.stop();
    let answer = lab.json("blkheat why heat --json");
    assert!(
        answer["verdict"] == "unknown" && items(&answer["unmeasured"]).len() == 1,
        "{answer}"
    );
    lab.run("blkheat export heat --to archive --out sent.blkheat");
    lab.refused("blkheat why sent.blkheat --check", 3, "UNKNOWN");
    assert!(
        lab.run(&format!("blkheat why heat --until {calm_until} --check"))
            .starts_with("OK")
    );
    sleep(6.0);
    lab.refused("blkheat why heat --since 8s --check", 3, "UNKNOWN");
}

#[test]
#[ignore = "needs root"]
fn a_check_without_a_recorder_ends_within_the_ten_seconds_that_nrpe_allows() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "16M");
    let began = Instant::now();
    assert!(lab.run(&format!("blkheat why {device} --check")).starts_with("OK"));
    assert!(began.elapsed().as_secs() < 10);
}
