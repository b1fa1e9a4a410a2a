//! Moves on the volumes and with the settings that hosts really have.

use crate::disks::*;
use crate::support::counts::{fio, fio_command};
use crate::support::{Background, Lab, wait_for};

const WRITTEN: &str = "--rw=write --bs=256k --size=32M --verify=crc32c";
const PILOT: &str = "--epoch 1s --every 4s --apply";

fn reading(lab: &Lab, node: &str, flags: &str) -> Background {
    lab.start(&format!(
        "exec {}",
        fio_command(node, &format!("--rw=randread --time_based --runtime=300 {flags}"))
    ))
}

/// How many extents each volume has on a disk, by LVM's own account. During a move, `pvmove0` is among them.
fn tenants_of(lab: &Lab, disk: &str) -> String {
    lab.run(&format!(
        "pvs --noheadings --segments -o lv_name,pvseg_size '{disk}' | awk 'NF == 2 {{ sum[$1] += $2 }} END {{ for (name in sum) print name, sum[name] }}' | sort"
    ))
}

fn wait_until_it_holds(lab: &Lab, disk: &str, wanted: &str) {
    wait_for(wanted, || (tenants_of(lab, disk) == wanted).then_some(()));
}

/// Three slow disks and a fast one, in a group whose only volume is one extent.
fn group(lab: &Lab) {
    let disks = ["nullba", "nullbb", "nullbc"].map(|name| null_disk(lab, name, 120, FAST));
    volume(
        lab,
        &[&disks[0], &disks[1], &disks[2], &null_disk(lab, "nullbfast", 52, FAST)],
        1,
        &disks[2],
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_group_shares_its_fast_disk_among_a_stripe_a_thin_pool_and_a_volume_under_crypt() {
    let lab = guest();
    group(&lab);
    lab.run(
        "modprobe -a dm-thin-pool dm-crypt xts aes_generic ecb
        lvcreate -qy -Zn -Wn -n wide -i 2 -L 64M vg /dev/nullba /dev/nullbb
        lvcreate -qy -Zn -Wn -n locked -L 48M vg /dev/nullbc
        lvcreate -qy -Zn --type thin-pool -n pool -L 40M --poolmetadatasize 4M --poolmetadataspare n vg /dev/nullbc
        lvcreate -qy -T vg/pool -V 64M -n thin
        head -c 32 /dev/urandom > key; cryptsetup open --type plain -c aes-xts-plain64 -s 256 -d key /dev/vg/locked clear",
    );
    let nodes = ["/dev/vg/wide", "/dev/vg/thin", "/dev/mapper/clear"];
    for node in nodes {
        fio(&lab, node, &format!("{WRITTEN} --do_verify=0"));
    }
    // 16 MiB of each are hot. Lukewarm data of the stripe would fill the fast disk by itself.
    let loads = nodes.map(|node| reading(&lab, node, "--offset=16M --size=16M --rate_iops=60"));
    let lukewarm = reading(&lab, nodes[0], "--rate_iops=8");
    let pilot = lab.trace(&format!("autopilot vg --fast /dev/nullbfast --out heat {PILOT}"));
    wait_until_it_holds(&lab, "/dev/nullbfast", "[pool_tdata] 4\nlocked 4\nwide 4");
    let said = pilot.stop();
    assert!(!said.contains("warning"), "{said}");
    // Only the two stripes' units of the hot rows have moved.
    let stripe = lab.run(
        "lvs --noheadings --segments -o seg_start_pe,seg_size_pe,devices vg/wide | grep nullbfast",
    );
    assert!(
        stripe.split_whitespace().take(2).eq(["4", "4"])
            && !stripe.contains("nullba")
            && !stripe.contains("nullbb"),
        "{stripe}"
    );
    drop((loads, lukewarm));

    for node in nodes {
        fio(&lab, node, &format!("{WRITTEN} --verify_only"));
        lab.run(&format!("blkheat migrate {node} --undo --apply"));
    }
    assert_eq!(tenants_of(&lab, "/dev/nullbfast"), "");
    fio(&lab, nodes[0], &format!("{WRITTEN} --verify_only"));

    // Nothing is read any more, so only the archive can tell a new autopilot what is hot.
    let mut restarted =
        lab.trace("autopilot vg/pool --fast /dev/nullbfast --history heat --epoch 1s --every 4s");
    restarted.wait_for("would move 16 MiB at 16 MiB");
    assert!(restarted.stop().contains("lies in vg-pool_tdata"));
}

#[test]
#[ignore = "needs a guest"]
fn odd_names_and_settings_change_nothing_and_the_metadata_archive_stays_as_it_was() {
    let lab = guest();
    let slow = null_disk(&lab, "nullbslow", 120, FAST);
    let fast = null_disk(&lab, "nullbfast", 52, FAST);
    let plain = null_disk(&lab, "nullbplain", 52, FAST);
    lab.run(&format!(
        "modprobe -a dm-crypt xts aes_generic ecb; head -c 32 /dev/urandom > key
        cryptsetup open --type plain -c aes-xts-plain64 -s 256 -d key {slow} pv:slow
        cryptsetup open --type plain -c aes-xts-plain64 -s 256 -d key {fast} pv:fast"
    ));
    let node = volume(
        &lab,
        &["/dev/mapper/pv:slow", "/dev/mapper/pv:fast", &plain],
        16,
        r"'/dev/mapper/pv\:slow'",
    );
    lab.finally("rm -r $LVM_SYSTEM_DIR/{lvmlocal.conf,archive,backup}; wipefs -qa /dev/nullbplain");
    lab.run(
        r#"echo 'report { binary_values_as_numeric = 1 compact_output = 1 list_item_separator = ";" }
        log { report_command_log = 1 command_names = 1 } backup { backup = 1 archive = 1 }' > $LVM_SYSTEM_DIR/lvmlocal.conf
        vgchange -q --addtag theirs vg"#,
    );
    let archived = lab.run("md5sum $LVM_SYSTEM_DIR/archive/*");
    fio(&lab, node, &format!("{WRITTEN} --do_verify=0"));
    lab.refused(
        &format!("blkheat autopilot vg/lv --fast {plain}"),
        1,
        "would store its data in the clear",
    );

    let _load = reading(&lab, node, "--offset=16M --size=16M --rate_iops=100");
    let mut pilot = lab.trace(&format!("autopilot vg/lv --fast /dev/mapper/pv:fast {PILOT}"));
    pilot.wait_for("moving 16 MiB at 16 MiB");
    assert!(!pilot.stop().contains("warning"));
    fio(&lab, node, &format!("{WRITTEN} --verify_only"));
    assert_eq!(lab.run("md5sum $LVM_SYSTEM_DIR/archive/*"), archived);
    let backup = lab.run("cat $LVM_SYSTEM_DIR/backup/vg");
    assert!(backup.contains("segment_count = 3") && !backup.contains("pvmove0"), "{backup}");
}

#[test]
#[ignore = "needs a guest"]
fn a_mirrors_data_is_not_moved_to_a_single_disk() {
    let lab = guest();
    let [left, right, fast] =
        ["nullbleft", "nullbright", "nullbfast"].map(|name| null_disk(&lab, name, 64, FAST));
    lab.finally("mdadm --stop /dev/md0");
    lab.finally("dmsetup remove_all; rm -rf /dev/vg /run/blkheat-state");
    // The guest's LVM takes mapped devices, and no arrays.
    lab.run(&format!(
        "modprobe -a raid1 dm-mod; mdadm -q --create /dev/md0 --run --level 1 --raid-devices 2 --assume-clean --bitmap none {left} {right}
         dmsetup create pvmirror --table '0 120000 linear /dev/md0 0'; dmsetup mknodes
         vgcreate -q vg /dev/mapper/pvmirror {fast}; lvcreate -qy -Zn -Wn -n lv -l 8 vg /dev/mapper/pvmirror"
    ));
    lab.refused(
        &format!("blkheat autopilot vg/lv --fast {fast}"),
        1,
        "lies on a redundant array",
    );
}
