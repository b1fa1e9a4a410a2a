//! Requests are credited to the right cgroup.

use serde_json::Value;

use crate::disks::*;
use crate::support::counts::*;
use crate::support::{items, number};

fn named<'a>(result: &'a Value, name: &str) -> &'a Value {
    items(&result["tenants"])
        .iter()
        .find(|tenant| tenant["name"] == name)
        .unwrap_or_else(|| panic!("no {name} in {result}"))
}

#[test]
#[ignore = "needs a guest"]
fn totals_equal_io_stat_and_writeback_is_the_writers() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbshared", 256, FAST);
    lab.run(&format!("echo 2 > /sys/block/nullbshared/queue/nomerges; modprobe -a ext4 crc32c; mkfs.ext4 -q -E lazy_itable_init=0 {disk}; mkdir data; mount {disk} data"));
    lab.finally("umount data");
    for name in ["db.service", "writer"] {
        cgroup(&lab, name);
    }
    let recorder = lab.trace(&format!("record {disk} --out heat --processes"));
    lab.run(&in_cgroup("db.service", &fio_command(&disk, &format!("{MIXED} --rw=randread"))));
    lab.run(&in_cgroup("writer", "dd if=/dev/zero of=data/buffered bs=1M count=16"));
    lab.run("sync");
    recorder.stop();

    let result = lab.device("tenants heat");
    let reader = named(&result, "db.service");
    let writer = named(&result, "/writer");
    assert_eq!(
        [of_json(reader), of_json(writer)],
        [io_stat("db.service", &disk), io_stat("writer", &disk)]
    );
    assert!(
        number(&writer["write_bytes"]) >= 16 << 20
            && reader["mean_queue_ns"].is_u64()
            && result["caveat"].is_null()
    );
    assert_eq!(
        (&reader["processes"][0]["name"], &reader["processes"][0]["reads"]),
        (&"fio".into(), &reader["reads"])
    );
    // A worker of the kernel has submitted these writes, and dd has dirtied their pages.
    assert_eq!(writer["processes"][0]["name"], "dd", "{writer}");
}

#[test]
#[ignore = "needs a guest"]
fn thousands_of_short_lived_cgroups_lose_nothing() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbchurn", 64, FAST);
    let recorder = lab.trace(&format!("record {disk} --out heat --epoch 1s"));
    let file = std::os::unix::fs::OpenOptionsExt::custom_flags(
        std::fs::File::options().read(true),
        0o40000,
    )
    .open(&disk)
    .unwrap();
    let mut buffer = vec![0; 8192];
    let join = |folder: &str| {
        std::fs::write(format!("/sys/fs/cgroup/{folder}/cgroup.procs"), "0").unwrap()
    };
    let aligned = buffer.as_ptr().align_offset(4096);
    lab.run("mount -o remount,favordynmods /sys/fs/cgroup");
    for number in 0..3000 {
        std::fs::create_dir(format!("/sys/fs/cgroup/job-{number}")).unwrap();
        join(&format!("job-{number}"));
        std::os::unix::fs::FileExt::read_exact_at(&file, &mut buffer[aligned..aligned + 4096], 0)
            .unwrap();
        join("");
        std::fs::remove_dir(format!("/sys/fs/cgroup/job-{number}")).unwrap();
    }
    crate::support::sleep(4.0);
    cgroup(&lab, "late");
    let late =
        of_fio(&lab.json(&in_cgroup("late", &fio_command(&disk, "--rw=randread --number_ios=50"))));
    recorder.stop();
    let result = lab.device("tenants heat");
    assert_eq!(sum(items(&result["tenants"]).iter().map(of_json))[0], 3050);
    assert_eq!(of_json(named(&result, "/late")), late, "the table stayed full");
}

#[test]
#[ignore = "needs a guest"]
fn without_the_io_controller_it_says_what_is_unknown() {
    let lab = guest();
    lab.finally("echo +io > /sys/fs/cgroup/cgroup.subtree_control");
    assert!(
        lab.run("echo -io > /sys/fs/cgroup/cgroup.subtree_control; blkheat doctor")
            .contains("the io controller is off")
    );
}
