//! Stacks and settings of other people's hosts: md's linear level, LVM's own RAID, fscrypt, ZFS, and old kernels.

use crate::disks::*;
use crate::support::counts::*;
use crate::support::files::{bytes_of_kind, ending_in};
use crate::support::{items, number, sleep};

#[test]
#[ignore = "needs a guest"]
fn a_linear_array_loses_nothing() {
    let lab = guest();
    let [first, second] = ["nullba", "nullbb"].map(|name| null_disk(&lab, name, 128, FAST));
    // Some kernels have dropped this level.
    if !lab.attempt("modprobe linear || modprobe md-linear").status.success() {
        return println!("SKIPPED: this kernel has no linear level");
    }
    lab.finally("mdadm --stop /dev/md0");
    lab.run(&format!("mdadm -q --create /dev/md0 --run --level=linear --raid-devices=2 {first} {second}; : < /dev/md0"));
    let recorder = lab.trace("record md0 --out heat");
    let submitted = fio(&lab, "/dev/md0", MIXED);
    recorder.stop();
    let summary = lab.device("summary heat");
    assert_eq!((of_json(&summary), number(&summary["lost"])), (submitted, 0), "{summary}");
}

#[test]
#[ignore = "needs a guest"]
fn a_check_of_lvms_own_raid_is_found_with_and_without_root() {
    let lab = guest();
    let [first, second] = ["nullbleft", "nullbright"].map(|name| null_disk(&lab, name, 2048, SLOW));
    volume(&lab, &[&first, &second], 1, "");
    lab.run("modprobe -a crc32c_generic dm-raid raid1; lvcreate -qy -Zn -Wn --type raid1 -m 1 --nosync -L 1900M -n mirror vg; chmod 777 .; cp -L .bin/blkheat copy");
    let _load = running(&lab, "db", "/dev/vg/mirror", "--rw=randread --rate_iops=50");
    lab.run("lvchange --minrecoveryrate 10M --maxrecoveryrate 20M vg/mirror; lvchange --syncaction check vg/mirror");
    sleep(1.0);
    let powers = "+bpf,+perfmon";
    let as_a_user =
        format!("setpriv --reuid nobody --inh-caps={powers} --ambient-caps={powers} ./copy");
    for (program, knows_progress) in [("blkheat", true), (&*as_a_user, false)] {
        let answer = lab.json(&format!("{program} why --live 10s --json"));
        let found = &answer["findings"][0];
        assert!(
            found["kind"] == "resync" && found["device"] == "vg-mirror",
            "{}",
            answer["findings"]
        );
        assert_eq!(found["evidence"]["progress"].as_f64() > Some(0.0), knows_progress, "{found}");
        // Only root can read the rates that an undo must put back.
        assert_eq!(items(&found["fixes"]).len(), usize::from(knows_progress), "{found}");
    }
}

#[test]
#[ignore = "needs a guest"]
fn what_fscrypt_writes_has_its_file() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbsecret", 128, FAST);
    lab.run(&format!(
        "modprobe -a crc32c_generic ext4 xts cts ecb cbc sha512_generic aes_generic || true
         mkfs.ext4 -q -b 4096 -O encrypt -E lazy_itable_init=0,lazy_journal_init=0 {disk}; mkdir data; mount -o test_dummy_encryption {disk} data"
    ));
    lab.finally("umount data");
    let recorder = lab.trace(&format!("record {disk} --out heat"));
    lab.run("dd if=/dev/zero of=data/secret bs=1M count=4 conv=fsync");
    recorder.stop();
    assert!(lab.run("lsattr data/secret").contains('E'));
    let files = lab.device("files heat");
    let written: u64 = ending_in(&files, "/secret")
        .iter()
        .map(|file| number(&file["write_bytes"]))
        .sum();
    assert_eq!((written, bytes_of_kind(&files, "unknown")), (4 << 20, 0), "{files}");
}

/// No ZFS can be had for these kernels, so this stages what udev says of a member.
#[test]
#[ignore = "needs a guest"]
fn nobody_is_blamed_on_a_member_of_zfs() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbpool", 64, SLOW);
    let _victim = running(&lab, "db", &disk, PACED);
    let _greedy = running(&lab, "backup", &disk, GREEDY);
    let why = format!("blkheat why --live 6s {disk}");
    assert!(lab.run(&why).contains("backup"));
    lab.finally("rm -r /run/udev");
    lab.run("mkdir -p /run/udev/data; echo E:ID_FS_TYPE=zfs_member > /run/udev/data/b$(cat /sys/block/nullbpool/dev)");
    let (answer, notes) = lab.both(&format!("{why} --json"));
    let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
    let blames = |finding: &serde_json::Value| {
        finding["tenant"].is_string() || finding["process"].is_string()
    };
    assert!(
        notes.contains("belongs to ZFS") && !items(&answer["findings"]).iter().any(blames),
        "{answer}"
    );
    assert!(lab.run("blkheat doctor").contains("nullbpool belongs to ZFS"));
}

#[test]
#[ignore = "needs a guest"]
fn counts_are_exact_on_a_kernel_that_cannot_exchange() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbold", 128, FAST);
    lab.run("echo 2 > /sys/block/nullbold/queue/nomerges");
    let mut recorder =
        lab.start(&format!("BLKHEAT_WITHOUT_EXCHANGE=1 exec blkheat record {disk} --out heat"));
    recorder.wait_for("tracing");
    // These are the atomic operations that such a kernel lacks, as bpftool prints them.
    let loaded = lab.run("for id in $(bpftool prog list | grep -o '^[0-9]*'); do bpftool prog dump xlated id $id; done");
    assert!(loaded.contains("lock *") && !loaded.contains("xchg") && !loaded.contains("_fetch_"));
    let submitted = fio(&lab, &disk, MIXED);
    recorder.stop();
    let summary = lab.device("summary heat");
    assert_counted(&summary, submitted);
    assert!(number(&summary["untimed"]) <= 5, "{summary}");
}
