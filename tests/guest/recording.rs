//! The recorder on a full disk. Every request must arrive, and only a guest's kernel is sure to withhold no completion.

use crate::disks::guest;
use crate::support::counts::fio;
use crate::support::store::{by_duckdb, file_system};
use crate::support::terminal::Terminal;

#[test]
#[ignore = "needs a guest"]
fn a_full_disk_is_told_and_recording_resumes() {
    let lab = guest();
    lab.run("modprobe -a loop ext4 crc32c");
    let device = lab.loop_device("disk", "256M");
    file_system(&lab, "store", true);
    let mut screen =
        Terminal::open(&lab, &format!("blkheat {device} --out store/heat --epoch 1s"), (120, 30));
    screen.wait_for("LIVE");
    // A large write fails while there is still room for small ones, so this goes on taking the crumbs.
    let filler = lab.start("cat /dev/zero > store/filler || true; while true; do printf %1024s >> store/filler || sleep 0.02; done 2> /dev/null");
    let submitted = fio(&lab, &device, "--rw=randrw --rate_iops=500 --time_based --runtime=3");
    screen.wait_for("not recording: cannot write to store/heat: the disk is full");
    screen.press("3").wait_for("Device time");
    drop(filler);
    lab.run("rm store/filler");
    screen.wait_for("recording has resumed; 0 epochs dropped");
    screen.press("q");
    screen.expect_clean_exit();
    assert_eq!(by_duckdb(&lab, "store/heat"), submitted);
}
