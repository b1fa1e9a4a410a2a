//! The power is cut in the middle of a move, under writes, and the guest boots again on the same disks.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use crate::disks::*;
use crate::support::counts::fio;
use crate::support::{Lab, sleep, wait_for};

const BLOCK: usize = 4096;
/// The writer goes round so many blocks, spread over 16 MiB of the 32 that move.
const BLOCKS: u64 = 61;
const DIRECT_AND_SYNCED: i32 = 0o40000 | 0o10000;
const STILL: &str = "--rw=write --bs=256k --offset=64M --size=16M --verify=crc32c";
const MIGRATE: &str = "blkheat migrate kept/plan.json --state-dir kept/state";

fn open(path: &str) -> File {
    File::options()
        .read(true)
        .write(true)
        .custom_flags(DIRECT_AND_SYNCED)
        .open(path)
        .unwrap()
}

fn with_block<T>(work: impl FnOnce(&mut [u8]) -> T) -> T {
    let mut memory = vec![0; 2 * BLOCK];
    let start = memory.as_ptr().align_offset(BLOCK);
    work(&mut memory[start..start + BLOCK])
}

fn write_number(device: &File, offset: u64, number: u64) {
    with_block(|block| {
        block.copy_from_slice(&number.to_le_bytes().repeat(BLOCK / 8));
        device.write_all_at(block, offset).unwrap();
    });
}

fn read_number(device: &File, offset: u64) -> u64 {
    with_block(|block| {
        device.read_exact_at(block, offset).unwrap();
        u64::from_le_bytes(block[..8].try_into().unwrap())
    })
}

/// Where the write of this number goes: into the second half of the range, since fio's data is in the first.
fn offset_of(number: u64) -> u64 {
    (80 << 20) + number % BLOCKS * (256 << 10)
}

fn mount_kept(lab: &Lab) {
    lab.run("modprobe -a ext4 crc32c; mkdir kept; mount /dev/vda1 kept");
    lab.finally("umount kept");
}

fn before_the_cut(lab: &Lab) {
    let disk = virtio_disk(lab);
    lab.run(&format!(
        "printf ',32M\\n,4M\\n,200M\\n,100M\\n' | sfdisk -q {disk}; mkfs.ext4 -q /dev/vda1"
    ));
    mount_kept(lab);
    let node = volume(lab, &["/dev/vda3", "/dev/vda4"], 40, "/dev/vda3");
    fio(lab, node, &format!("{STILL} --do_verify=0"));
    record_amid(lab, node, "--rw=randread --offset=64M --size=32M --rate_iops=200", "--no-files");
    lab.run("blkheat advise heat --fast /dev/vda4 --fast-capacity 32M --plan kept/plan.json; sync");

    // Each write is noted on another partition once it has completed.
    let [data, notes] = [node, "/dev/vda2"].map(open);
    std::thread::spawn(move || {
        for number in 1.. {
            write_number(&data, offset_of(number), number);
            write_number(&notes, 0, number);
            sleep(0.005);
        }
    });
    lab.run("echo 1 > /sys/module/dm_mirror/parameters/raid1_resync_throttle");
    let _migrate = lab.start(&format!("exec {MIGRATE} --apply"));
    // Past the first extents, some of the writer's blocks have been copied, and some not.
    wait_for("the middle of the move", || {
        let status = lab.run("dmsetup status vg-pvmove0 2>&1 || true");
        let (done, all) = status.split(' ').find_map(|word| word.split_once('/'))?;
        (done.parse::<u32>().ok()? * 5 > all.parse::<u32>().ok()? * 3).then_some(())
    });
    // The test harness would keep back what `println` prints.
    std::io::stdout().write_all(b"\ncut the power now\n").unwrap();
    sleep(60.0);
    panic!("the power was not cut");
}

/// Every write that had completed is there, and so is what was written before the move.
fn verify(lab: &Lab) {
    let completed = read_number(&open("/dev/vda2"), 0);
    assert!(completed > BLOCKS);
    let data = open("/dev/vg/lv");
    for number in completed + 1 - BLOCKS..=completed {
        let found = read_number(&data, offset_of(number));
        assert!(found == number || found == completed + 1, "{found} where {number} was written");
    }
    fio(lab, "/dev/vg/lv", &format!("{STILL} --verify_only"));
}

#[test]
#[ignore = "needs a guest"]
fn the_data_is_whole_and_the_move_is_finished_and_undone() {
    let lab = guest();
    if std::env::var_os("BLKHEAT_AFTER_POWER_CUT").is_none() {
        return before_the_cut(&lab);
    }
    lab.run("modprobe -a virtio_blk dm-mod dm-mirror; until [ -e /dev/vda4 ]; do sleep 0.1; done; vgchange -q -ay --poll n vg");
    lab.finally("dmsetup remove_all; wipefs -qa /dev/vda3 /dev/vda4; rm -rf /dev/vg");
    mount_kept(&lab);
    assert_eq!(extent_homes(&lab), None, "the move had ended before the cut");
    verify(&lab);

    lab.refused(MIGRATE, 1, "run with --apply to finish it");
    lab.run(&format!("{MIGRATE} --apply"));
    assert_eq!(extent_homes(&lab).unwrap()[16..24], ["vda4"; 8]);
    verify(&lab);
    lab.run(&format!("{MIGRATE} --undo --apply"));
    assert_eq!(extent_homes(&lab).unwrap(), ["vda3"; 40]);
    verify(&lab);
}
