//! Whether `advise` is right about dm-cache. Each load is recorded and predicted, and then runs again, with
//! another seed, under the real cache that the advised commands make.

use crate::disks::*;
use crate::loads;
use crate::predicting::{FAST_MEBIBYTES, Rig};
use crate::support::counts::fio_command;
use crate::support::{items, real};

/// The model's one constant was chosen on the first three.
pub const NAMES: [&str; 6] = ["skew", "bursts", "scattered", "zipf", "sqlite", "postgresql"];
const SQLITE_ROWS: u64 = 150_000;

fn as_postgres(rig: &Rig, script: &str) {
    let data = rig.lab.path("data").display().to_string();
    rig.lab.run(&format!(
        "setpriv --reuid postgres --regid postgres --clear-groups env PATH=$(echo /usr/lib/postgresql/*/bin):$PATH PGHOST={data} sh -ec '{script}'"
    ));
}

const START_POSTGRESQL: &str = "pg_ctl -t 300 -D data/pg -l data/log -o \"-k $PGHOST -c listen_addresses= -c max_wal_size=48MB -c shared_buffers=16MB\" start";
const STOP_POSTGRESQL: &str = "pg_ctl -t 300 -D data/pg stop";

fn prepare(rig: &Rig, load: &str) {
    if !["sqlite", "postgresql"].contains(&load) {
        return;
    }
    rig.lab.run(&format!(
        "modprobe -a ext4 crc32c_generic; mkfs.ext4 -q -E lazy_itable_init=0 {0}; mkdir data; mount {0} data; chmod 755 .; chown postgres data",
        rig.node
    ));
    rig.lab.finally("umount data");
    if load == "sqlite" {
        rig.lab.run(&format!(
            "sqlite3 data/rows.db 'pragma journal_mode=wal; create table t(id integer primary key, v blob); insert into t select value, zeroblob(1000) from generate_series(1, {SQLITE_ROWS})'"
        ));
    } else {
        as_postgres(
            rig,
            &format!("initdb -N data/pg; {START_POSTGRESQL}; pgbench -qi -s 4; {STOP_POSTGRESQL}"),
        );
    }
}

/// Lookups that favour the first rows, and an update after every ten.
fn run_sqlite(rig: &Rig, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut script = String::new();
    for number in 0..12_000 {
        let row = (random.f64().powi(3) * SQLITE_ROWS as f64) as u64;
        script += &match number % 10 {
            0 => format!("update t set v = randomblob(1000) where id = {row};\n"),
            _ => format!("select length(hex(v)) from t where id = {row};\n"),
        };
    }
    rig.lab.write("script.sql", script);
    rig.lab.run("echo 24M > /sys/fs/cgroup/load/memory.max");
    rig.lab
        .start(&in_cgroup("load", "sqlite3 data/rows.db < script.sql > /dev/null"))
        .finish();
}

fn run(rig: &Rig, load: &str, seed: u64) {
    let seconds = loads::SECONDS;
    match load {
        "sqlite" => run_sqlite(rig, seed),
        "postgresql" => as_postgres(
            rig,
            &format!(
                "{START_POSTGRESQL}; pgbench -n -c 2 -R 30 -T {seconds} --random-seed={seed}; {STOP_POSTGRESQL}"
            ),
        ),
        "zipf" => {
            let flags = format!(
                "--rw=randrw --rwmixread=70 --bs=16k --random_distribution=zipf:1.05 --rate_iops=140,60 --randseed={seed} --time_based --runtime={seconds}"
            );
            rig.lab.run(&fio_command(rig.node, &flags));
        }
        _ => rig.run(load, seed),
    }
}

/// dm-cache's own counts: the hits and the misses of reads, and those of writes.
fn counts(rig: &Rig) -> Vec<f64> {
    let status = rig.lab.run("dmsetup status vg-lv");
    println!("{status}");
    status.split(' ').skip(7).take(4).map(|count| count.parse().unwrap()).collect()
}

pub fn prove(load: &str) {
    const FORGET: &str = "sync; echo 3 > /proc/sys/vm/drop_caches";
    let rig = Rig::new();
    prepare(&rig, load);
    rig.lab.run(FORGET);
    let recorder = rig
        .lab
        .trace(&format!("record {} --out heat --epoch 1s --no-files --no-waits", rig.node));
    run(&rig, load, 1);
    recorder.stop();
    let flags = format!("heat --fast /dev/nullbfast --every 10s --fast-capacity {FAST_MEBIBYTES}M");
    println!("{}", rig.lab.run(&format!("blkheat advise {flags}")));
    let advice = rig.lab.device(&format!("advise {flags}"));
    let way = items(&advice["ways"]).iter().find(|way| way["name"] == "cache").unwrap();
    let plain = rig.lab.device(&format!(
        "cache heat --block {} --sizes {}",
        advice["chunk_bytes"], way["size_bytes"]
    ));

    rig.lab.run("modprobe -a dm-cache dm-cache-smq");
    for command in items(&advice["cache_commands"]) {
        // Without udev, LVM cannot open a new volume to wipe it.
        let command = command.as_str().unwrap().replace("lvcreate", "lvcreate -Zn -Wn");
        rig.lab.run(&format!("{command} --yes"));
    }
    rig.lab.run(FORGET);
    let before = counts(&rig);
    run(&rig, load, 2);
    let during: Vec<_> =
        counts(&rig).iter().zip(before).map(|(after, before)| after - before).collect();
    println!(
        "{load:<10} a cache of {} MiB in chunks of {} KiB: predicted {:.1}, measured {:.1}, plain LRU {:.1}",
        real(&way["size_bytes"]) / 1_048_576.0,
        real(&advice["chunk_bytes"]) / 1024.0,
        100.0 * real(&way["fast_share"]),
        100.0 * (during[0] + during[2]) / during.iter().sum::<f64>(),
        100.0 * real(&plain["curve"][0]["hit_share"])
    );
}
