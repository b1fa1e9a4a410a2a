//! Busy disks on which nobody is harmed.

use super::*;
use crate::staging::{Disk, Stack, Storage};

const SOUND: Storage =
    Storage::raw(Disk::Null("1ms", "irqmode=2 completion_nsec=1000000 hw_queue_depth=4"));

/// Records one fio from its start.
fn alone(name: &'static str, storage: Storage, load: &'static str) {
    Staging {
        name,
        storage,
        load: Some(load),
        seconds: 6,
        is_seen_cold: false,
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn random_readers() {
    alone("paced-reads", SOUND, "load $DISK --size=512M --rw=randread --rate_iops=200");
    alone(
        "bursts-of-reads",
        SOUND,
        "load $DISK --size=512M --rw=randread --ioengine=libaio --iodepth=16 --thinktime=1500ms --thinktime_blocks=400",
    );
    alone(
        "skewed-reads",
        SOUND.twice().under(Stack::LvmStripe),
        "load $DISK --size=512M --rw=randread --random_distribution=zipf:1.2 --numjobs=2",
    );
}

#[test]
#[ignore = "needs a guest"]
fn streams() {
    alone(
        "read-stream",
        SOUND.under(Stack::Lvm),
        "load $DISK --size=512M --rw=read --bs=1M",
    );
    alone(
        "write-stream",
        SOUND.twice().under(Stack::MdMirror),
        "load $DISK --size=256M --rw=write --bs=128k",
    );
    Staging {
        name: "reads-then-a-stream",
        storage: SOUND,
        prepare: "serve fio --name=load --filename=$DISK --direct=1 --thread --size=512M --time_based --runtime=3600 --rw=randread --rate_iops=50
                  echo $! > light; until [ $(awk '{print $1}' $(sys $DISK)/stat) -gt 100 ]; do sleep 0.2; done",
        load: Some("kill $(cat light); load $DISK --size=512M --rw=read --bs=256k --ioengine=libaio --iodepth=32"),
        ..Staging::default()
    }
    .run();
}

#[test]
#[ignore = "needs a guest"]
fn writers_that_sync() {
    let cached = Storage::raw(Disk::Null(
        "1ms-cached",
        "irqmode=2 completion_nsec=1000000 hw_queue_depth=4 cache_size=8",
    ));
    alone("synced-writes", cached, "load $DISK --size=256M --rw=randwrite --fsync=1");
    alone(
        "three-committers",
        cached.with("xfs"),
        "load data/table --rw=randrw --bs=8k --fdatasync=4 --numjobs=3",
    );
}

#[test]
#[ignore = "needs a guest"]
fn mixed_loads() {
    alone(
        "poisson-writes",
        SOUND.with("btrfs"),
        "load data/table --rw=randwrite --rate_iops=200 --rate_process=poisson",
    );
    alone(
        "mixed-sizes",
        SOUND,
        "load $DISK --size=256M --rw=randrw --bssplit=4k/60:64k/30:512k/10",
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_cache_that_warms_up() {
    Staging {
        name: "warming-cache",
        prepare: "sqlite_database; mkdir /sys/fs/cgroup/db; echo 10M > /sys/fs/cgroup/db/memory.max
                  (enter db; cksum data/rows.db); echo max > /sys/fs/cgroup/db/memory.max",
        victim: Victim::of("sqlite3", "enter db; lookups 40"),
        ..Staging::default()
    }
    .run();
}
