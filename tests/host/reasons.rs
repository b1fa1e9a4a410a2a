//! The reason and the file of waits in calls other than plain reads and writes, and what `why --pid` makes of sleeps.

use crate::support::{Lab, in_repository, items, real, sleep};
use crate::waits::{SLOW, disk_of};

fn calling(call: &str) -> String {
    format!("exec python3 -S {} {call} data/file", in_repository("tests/python/caller.py"))
}

#[test]
#[ignore = "needs root"]
fn waits_for_writeback_and_in_rarer_calls_have_their_reason_and_their_file() {
    for kind in ["ext4", "xfs"] {
        let (lab, device) = disk_of(SLOW.with(kind));
        for (call, reason) in [
            ("sendfile", "read"),
            ("sync_file_range", "sync"),
            ("msync", "sync"),
            ("partial_write", "read"),
            ("truncate", "writeback"),
            ("unlink", "writeback"),
        ] {
            let mut program = lab.start(&calling(call));
            program.wait_for("ready");
            let answer = lab.json(&format!("blkheat waits --live 3s {device} --json"));
            let mut own = items(&answer["hosts"][0]["waits"]).to_vec();
            own.retain(|wait| wait["process"] == "python3" && real(&wait["seconds"]) > 0.3);
            assert!(
                own.iter().all(|wait| wait["reason"] != "other" && wait["reason"] != "direct"),
                "{call} on {kind}: {answer}"
            );
            let first = own.iter().find(|wait| wait["reason"] == reason);
            let first = first.unwrap_or_else(|| panic!("{call} on {kind}: {answer}"));
            // A file that is being deleted has no name. That of an msync on XFS needs hooks on functions.
            if call != "unlink" && (call != "msync" || kind == "ext4") {
                assert_eq!(
                    first["path"].as_str(),
                    lab.path("data/file").to_str(),
                    "{call} on {kind}"
                );
            }
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_sleep_that_has_nothing_to_do_with_storage_is_not_called_storage() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "16M");
    // A parent sleeps uninterruptibly until the child of its vfork ends.
    lab.write(
        "parent.c",
        "#include <unistd.h>\nint main() { for (;;) if (!vfork()) { sleep(1); _exit(0); } }",
    );
    lab.run("cc parent.c -o parent");
    let parent = lab.start("exec ./parent");
    sleep(0.5);
    lab.run(&format!("grep -q '^State:.D' /proc/{}/status", parent.pid()));
    let answer = lab.json(&format!("blkheat why --live 3s {device} --pid {} --json", parent.pid()));
    assert_ne!(answer["program"]["verdict"], "storage", "{answer}");
}

#[test]
#[ignore = "needs root"]
fn the_cpu_time_of_threads_that_have_ended_counts() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "16M");
    let mut program = lab.start(&calling("threads"));
    program.wait_for("ready");
    let by_the_kernel = || {
        let ticks = lab.run(&format!("awk '{{print $14 + $15}}' /proc/{}/stat", program.pid()));
        ticks.parse::<f64>().unwrap() / 100.0
    };
    let (began, before) = (std::time::Instant::now(), by_the_kernel());
    let answer =
        lab.json(&format!("blkheat why --live 4s {device} --pid {} --json", program.pid()));
    let expected = (by_the_kernel() - before) * 4.0 / began.elapsed().as_secs_f64();
    let found = real(&answer["program"]["running_seconds"]);
    assert!(expected > 1.0 && (found / expected - 1.0).abs() < 0.3, "{found} for {expected}");
}
