//! Who waits, with real programs on loop devices of two speeds.

use crate::support::counts::fio_command;
use crate::support::files::mount;
use crate::support::programs::*;
use crate::support::terminal::Terminal;
use crate::support::{Background, Lab, items, number, real, sleep, wait_for};

/// In mebibytes a second.
pub const SPEEDS: [u32; 2] = [12, 100];

/// A lab with a filesystem on `data`, and its device. The device's file lies behind a FUSE server that limits its speed.
pub fn disk_of(speed: u32, kind: &str) -> (Lab, String) {
    let lab = Lab::new();
    lab.finally("umount --lazy limited");
    lab.run(&format!("chmod 755 .; mkdir backing limited; truncate -s 700M backing/disk; mkfs.{kind} -q backing/disk; bindfs --read-rate={speed}M --write-rate={speed}M backing limited"));
    let device = lab.run("losetup --find --show --direct-io=on limited/disk");
    lab.finally(&format!("losetup --detach {device}"));
    lab.run(&format!("mkdir data; mount -o noatime {device} data"));
    lab.finally("for try in $(seq 100); do umount data && break; sleep 0.2; done");
    // The host's own dirty limit is gigabytes, which would take such a disk minutes. Btrfs has a limit apart from its device's.
    let limits = match kind {
        "btrfs" => {
            "/sys/fs/btrfs/$(blkid --probe --match-tag UUID --output value backing/disk)/bdi"
                .to_owned()
        }
        _ => format!("/sys/block/{}/bdi", &device["/dev/".len()..]),
    };
    lab.finally(&format!("echo 0 > {limits}/strict_limit; echo 100 > {limits}/max_ratio"));
    lab.run(&format!(
        "echo {} > {limits}/max_bytes; echo 1 > {limits}/strict_limit",
        (speed << 19).max(32 << 20)
    ));
    (lab, device)
}

#[test]
#[ignore = "needs root and SQLite"]
fn small_commits_and_a_flood_are_named_on_each_filesystem() {
    for (speed, kind) in [(SPEEDS[0], "ext4"), (SPEEDS[1], "xfs"), (SPEEDS[1], "btrfs")] {
        let (lab, device) = disk_of(speed, kind);
        commits_row_by_row(&lab, &device);
        hangs_on_a_frozen_filesystem(&lab, &device);
        commits_behind_a_flood(&lab, &device);
    }
}

#[test]
#[ignore = "needs root"]
fn a_lock_a_dead_server_and_the_dirty_limit_are_named() {
    for speed in SPEEDS {
        let (lab, device) = disk_of(speed, "ext4");
        waits_for_a_lock_of_an_idle_holder(&lab, &device);
        waits_for_a_lock(&lab, &device);
        hangs_on_a_dead_server(&lab, &device);
        is_paused_at_the_dirty_limit(&lab, &device);
    }
}

fn as_postgres(lab: &Lab, command: &str) -> String {
    format!(
        "exec setpriv --reuid postgres --regid postgres --clear-groups env PATH=$(echo /usr/lib/postgresql/*/bin):$PATH PGHOST={} {command}",
        lab.path("data").display()
    )
}

/// The milliseconds of a transaction in each second, by pgbench's own clock.
pub fn latencies(pgbench: &Background) -> Vec<f64> {
    pgbench
        .said()
        .lines()
        .filter_map(|line| line.split_once(" lat ")?.1.split(' ').next()?.parse().ok())
        .collect()
}

/// Starts a server on `data`, and returns the pgbench that commits to it.
pub fn postgresql_under_load(lab: &Lab) -> Background {
    lab.run("chown postgres data");
    lab.finally("kill -QUIT $(head -1 data/pg/postmaster.pid); sleep 1");
    let start = format!(
        "pg_ctl -D data/pg -l data/log -o '-k {} -c listen_addresses= -c autovacuum=off' start",
        lab.path("data").display()
    );
    for command in ["initdb -N --wal-segsize=4 data/pg", &start, "pgbench -qi"] {
        lab.run(&as_postgres(lab, command));
    }
    lab.run("sync -f data");
    lab.start(&as_postgres(lab, "pgbench -n -N -c 2 -P 1 -T 600"))
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn a_backup_is_blamed_for_what_postgresql_waits() {
    for speed in SPEEDS {
        let (lab, device) = disk_of(speed, "ext4");
        lab.run("truncate -s 200M files");
        let pgbench = postgresql_under_load(&lab);
        expect_no_warning(&lab, &device);
        let calm = latencies(&pgbench).into_iter().fold(0.0, f64::max);
        let _backup = lab.start(
            "while setpriv --pdeathsig KILL tar --create --file data/backup.tar files; do :; done",
        );
        wait_for("pgbench to suffer", || {
            latencies(&pgbench).last().filter(|&&time| time > 5.0 * calm).copied()
        });
        let found = expect(&lab, &device, "writeback", "postgres");
        assert!(
            found["process"] == "tar"
                && found["path"].as_str().unwrap().ends_with("/data/backup.tar"),
            "{found}"
        );
    }
}

/// etcd on two free ports of the loopback, with a client that puts one value after another.
struct Etcd<'a> {
    lab: &'a Lab,
    port: u16,
    _server: Background,
}

impl<'a> Etcd<'a> {
    fn start(lab: &'a Lab) -> Self {
        let listeners = [(); 2].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let [port, peers] = listeners.map(|listener| listener.local_addr().unwrap().port());
        let mut server = lab.start(&format!(
            "exec etcd --data-dir data/etcd --listen-client-urls http://127.0.0.1:{port} --advertise-client-urls http://127.0.0.1:{port} --listen-peer-urls http://127.0.0.1:{peers}"
        ));
        server.wait_for("serving insecure client requests");
        Self { lab, port, _server: server }
    }

    fn put_forever(&self) -> Background {
        let put = format!(
            "curl -s -o /dev/null -d '{{\"key\":\"YQ==\",\"value\":\"Yg==\"}}' 'http://127.0.0.1:{}/v3/kv/put?[1-1000000]'",
            self.port
        );
        self.lab.start(&format!("exec {put}"))
    }

    /// Its own histogram of the syncs of its log: each bucket's bound in seconds, and the count up to that.
    fn syncs(&self) -> Vec<(f64, f64)> {
        let page = self.lab.run(&format!("curl -s http://127.0.0.1:{}/metrics", self.port));
        let buckets = page.lines().filter_map(|line| {
            line.strip_prefix("etcd_disk_wal_fsync_duration_seconds_bucket{le=\"")?
                .split_once("\"} ")
        });
        buckets
            .map(|(bound, count)| (bound.parse().unwrap(), count.parse().unwrap()))
            .collect()
    }

    fn syncs_since(&self, earlier: &[(f64, f64)]) -> Vec<(f64, f64)> {
        self.syncs()
            .iter()
            .zip(earlier)
            .map(|(now, earlier)| (now.0, now.1 - earlier.1))
            .collect()
    }
}

/// The bound of the bucket that holds a quantile.
fn bound_of(buckets: &[(f64, f64)], quantile: f64) -> f64 {
    let all = buckets[buckets.len() - 1].1;
    buckets.iter().find(|(_, count)| *count >= quantile * all).unwrap().0
}

#[test]
#[ignore = "needs root and etcd"]
fn etcds_syncs_agree_with_its_own_histogram_and_a_flood_is_blamed_for_them() {
    for speed in SPEEDS {
        let (lab, device) = disk_of(speed, "ext4");
        let etcd = Etcd::start(&lab);
        lab.run("sync -f data");
        let recorder = lab.trace(&format!("record {device} --out heat --epoch 2s"));
        let before = etcd.syncs();
        let client = etcd.put_forever();
        expect_no_warning(&lab, &device);
        drop(client);
        sleep(0.5);
        let calm = etcd.syncs_since(&before);
        recorder.stop();
        let ours = lab.json("blkheat waits heat --json");
        let is_the_log = |row: &&serde_json::Value| {
            row["process"] == "etcd"
                && row["path"].as_str().is_some_and(|path| path.ends_with(".wal"))
        };
        let log = items(&ours["hosts"][0]["syncs"]).iter().find(is_the_log).unwrap();
        assert_eq!(real(&log["count"]), calm[calm.len() - 1].1, "{log}");
        for (key, quantile) in [("p50_ns", 0.5), ("p90_ns", 0.9)] {
            // etcd's buckets double from 1 ms on, and its time includes waiting for a CPU after the call.
            let bound = bound_of(&calm, quantile);
            let floor = if bound > 0.001 { bound / 2.0 } else { 0.0 };
            assert!(
                (0.7 * floor..=1.05 * bound).contains(&(real(&log["time"][key]) / 1e9)),
                "{log} against {calm:?}"
            );
        }
        let stored = lab.sql("select sum(syncs) from 'heat/syncs/*/*/*.parquet' where process = 'etcd' and path like '%.wal'");
        assert_eq!(number(&stored[0][0]), number(&log["count"]));

        let _client = etcd.put_forever();
        let _flood = flood(&lab);
        wait_for("etcd to suffer", || {
            let before = etcd.syncs();
            sleep(2.0);
            (bound_of(&etcd.syncs_since(&before), 0.9) >= 8.0 * bound_of(&calm, 0.9)).then_some(())
        });
        assert_eq!(expect(&lab, &device, "writeback", "etcd")["process"], "dd");
    }
}

#[test]
#[ignore = "needs root"]
fn a_build_and_a_copy_give_no_warning() {
    let (lab, device) = disk_of(SPEEDS[1], "ext4");
    lab.run("for n in $(seq 40); do printf '#include <stdio.h>\\nint f%s() { return puts(\"\"); }' $n > data/$n.c; done; head -c 100M /dev/urandom > large");
    for load in [
        "cd data; while ls *.c | xargs -P2 -n1 cc -g -O2 -c && ar rc all.a *.o; do :; done",
        "while setpriv --pdeathsig KILL cp large data/copy; do :; done",
    ] {
        let load = lab.start(load);
        expect_no_warning(&lab, &device);
        assert_eq!(load.said(), "");
    }
}

#[test]
#[ignore = "needs root"]
fn the_seconds_waited_agree_with_fios_clock_under_the_services_capabilities() {
    let (lab, device) = disk_of(SPEEDS[0], "ext4");
    lab.run("fallocate -l 32M data/table; dd if=/dev/zero of=data/table bs=1M count=32 oflag=direct; install -d -o nobody heat; cp $(which blkheat) own");
    let caps = "+bpf,+perfmon";
    let mut recorder = lab.start(&format!("exec setpriv --reuid=nobody --regid=nogroup --clear-groups --inh-caps={caps} --ambient-caps={caps} ./own record {device} --out heat"));
    recorder.wait_for("tracing");
    let report = lab.json(&fio_command("data/table", "--rw=randread --ioengine=psync --bs=256k --numjobs=2 --group_reporting --thinktime=5ms --time_based --runtime=15"));
    recorder.stop();
    let own = &report["jobs"][0]["read"]["lat_ns"];
    let by_fio = real(&own["mean"]) * real(&own["N"]) / 1e9;
    let waits = lab.json("blkheat waits heat --json");
    let first = &waits["hosts"][0]["waits"][0];
    assert!(
        first["process"] == "fio"
            && first["reason"] == "direct"
            && first["path"].as_str() == lab.path("data/table").to_str(),
        "{waits:#}"
    );
    assert!(
        (real(&first["seconds"]) / by_fio - 1.0).abs() < 0.1,
        "{first} against fio's {by_fio}"
    );
    println!("{} against fio's {by_fio}", first["seconds"]);
    assert!(!lab.run("blkheat waits heat --no-paths --json").contains("/data"));
}

#[test]
#[ignore = "needs root"]
fn one_program_is_told_whether_it_is_the_disk() {
    let (lab, device) = disk_of(SPEEDS[0], "ext4");
    lab.run("dd if=/dev/zero of=data/table bs=1M count=8 oflag=direct");
    let reading = |engine: &str| {
        format!(
            "exec {}",
            fio_command(
                "data/table",
                &format!("--thread --rw=randread --bs=64k --time_based --runtime=600 {engine}")
            )
        )
    };
    for (program, verdict, words) in [
        ("while :; do :; done".to_owned(), "not-the-disk", "CPU"),
        ("exec sleep 600".to_owned(), "not-the-disk", "sleeps for something else"),
        (reading("--ioengine=psync"), "storage", "waits in direct I/O"),
        (reading("--ioengine=libaio --iodepth=4"), "cannot-tell", "io_uring"),
    ] {
        let program = lab.start(&program);
        sleep(1.0);
        let question = format!("blkheat why --live 2s {device} --pid {}", program.pid());
        let story = lab.run(&question);
        assert!(
            story.contains(words)
                && story.contains("It is not the disk") == (verdict == "not-the-disk"),
            "{story}"
        );
        assert_eq!(lab.json(&format!("{question} --json"))["program"]["verdict"], verdict);
    }
    lab.refused("blkheat why --pid 4194305", 1, "no process has the id");
    lab.refused("blkheat why --tenant nowhere", 1, "no process runs in a tenant");
}

#[test]
#[ignore = "needs root and SQLite"]
fn the_screen_and_the_metrics_tell_who_waits() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    mount(&lab, "ext4", &device, "data");
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut screen = Terminal::open(&lab, &format!("blkheat {device} --metrics {port}"), (120, 40));
    screen.wait_for("LIVE");
    screen.press("1").wait_for("Waiting: ");
    let sqlite = Sqlite::start(&lab);
    screen.wait_for("in syncs");
    let page = lab.run(&format!("curl -s http://127.0.0.1:{port}/metrics"));
    let has = |start: &str, part: &str| {
        page.lines().any(|line| line.starts_with(start) && line.contains(part))
    };
    assert!(
        has("blkheat_wait_seconds_total{", "reason=\"sync\"")
            && has("blkheat_sync_time_seconds_count{", "tenant="),
        "{page}"
    );
    drop(sqlite);

    let mut holder =
        lab.start("exec flock --no-fork data/job.lock sh -c 'echo locked; exec sleep 600'");
    holder.wait_for("locked");
    let _waiter = lab.start("exec flock data/job.lock true");
    screen.wait_for("flock for a lock");
    screen.wait_for("Nothing is wrong");
    lab.finally("fsfreeze --unfreeze data");
    lab.run("fsfreeze --freeze data");
    // A task that is frozen cannot be killed, so the test must not have to wait for it.
    lab.run("touch data/new > /dev/null 2>&1 &");
    assert!(!screen.wait_for(" blocked ").contains("Nothing is wrong"));
    screen.wait_for("Fix now: fsfreeze --unfreeze");
    lab.run("fsfreeze --unfreeze data");
    screen.press("q");
    screen.expect_clean_exit();
}
