//! The guard where a plain cap on the disk would miss or do harm, and with the kernel's io.cost.

use crate::disks::*;
use crate::support::{Lab, sleep, wait_for};

/// A cgroup's reads and writes a second on a disk, by the kernel's own count.
pub fn rate(name: &str, disk: &str, seconds: f64) -> f64 {
    let requests = || io_stat(name, disk)[..2].iter().sum::<u64>() as f64;
    let before = requests();
    let started = std::time::Instant::now();
    sleep(seconds);
    (requests() - before) / started.elapsed().as_secs_f64()
}

fn wait_until_busy(disk: &str, name: &str) {
    wait_for(name, || (io_stat(name, disk)[..2].iter().sum::<u64>() > 20).then_some(()));
}

#[test]
#[ignore = "needs a guest"]
fn a_writer_behind_dm_crypt_is_named_and_capped_at_the_mapping() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbcrypt", 64, SLOW);
    lab.finally("dmsetup remove_all");
    lab.run(&format!("modprobe -a dm-crypt xts aes_generic ecb; head -c 32 /dev/urandom > key; cryptsetup open --type plain -c aes-xts-plain64 -s 256 -d key {disk} clear"));
    let mapping = "/dev/mapper/clear";
    let _greedy = tenant(&lab, "greedy", mapping, "--rw=randwrite --ioengine=libaio --iodepth=64");
    let _victim = tenant(&lab, "victim", mapping, PACED);
    wait_until_busy(mapping, "greedy");
    wait_until_busy(mapping, "victim");

    let caveat = lab.device(&format!("tenants --live 1s {disk}"))["caveat"].to_string();
    assert!(caveat.contains("have their tenants on clear"), "{caveat}");

    let free = rate("greedy", mapping, 3.0);
    let mut guard = lab.trace(&format!("guard {disk} --apply --interval 2s"));
    guard.wait_for("capped /greedy");
    let capped = rate("greedy", mapping, 3.0);
    assert!(io_max("greedy").contains(&lab.run(&format!("stat -Lc %Hr:%Lr {mapping}"))));
    assert!(capped < 0.8 * free, "{capped} of {free}: {}", guard.said());
    assert!(!guard.stop().contains("capped /victim") && io_max("greedy").is_empty());
}

#[test]
#[ignore = "needs a guest"]
fn a_cap_that_holds_up_the_journal_is_lifted() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbjournal", 400, &format!("{SLOW} mbps=12 max_sectors=128"));
    // Without `dioread_nolock`, every commit waits for all new data. With it, only some do.
    lab.run(&format!("modprobe -a ext4 crc32c; mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=1,nodiscard {disk}; mkdir data; mount -o nodioread_nolock {disk} data"));
    // A writer that has been killed still waits for its last fsync.
    lab.finally("until umount data; do sleep 0.5; done");
    let start = |name: &str, script: &str| {
        cgroup(&lab, name);
        lab.start(&in_cgroup(name, script))
    };
    let syncing = |name: &str| {
        start(
            name,
            &format!(
                "fio --name=log --filename=data/{name} --rw=write --size=64M --fallocate=none --fsync=1 --time_based --runtime=300"
            ),
        )
    };
    let _victims = ["a", "b", "c"].map(syncing);
    let _writer = start(
        "writer",
        "bash -c 'while :; do dd if=/dev/zero of=data/bulk bs=1M count=40 conv=fsync; done'",
    );
    wait_until_busy(&disk, "writer");
    wait_until_busy(&disk, "a");

    let free = rate("a", &disk, 6.0);
    let cap_writer = |bytes: &str| {
        lab.run(&format!(
            "echo $(cat /sys/block/nullbjournal/dev) wbps={bytes} > /sys/fs/cgroup/writer/io.max"
        ))
    };
    cap_writer("1000000");
    // The journal is held once the writer has dirtied its next file.
    wait_for("the cap to stall a victim", || {
        (rate("a", &disk, 4.0) < 0.1 * free).then_some(())
    });
    cap_writer("max");

    let mut guard =
        lab.trace(&format!("guard {disk} --apply --interval 5s --max-iops 450 --max-bandwidth 8M"));
    guard.wait_for("share a filesystem's journal");
    let eased = rate("a", &disk, 8.0);
    assert!(
        eased > 0.3 * free && io_max("writer").is_empty(),
        "{eased} of {free}: {}",
        guard.said()
    );
    guard.stop();
}

#[test]
#[ignore = "needs a guest"]
fn io_cost_gets_learned_parameters_serves_the_victim_and_is_turned_off_however_the_guard_ends() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbcost", 64, SLOW);
    let _all = (
        tenant(&lab, "greedy", &disk, GREEDY),
        tenant(&lab, "victim", &disk, "--rw=randread"),
    );
    wait_until_busy(&disk, "greedy");
    wait_until_busy(&disk, "victim");
    let is_on = |lab: &Lab| lab.run("cat /sys/fs/cgroup/io.cost.qos").contains("enable=1");
    let guard = |flags: &str| {
        let mut guard = lab.trace(&format!("guard {disk} --policy cost --interval 2s {flags}"));
        guard.wait_for("io.cost.qos");
        guard
    };
    assert!(guard("").stop().contains("would turn io.cost on") && !is_on(&lab));

    let crowded = rate("victim", &disk, 3.0);
    let applied = guard("--apply");
    // The kernel takes some periods to find the device's true rate.
    wait_for(&format!("the victim to get three times its {crowded} a second"), || {
        (rate("victim", &disk, 3.0) > 3.0 * crowded).then_some(())
    });
    assert!(applied.stop().contains("turned io.cost off") && !is_on(&lab));

    drop(guard("--apply"));
    assert!(
        is_on(&lab)
            && lab.run("blkheat guard --release").contains("turned io.cost off")
            && !is_on(&lab)
    );
}
