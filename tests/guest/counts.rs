//! Counts equal fio's and the kernel's, on every kind of device and through every mishap.

use serde_json::{Value, json};

use crate::disks::*;
use crate::support::counts::*;
use crate::support::{Lab, number, real, sleep, wait_for};

/// The block layer would merge neighbours, and then count fewer requests than fio made.
fn without_merges(lab: &Lab, node: &str) {
    lab.run(&format!("echo 2 > /sys/block/$(basename {node})/queue/nomerges"));
}

fn check(lab: &Lab, typed: &str, node: &str) -> Value {
    let summary = check_against_fio_and_diskstats(lab, typed, node, MIXED);
    assert!(number(&summary["untimed"]) <= 5, "{summary}");
    summary
}

#[test]
#[ignore = "needs a guest"]
fn nvme_and_its_multipath_head() {
    let lab = guest();
    lab.run("modprobe nvme");
    // The controllers are probed side by side, so neither the order nor the numbers of their disks are fixed.
    let listed = |pattern: &str| lab.run(&format!("ls /sys/block | grep -E '{pattern}' || true"));
    let namespaces = wait_for("two NVMe namespaces, and two paths to the shared one", || {
        let namespaces = listed("^nvme[0-9]+n[0-9]+$");
        let paths = listed("^nvme[0-9]+c[0-9]+n[0-9]+$");
        (namespaces.lines().count() == 2 && paths.lines().count() == 2).then_some(namespaces)
    });
    lab.run("for queue in /sys/block/nvme*/queue; do echo 2 > $queue/nomerges; done");
    // The kernel reads a partition table in the background or at the first open, which would be counted with fio's
    // reads. It refuses to read it again until that is under way.
    for name in namespaces.lines() {
        let reread = format!("blockdev --rereadpt /dev/{name} 2> /dev/null && echo read || true");
        wait_for("the partition table", || (lab.run(&reread) == "read").then_some(()));
    }
    for name in namespaces.lines() {
        let node = &format!("/dev/{name}");
        lab.run("rm -rf heat");
        let recorder = lab.trace(&format!("record {node} --out heat --processes --max-cpu 100"));
        // A head's own line in diskstats is kept only by newer kernels, so its paths stand in.
        let reads = || {
            lab.run("awk '$3 ~ /^nvme/ && !system(\"test -d /sys/block/\" $3 \"/mq\") { sum += $4 } END { print sum }' /proc/diskstats").parse::<u64>().unwrap()
        };
        let before = reads();
        let submitted = fio(&lab, node, MIXED);
        assert_eq!(reads() - before, submitted[0]);
        recorder.stop();
        assert_counted(&lab.device("summary heat"), submitted);
        assert_eq!(of_process(&lab.device("tenants heat"), "fio"), submitted, "{node}");
        if !std::path::Path::new(&format!("/sys/block/{name}/mq")).exists() {
            lab.refused(&format!("blkheat guard {node} --policy cost"), 2, "use --policy fair");
        }
    }
}

#[test]
#[ignore = "needs a guest"]
fn virtio_scsi_and_zram() {
    let lab = guest();
    for node in [virtio_disk(&lab).to_owned(), scsi_disk(&lab, "")] {
        without_merges(&lab, &node);
        let summary =
            check(&lab, &lab.run(&format!("cat /sys/block/$(basename {node})/dev")), &node);
        assert!(
            summary["identity"].is_string() && summary["queue_time"]["read"].is_object(),
            "{summary}"
        );
    }
    lab.run("modprobe zram; echo 128M > /sys/block/zram0/disksize");
    lab.finally("modprobe -r zram");
    check(&lab, "zram0", "/dev/zram0");
}

#[test]
#[ignore = "needs a guest"]
fn a_partition_counts_from_its_own_start_and_duckdb_agrees() {
    let lab = guest();
    let disk = "/dev/vda";
    without_merges(&lab, virtio_disk(&lab));
    lab.run("printf '1MiB,99MiB\\n100MiB,200MiB\\n' | sfdisk -q /dev/vda");
    check(&lab, "vda2", "/dev/vda2");

    let recorder = lab.trace(&format!("record {disk} vda1 vda2 --out both --epoch 1s --processes"));
    fio(
        &lab,
        "/dev/vda2",
        "--rw=randwrite --bs=8k --offset=40M --size=4M --number_ios=300",
    );
    fio(
        &lab,
        "/dev/vda1",
        "--rw=randread --bs=4k --offset=3M --size=1M --number_ios=200",
    );
    recorder.stop();
    let rows = lab.sql("select device, \"offset\" >> 20, sum(reads), sum(writes), sum(write_bytes), sum(writes_16k) from 'both/cells/*/*/*.parquet' group by all order by all");
    let written = |device, mebibytes| json!([device, mebibytes, 0, 300, 300 * 8192, 300]);
    assert_eq!(
        rows,
        json!([
            ["vda", 4, 200, 0, 0, 0],
            written("vda", 140),
            ["vda1", 0, 200, 0, 0, 0],
            written("vda2", 40)
        ])
    );
    let rows = lab.sql("select device, sum(reads), sum(writes) from 'both/processes/*/*/*.parquet' where process = 'fio' group by all order by all");
    assert_eq!(rows, json!([["vda", 200, 300], ["vda1", 200, 0], ["vda2", 0, 300]]));
}

#[test]
#[ignore = "needs a guest"]
fn logical_encrypted_and_md_volumes() {
    let lab = guest();
    let disks = ["nullba", "nullbb", "nullbc"].map(|name| null_disk(&lab, name, 128, FAST));
    let node = volume(&lab, &[&disks[0]], 28, "");
    assert_eq!(check(&lab, node, node)["device"], "vg-lv");
    lab.run("modprobe -a dm-crypt xts; dmsetup create secret --table \"0 204800 crypt aes-xts-plain64 $(printf 'ab%.0s' {1..16})$(printf 'cd%.0s' {1..16}) 0 /dev/vg/lv 0\"");
    check(&lab, "/dev/mapper/secret", "/dev/mapper/secret");

    lab.finally("mdadm --stop /dev/md0");
    let create = |level| {
        format!(
            "modprobe raid{level}; mdadm -q --create /dev/md0 --run --assume-clean --level={level} --raid-devices=2 {} {}",
            disks[1], disks[2]
        )
    };
    // The first open of an array reads its partition table.
    lab.run(&format!("{}; : < /dev/md0", create(1)));
    check(&lab, "md0", "/dev/md0");
    // RAID 0 splits bios at its chunks. The kernel counts the pieces, and blkheat what was asked.
    lab.run(&format!("mdadm --stop /dev/md0; {} --chunk=16; : < /dev/md0", create(0)));
    let recorder = lab.trace("record md0 --out striped");
    let submitted = fio(&lab, "/dev/md0", MIXED);
    recorder.stop();
    assert_counted(&lab.device("summary striped"), submitted);
}

#[test]
#[ignore = "needs a guest"]
fn fsync_heavy_ext4_with_discards() {
    let lab = guest();
    let node = virtio_disk(&lab);
    lab.run("modprobe -a ext4 crc32c; mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0,nodiscard /dev/vda 128M; mkdir mounted");
    let recorder = lab.trace("record vda --out heat --epoch 1s");
    let before = DiskStats::read(node);
    lab.finally("umount mounted");
    lab.run("mount /dev/vda mounted; fio --name=sync --directory=mounted --rw=randwrite --size=4M --fallocate=none --fsync=1 --number_ios=150 --numjobs=2 --thread; fstrim mounted; umount mounted; blkdiscard -f -o 512M -l 256M /dev/vda");
    let kernel = DiskStats::read(node).since(&before);
    recorder.stop();
    let summary = lab.device("summary heat");
    let mut expected = kernel.counts();
    assert_eq!(summary["other_requests"], 0, "diskstats counts write-zeroes as writes");
    expected[1] -= number(&summary["empty_writes"]);
    assert_counted(&summary, expected);
    assert!(kernel.0[15] > 100 && kernel.0[11] > 0, "{kernel:?}");
    assert_eq!(
        ["flushes", "discards", "discard_bytes"].map(|key| number(&summary[key])),
        [kernel.0[15], kernel.0[11], kernel.0[13] * 512]
    );
    assert!(
        summary["hottest"]
            .as_array()
            .unwrap()
            .iter()
            .all(|hot| number(&hot["offset"]) < 128 << 20 || hot["writes"] == 0),
        "a discard looks like heat"
    );
}

#[test]
#[ignore = "needs a guest"]
fn appends_to_zones_are_timed_and_counted_where_they_land() {
    let lab = guest();
    let disk = null_disk(
        &lab,
        "nullbzoned",
        512,
        "zoned=1 zone_size=16 irqmode=2 completion_nsec=1000000",
    );
    lab.run(&format!("modprobe -a crc32c_generic btrfs; mkfs.btrfs -q -d single -m single {disk}; mkdir zoned; mount {disk} zoned; sync"));
    lab.finally("umount zoned");
    let recorder = lab.trace(&format!("record {disk} --out heat"));
    let before = DiskStats::read(&disk);
    // btrfs writes all data with appends.
    lab.run("dd if=/dev/zero of=zoned/file bs=64k count=192 oflag=direct; sync");
    let [.., written] = DiskStats::read(&disk).since(&before).counts();
    recorder.stop();
    let summary = lab.device("summary heat");
    assert_eq!(
        [&summary["write_bytes"], &summary["untimed"], &summary["lost"]],
        [written, 0, 0],
        "{summary}"
    );
    // At the start of its zone, one extent of 4 MiB would have them all.
    assert!(
        number(&summary["writes"]) >= 192 && number(&summary["hottest"][0]["writes"]) < 128,
        "{summary}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn errors_partial_completions_and_requeues() {
    let lab = guest();
    let node = scsi_disk(&lab, "medium_error_start=8200 medium_error_count=1");
    let recorder = lab.trace(&format!("record {node} --out heat"));
    let before = DiskStats::read(&node);
    // The read starts in the first extent, and fails in the second after its first part has completed.
    lab.run("echo 2 > /sys/bus/pseudo/drivers/scsi_debug/opts");
    lab.refused(
        &format!(
            "dd if={node} of=/dev/null bs=64k skip=$((8128 * 512)) count=1 iflag=direct,skip_bytes"
        ),
        1,
        "error",
    );
    let kernel = DiskStats::read(&node).since(&before);
    recorder.stop();
    let summary = lab.device("summary heat");
    assert_counted(&summary, kernel.counts());
    assert_eq!(
        (
            &summary["errors"],
            &summary["reads"],
            &summary["active_extents"],
            &summary["hottest"][0]["offset"]
        ),
        (&json!(1), &json!(1), &json!(1), &json!(0))
    );

    // Every seventh command finds the host busy, and is issued again.
    without_merges(&lab, &node);
    lab.run("cd /sys/bus/pseudo/drivers/scsi_debug; echo 0x8000 > opts; echo 7 > every_nth");
    check_against_fio_and_diskstats(&lab, &node, &node, &format!("{MIXED} --number_ios=300"));
}

#[test]
#[ignore = "needs a guest"]
fn disks_that_come_go_and_grow_while_the_clock_steps() {
    let lab = guest();
    let load = "--rw=randread --number_ios=100 --size=1M";
    let recorder = lab.trace("record --out heat --epoch 1s");
    let node = scsi_disk(&lab, "");
    sleep(2.5);
    let before = fio(&lab, &node, &format!("{load} --offset=64M"));
    lab.run("echo 1 > /sys/block/sd?/device/delete; date -s '-3 hours'; sleep 2; echo '- - -' > $(echo /sys/bus/pseudo/devices/adapter0/host*/scsi_host/host*/scan)");
    let node = scsi_node(&lab);
    sleep(2.5);
    let after = fio(&lab, &node, &format!("{load} --offset=64M"));

    lab.run("modprobe loop");
    let grows = lab.loop_device("image", "64M");
    lab.run(&format!(
        "sleep 2.5; truncate -s 20G image; losetup --set-capacity {grows}; date -s '+3 hours'; sleep 2.5"
    ));
    let far = fio(&lab, &grows, &format!("{load} --offset=19G"));
    recorder.stop();

    let unplugged = lab.device(&format!("summary heat --device {node}"));
    assert_eq!(
        (
            number(&unplugged["hottest"][0]["offset"]),
            number(&unplugged["hottest"][0]["reads"])
        ),
        (64 << 20, before[0] + after[0])
    );
    let grown = lab.device(&format!("summary heat --device {grows}"));
    assert_counted(&grown, far);
    assert_eq!(
        (number(&grown["capacity_bytes"]), number(&grown["hottest"][0]["offset"])),
        (20 << 30, 19 << 30)
    );
    assert!(real(&grown["observed_seconds"]) < 100.0, "the step was taken for time observed");
}

#[test]
#[ignore = "needs a guest"]
fn latency_agrees_with_a_disk_of_known_speed() {
    let lab = guest();
    let node =
        null_disk(&lab, "nullbtimed", 64, "irqmode=2 completion_nsec=20000000 hw_queue_depth=2");
    let recorder = lab.trace(&format!("record {node} --out heat"));
    let report = lab.json(&fio_command(
        &node,
        "--rw=randread --ioengine=libaio --iodepth=10 --number_ios=300",
    ));
    recorder.stop();
    let summary = lab.device("summary heat");
    let [device, queue] =
        ["device_time", "queue_time"].map(|stage| real(&summary[stage]["read"]["p50_ns"]) / 1e6);
    let whole = real(&report["jobs"][0]["read"]["clat_ns"]["percentile"]["50.000000"]) / 1e6;
    assert!(
        (19.4..24.0).contains(&device) && (0.85..1.15).contains(&((device + queue) / whole)),
        "{device} ms and {queue} ms of fio's {whole} ms"
    );
}
