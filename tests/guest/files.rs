//! Naming files through partitions, LVM, dm-crypt and md, on the devices above and on the disks below.

use crate::disks::*;
use crate::support::Lab;
use crate::support::files::*;

fn with_filesystem(lab: &Lab, kind: &str, device: &str, watched: &[&str]) {
    lab.run(&format!("modprobe -a crc32c_generic {kind}"));
    mount(lab, kind, device, kind);
    check_against_fio(lab, kind, watched, 1);
}

#[test]
#[ignore = "needs a guest"]
fn btrfs_on_a_partition() {
    let lab = guest();
    let disk = scsi_disk(&lab, "");
    lab.run(&format!("echo , | sfdisk -q {disk}"));
    let partition = format!("{disk}1");
    with_filesystem(&lab, "btrfs", &partition, &[&partition, &disk]);
}

#[test]
#[ignore = "needs a guest"]
fn xfs_on_a_thin_volume() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbthin", 256, FAST);
    volume(&lab, &[&disk], 1, "");
    lab.run("modprobe dm-thin-pool; lvcreate -qy -Zn -L 200M -T vg/pool; lvcreate -qy -V 320M -T vg/pool -n thin");
    with_filesystem(&lab, "xfs", "/dev/vg/thin", &["/dev/vg/thin", &disk]);
}

#[test]
#[ignore = "needs a guest"]
fn ext4_on_a_linear_volume_on_dm_crypt_on_a_mirror() {
    let lab = guest();
    let [first, second] = ["nullbleft", "nullbright"].map(|name| null_disk(&lab, name, 96, FAST));
    lab.finally("dmsetup remove_all; mdadm --stop /dev/md0");
    lab.run(&format!(
        "modprobe -a raid1 dm-crypt xts ecb aes_generic || true
         mdadm -q --create /dev/md0 --run --level 1 --raid-devices 2 --assume-clean --bitmap none {first} {second}
         dmsetup create secret --table \"0 $(blockdev --getsz /dev/md0) crypt aes-xts-plain64 $(printf %064d 1) 0 /dev/md0 0\"
         dmsetup mknodes; dmsetup create linear --table '0 131072 linear /dev/mapper/secret 2048'; dmsetup mknodes"
    ));
    let top = "/dev/mapper/linear";
    with_filesystem(&lab, "ext4", top, &[top, "secret", "md0"]);

    // A mirror's members share the reads between them, and each gets every write.
    let recorder = lab.trace(&format!("record {first} {second} --out members"));
    lab.run("dd if=/dev/zero of=ext4/mirrored bs=1M count=2 conv=fsync");
    recorder.stop();
    for member in lab.devices("files members") {
        assert_eq!(
            ending_in(&member, "/ext4/mirrored").into_iter().map(bytes_of).sum::<u64>(),
            2 << 20,
            "{member}"
        );
    }
}
