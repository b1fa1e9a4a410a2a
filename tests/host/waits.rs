//! Who waits, with real programs on loop devices of two speeds.

use crate::staging::{Stage, Storage};
use crate::support::counts::fio_command;
use crate::support::files::mount;
use crate::support::programs::Sqlite;
use crate::support::terminal::Terminal;
use crate::support::{Lab, items, number, real, sleep};

pub const SLOW: Storage = Storage::capped(1500, 12).with("ext4");
pub const QUICK: Storage = Storage::capped(5000, 100).with("ext4");

/// A lab with a filesystem on `data`, and its device.
pub fn disk_of(storage: Storage) -> (Lab, String) {
    let stage = storage.make();
    stage.run("limit_dirty_mebibytes 32");
    (stage.lab, stage.device)
}

/// etcd's own histogram of the syncs of its log: each bucket's bound in seconds, and the count up to that.
fn etcds_syncs(stage: &Stage) -> Vec<(f64, f64)> {
    let page = stage.run("curl -s --noproxy '*' http://127.0.0.1:$PORT1/metrics");
    let buckets = page.lines().filter_map(|line| {
        line.strip_prefix("etcd_disk_wal_fsync_duration_seconds_bucket{le=\"")?
            .split_once("\"} ")
    });
    buckets
        .map(|(bound, count)| (bound.parse().unwrap(), count.parse().unwrap()))
        .collect()
}

/// The bound of the bucket that holds a quantile.
fn bound_of(buckets: &[(f64, f64)], quantile: f64) -> f64 {
    let all = buckets[buckets.len() - 1].1;
    buckets.iter().find(|(_, count)| *count >= quantile * all).unwrap().0
}

#[test]
#[ignore = "needs root and etcd"]
fn etcds_syncs_agree_with_its_own_histogram() {
    for storage in [Storage::capped(300, 12).with("ext4"), QUICK] {
        let stage = storage.make();
        let Stage { lab, device, .. } = &stage;
        stage.run("start_etcd");
        let recorder = lab.trace(&format!("record {device} --out heat --epoch 2s"));
        let before = etcds_syncs(&stage);
        stage.run(r#"curl -sf --noproxy '*' -d '{"key":"YQ==","value":"Yg=="}' "http://127.0.0.1:$PORT1/v3/kv/put?[1-500]""#);
        let calm: Vec<_> = etcds_syncs(&stage)
            .iter()
            .zip(before)
            .map(|(now, earlier)| (now.0, now.1 - earlier.1))
            .collect();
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
    }
}

#[test]
#[ignore = "needs root"]
fn the_seconds_waited_agree_with_fios_clock_under_the_services_capabilities() {
    let (lab, device) = disk_of(SLOW);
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
    let (lab, device) = disk_of(SLOW);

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
