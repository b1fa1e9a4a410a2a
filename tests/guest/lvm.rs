//! Where extents end up, and that data is intact. `cargo xtask bench autopilot` measures the gain.

use crate::disks::*;
use crate::support::counts::{fio, fio_command};
use crate::support::{Background, Lab, wait_for};

const VERIFIED: &str = "--rw=randwrite --bs=16k --offset=64M --size=16M --ioengine=libaio --iodepth=4 --verify=crc32c --norandommap=0";

/// Heats extents 16 to 19 for long enough to show that the heat lasts, and plans to promote them.
fn plan(lab: &Lab, node: &str) {
    record_amid(lab, node, &format!("{VERIFIED} --do_verify=0"), "");
    let advice = lab.run("blkheat advise heat --fast /dev/nullbfast --plan plan.json");
    assert!(
        advice.contains(
            "pvmove --alloc anywhere --name vg/lv /dev/nullbslow:16-19 /dev/nullbfast:0-3"
        ),
        "{advice}"
    );
}

fn on_fast(lab: &Lab) -> Option<Vec<usize>> {
    Some(
        extent_homes(lab)?
            .iter()
            .enumerate()
            .filter(|(_, disk)| *disk == "nullbfast")
            .map(|(extent, _)| extent)
            .collect(),
    )
}

/// Writes, reads back and checks, over and over until the file `enough` appears.
fn verified_writes(lab: &Lab, node: &str) -> Background {
    lab.start(&format!(
        "until [ -e enough ]; do {} --randseed=$RANDOM >/dev/null; done",
        fio_command(node, VERIFIED)
    ))
}

#[test]
#[ignore = "needs a guest"]
fn a_plan_is_shown_carried_out_under_writes_and_undone() {
    let lab = guest();
    let node = tiered_volume(&lab);
    plan(&lab, node);
    assert!(lab.run("blkheat migrate plan.json").contains("would move 16 MiB at 64 MiB"));
    assert_eq!(on_fast(&lab), Some(vec![]));
    lab.refused("PATH=$PWD/.bin blkheat migrate plan.json --apply", 1, "install lvm2");

    let writes = verified_writes(&lab, node);
    lab.run("blkheat migrate plan.json --apply");
    assert_eq!(on_fast(&lab), Some(vec![16, 17, 18, 19]));
    assert!(lab.run("blkheat migrate plan.json --apply").contains("nothing is left"));
    lab.run("blkheat migrate plan.json --undo --apply; touch enough");
    writes.finish();
    assert_eq!(lab.run("lvs --noheadings -o seg_count vg/lv").trim(), "1");

    lab.run("lvcreate -qy -Zn -Wn -n squatter -l 1 vg /dev/nullbfast");
    lab.refused(
        "blkheat migrate plan.json --apply",
        1,
        "stale: the space on /dev/nullbfast is no longer free",
    );
    lab.run("lvextend -q -l +1 vg/lv /dev/nullbslow");
    lab.refused("blkheat migrate plan.json --apply", 1, "stale: the volume's layout has changed");
}

#[test]
#[ignore = "needs a guest"]
fn a_move_survives_a_kill_and_a_reboot_and_anothers_is_left_alone() {
    let lab = guest();
    let node = tiered_volume(&lab);
    plan(&lab, node);
    // The copy then takes long enough to be caught in the middle.
    let throttle = |percent: u32| {
        lab.run(&format!(
            "echo {percent} > /sys/module/dm_mirror/parameters/raid1_resync_throttle"
        ))
    };
    let kill_in_mid_move = |arguments: &str| {
        throttle(1);
        let migrate = lab.start(&format!("exec blkheat migrate {arguments} --apply"));
        lab.run(&format!("until dmsetup status vg-pvmove0 | grep -q mirror; do sleep 0.05; done; pid=$(pgrep -P {0}); kill -9 {0} $pid; sleep 0.5; dmsetup resume vg-pvmove0 vg-lv", migrate.pid()));
        assert_eq!(extent_homes(&lab), None, "the move was not caught");
        throttle(100);
    };

    let writes = verified_writes(&lab, node);
    kill_in_mid_move("plan.json");
    lab.refused("blkheat migrate plan.json", 1, "run with --apply to finish it");
    lab.run("blkheat migrate plan.json --apply; touch enough");
    writes.finish();
    assert_eq!(on_fast(&lab), Some(vec![16, 17, 18, 19]));

    // A reboot leaves the disks' metadata and the journal, and nothing in the kernel.
    fio(&lab, node, &format!("{VERIFIED} --do_verify=0"));
    kill_in_mid_move("vg/lv --undo");
    lab.run(
        "dmsetup remove_all; vgchange -q -ay --poll n vg; blkheat migrate vg/lv --undo --apply",
    );
    assert_eq!(on_fast(&lab), Some(vec![]));
    fio(&lab, node, &format!("{VERIFIED} --verify_only"));

    let theirs =
        lab.start("exec pvmove -i +100 --alloc anywhere /dev/nullbslow:40-41 /dev/nullbfast:8-9");
    wait_for("their move", || extent_homes(&lab).is_none().then_some(()));
    lab.refused("blkheat migrate plan.json --apply", 1, "it is left alone");
    assert_eq!(extent_homes(&lab), None);
    drop(theirs);
}

#[test]
#[ignore = "needs a guest"]
fn layouts_that_cannot_be_moved_are_refused() {
    let lab = guest();
    tiered_volume(&lab);
    lab.run("modprobe dm-snapshot; lvcreate -qy -Zn -Wn -n wide -i 2 -l 2 vg; lvcreate -qy -s -n frozen -l 1 vg/lv");
    lab.refused("blkheat autopilot vg/wide --balance --apply", 1, "vg/wide is striped");
    lab.refused("blkheat autopilot vg/lv --fast /dev/nullbfast", 1, "origin");
    lab.refused("blkheat autopilot nullbfast --balance", 1, "not a logical volume");
}

#[test]
#[ignore = "needs a guest"]
fn the_autopilot_follows_a_hot_range_within_its_budget() {
    let lab = guest();
    let node = tiered_volume(&lab);
    let pilot = |flags: &str| {
        lab.trace(&format!("autopilot vg/lv --fast /dev/nullbfast --epoch 1s --every 3s {flags}"))
    };
    let heat = |offset: u32| {
        lab.start(&format!(
            "exec {}",
            fio_command(
                node,
                &format!(
                    "--rw=randread --offset={offset}M --size=32M --rate_iops=200 --time_based --runtime=300"
                )
            )
        ))
    };
    let load = heat(16);
    let mut logging = pilot("");
    logging.wait_for("would move");
    logging.stop();
    assert_eq!(on_fast(&lab), Some(vec![]));

    let mut frugal = pilot("--apply --budget 8M");
    frugal.wait_for("--budget is used up");
    wait_for("two extents", || (on_fast(&lab)?.len() == 2).then_some(()));
    frugal.stop();

    let flying = pilot("--apply");
    wait_for("the first range", || {
        (on_fast(&lab)? == (4..12).collect::<Vec<_>>()).then_some(())
    });
    drop(load);
    let _load = heat(160);
    wait_for("the second range", || {
        on_fast(&lab).filter(|fast| (40..48).all(|extent| fast.contains(&extent)))
    });
    assert!(!flying.stop().contains("warning"));
    lab.run("blkheat migrate vg/lv --undo --apply");
    assert_eq!(lab.run("lvs --noheadings -o seg_count vg/lv").trim(), "1");
}

#[test]
#[ignore = "needs a guest"]
fn a_hot_disk_is_spread_by_a_plan_and_by_the_autopilot() {
    let lab = guest();
    let node = spread_volume(&lab);
    let spread = |first: usize| {
        let homes = extent_homes(&lab)?;
        ["nullba", "nullbb", "nullbc", "nullbd"]
            .iter()
            .all(|disk| homes[first..first + 24].iter().filter(|home| home == disk).count() <= 9)
            .then_some(())
    };
    let load = |offset: u32| {
        format!("--rw=randread --offset={offset}M --size=96M --ioengine=libaio --iodepth=8")
    };
    let recorder = lab.trace(&format!("record {node} --out heat"));
    fio(&lab, node, &format!("{} --number_ios=2000", load(0)));
    recorder.stop();
    lab.run("blkheat balance heat --plan plan.json; blkheat migrate plan.json --apply");
    assert_eq!(spread(0), Some(()), "{:?}", extent_homes(&lab));

    let _load = lab.start(&format!(
        "exec {}",
        fio_command(node, &format!("{} --rate_iops=400 --time_based --runtime=300", load(288)))
    ));
    let flying = lab.trace("autopilot vg/lv --balance --epoch 1s --every 5s --apply");
    wait_for("the second range to be spread", || spread(72));
    flying.stop();
}

#[test]
#[ignore = "needs a guest"]
fn no_move_changes_the_volumes_sector_size() {
    let lab = guest();
    let slow = null_disk(&lab, "nullbslow", 300, SLOW);
    let fast = null_disk(&lab, "nullbfast", 52, FAST);
    let node = volume(&lab, &[&slow, &fast], 64, &slow);
    plan(&lab, node);
    // The fast disk comes back with sectors of 4 KiB, after the plan was made.
    lab.run("dd if=/dev/nullbfast of=label bs=1M count=1; cd /sys/kernel/config/nullb/nullbfast; echo 0 > power; echo 4096 > blocksize; echo 1 > power");
    lab.run("dd if=label of=/dev/nullbfast bs=1M conv=fsync");
    for command in [
        "migrate plan.json",
        "migrate plan.json --apply",
        "advise heat --fast /dev/nullbfast",
        "autopilot vg/lv --fast /dev/nullbfast --apply",
        "autopilot vg/lv --balance --speed /dev/nullbslow=1 --speed /dev/nullbfast=9 --apply",
    ] {
        lab.refused(&format!("blkheat {command}"), 1, "/dev/nullbfast has sectors of 4096 bytes");
    }
    assert_eq!(lab.run(&format!("blockdev --getss {node}")), "512");
    assert_eq!(on_fast(&lab), Some(vec![]));
}
