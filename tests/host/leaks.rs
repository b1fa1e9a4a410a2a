//! Paths and privileges stay where they were promised to.

use crate::support::files::mount;
use crate::support::programs::Sqlite;
use crate::support::{sleep, wait_for};
use crate::waits::{QUICK, disk_of};

#[test]
#[ignore = "needs root and SQLite"]
fn an_export_of_one_device_holds_no_path_of_another() {
    let (lab, other) = disk_of(QUICK);
    let own = lab.loop_device("own.img", "64M");
    mount(&lab, "ext4", &own, "shown");
    let _sqlite = Sqlite::start(&lab);
    let _writer = lab.start("while setpriv --pdeathsig KILL dd if=/dev/zero of=shown/public bs=4k count=50 oflag=dsync status=none; do :; done");
    let recorders = [format!("{own} --out one"), format!("{own} {other} --out both")]
        .map(|arguments| lab.trace(&format!("record {arguments} --epoch 1s")));
    sleep(4.0);
    for recorder in recorders {
        recorder.stop();
    }
    let exported = |arguments: &str| {
        lab.run(&format!("rm -f sent; blkheat export {arguments} --to archive --out sent"));
        lab.unpacked("sent")
    };
    assert!(exported("both").contains("/data/rows.db"));
    for archive in ["one", "both"] {
        let sent = exported(&format!("{archive} --device {own}"));
        assert!(sent.contains("/shown/public") && !sent.contains("/data"), "{archive}");
    }
}

#[test]
#[ignore = "needs root and SQLite"]
fn without_files_no_mount_point_and_no_backing_file_is_stored() {
    let (lab, device) = disk_of(QUICK);
    let _sqlite = Sqlite::start(&lab);
    let folder = lab.path("").display().to_string();
    for (archive, flag) in [("with", ""), ("without", "--no-files")] {
        lab.run(&format!(
            "blkheat record {device} --out {archive} --epoch 1s --duration 4s {flag}"
        ));
        lab.run(&format!("blkheat export {archive} --to archive --out {archive}.blkheat"));
        let mut stored = lab.unpacked(&format!("{archive}.blkheat"));
        for table in lab.run(&format!("ls {archive}")).lines() {
            if lab.attempt(&format!("ls {archive}/{table}/*/*/*.parquet")).status.success() {
                stored += &lab
                    .sql(&format!("select t::varchar from '{archive}/{table}/*/*/*.parquet' t"))
                    .to_string();
            }
        }
        assert_eq!(stored.contains(&folder), flag.is_empty(), "{archive}");
    }
}

#[test]
#[ignore = "needs root and SQLite"]
fn a_hook_has_no_capabilities_and_nothing_that_it_starts_outlives_its_limit() {
    let (lab, device) = disk_of(QUICK);
    let sqlite = Sqlite::start(&lab);
    lab.write("hook.sh", "grep ^Cap /proc/self/status > capabilities; setsid --fork sh -c 'echo $$ >> left; exec sleep 60'");
    let mut recorder = lab.trace(&format!("record {device} --out heat --on-finding 'sh hook.sh'"));
    lab.finally("fsfreeze --unfreeze data");
    lab.run("fsfreeze --freeze data");
    sqlite.expect_hung();
    wait_for("the hook", || lab.attempt("test -s left").status.success().then_some(()));
    lab.run("fsfreeze --unfreeze data; head -1 left > first; kill -0 $(cat first)");
    for set in ["Inh", "Prm", "Eff", "Amb"] {
        lab.run(&format!("grep -x 'Cap{set}:.0*' capabilities"));
    }
    recorder.wait_for("it was killed after 10 seconds");
    assert!(!lab.attempt("kill -0 $(cat first)").status.success());
    recorder.stop();
}
