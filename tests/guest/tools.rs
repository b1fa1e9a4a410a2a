//! Traces made by the real tools, of the same load as a live recording.

use serde_json::Value;

use crate::disks::*;
use crate::support::counts::*;
use crate::support::{Lab, items, sleep};

/// Each extent's reads, writes and bytes.
fn extents(lab: &Lab, source: &str) -> Vec<Value> {
    let summary = lab.device(&format!("summary {source} --extent 4M --top 1000"));
    assert_eq!(summary["lost"], 0, "{source}");
    // Only the probe knows files.
    let counts = |hot: &Value| {
        ["offset", "reads", "writes", "bytes", "share"]
            .map(|key| hot[key].clone())
            .into()
    };
    items(&summary["hottest"]).iter().map(counts).collect()
}

#[test]
#[ignore = "needs a guest"]
fn every_tool_agrees_with_the_probe_in_every_extent() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbtraced", 128, FAST);
    lab.run("echo 2 > /sys/block/nullbtraced/queue/nomerges; cd /sys/kernel/tracing; echo 4096 > buffer_size_kb; echo > trace; echo 1 | tee events/block/block_{bio_queue,rq_issue,rq_complete}/enable");
    lab.finally("echo 0 > /sys/kernel/tracing/events/block/enable");
    let recorder = lab.trace(&format!("record {disk} --out heat"));
    let blktrace = lab.start(&format!("exec blktrace -d {disk} -o traced"));
    lab.run("until [ -e traced.blktrace.$(($(nproc) - 1)) ]; do sleep 0.2; done; sleep 1");
    let load = fio_command(
        &disk,
        &format!("{MIXED} --number_ios=600 --write_iolog=fio.log --output=fio.json"),
    );
    lab.run(&format!("perf record -o perf.data -q --no-buildid --no-bpf-event --synth=no -a -e block:block_bio_queue -e block:block_rq_issue -e block:block_rq_complete -- {load}"));
    sleep(1.0);
    blktrace.stop();
    recorder.stop();
    lab.run("cat /sys/kernel/tracing/trace > ftrace.txt; perf script -i perf.data > perf.txt; blkparse -s -t -i traced -d dump.bin > blkparse.txt");
    lab.run("tar czf traced.tgz traced.blktrace.*; cd /sys/kernel/tracing; echo 1 > options/latency-format; cat trace > $OLDPWD/latency.txt; echo 0 > options/latency-format; trace-cmd extract -o $OLDPWD/trace.dat");

    assert_counted(&lab.device("summary heat"), of_fio(&lab.json("cat fio.json")));
    let live = extents(&lab, "heat");
    for source in [
        "traced",
        "traced.blktrace.0",
        "dump.bin",
        "blkparse.txt",
        "ftrace.txt",
        "perf.txt",
        "traced.tgz",
        "latency.txt",
        "perf.data",
        "trace.dat",
        "fio.log",
    ] {
        assert_eq!(extents(&lab, source), live, "{source}");
        let tenants = lab.device(&format!("tenants {source}"));
        assert!(
            source == "fio.log" || tenants["tenants"][0]["name"] == "fio",
            "{source}: {tenants}"
        );
    }
    assert_eq!(lab.device("summary blkparse.txt")["lost"], 0);
    lab.refused("env PATH=/nowhere $(which blkheat) summary perf.data", 1, "perf script --ns");
    for source in ["traced", "dump.bin"] {
        let time = |source: &str| {
            lab.device(&format!("summary {source}"))["peak_time"]
                .as_str()
                .unwrap()
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_second()
        };
        assert!(time(source).abs_diff(time("heat")) <= 60, "{source} is not on the wall clock");
    }
}

#[test]
#[ignore = "needs a guest"]
fn the_clock_of_fios_log_runs_in_microseconds() {
    let lab = guest();
    fio(
        &lab,
        &null_disk(&lab, "nullbpaced", 64, FAST),
        "--rw=randread --rate_iops=20 --number_ios=50 --write_iolog=fio.log",
    );
    assert!(
        (3..=4).contains(&lab.device("summary fio.log --epoch 1s")["epochs"].as_u64().unwrap())
    );
}
