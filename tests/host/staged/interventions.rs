//! Holds the account to an experiment. Once the blamed process is stopped, the victim's own clock must agree with what
//! the account called its own work. Stopping a bystander must not do that.

use serde_json::Value;

use super::*;
use crate::staging::{Harm, Scene, Staging, Truth};
use crate::support::{real, sleep};

/// Its clock times the fsync alone, as the account does. Not every host can time those of XFS.
const SYNCER: Option<Victim> = Victim::app("app sync data/log 1 0.02");
const PREPARE: &str = "fill data/files 32; fill data/other 4; limit_dirty_mebibytes 16; read_ahead_kb 2048
    ln -s app .bin/bystander; serve bystander -S victim.py read data/other 1 0.1; echo $! > bystander";
/// Dirty data is still written after its writer has stopped.
const SETTLING_SECONDS: f64 = 3.0;

fn median_seconds(scene: &Scene) -> f64 {
    sleep(SETTLING_SECONDS);
    let before = scene.clock().readings().len();
    sleep(4.0);
    let mut readings = scene.clock().readings().split_off(before);
    readings.sort_by(f64::total_cmp);
    readings[readings.len() / 2]
}

/// A command that a script starts again and again is stopped with its script.
fn stop(scene: &Scene, culprit: &Value) {
    let script = if culprit["short_lived"] == true {
        format!("kill -STOP {0}; pkill -STOP -P {0} || true", culprit["parent_pid"])
    } else {
        format!("kill -STOP {}", culprit["pid"])
    };
    scene.stage.run(&script);
}

fn intervene(
    name: &'static str,
    storage: Storage,
    victim: Option<Victim>,
    culprit: &str,
    load: &'static str,
) {
    let scene = Staging {
        name,
        storage,
        prepare: PREPARE,
        victim,
        load: Some(load),
        harm: Harm::Slower(4.0),
        truth: Truth::trouble("neighbour writeback", culprit),
        seconds: 6,
        is_seen_cold: false,
        ..Staging::default()
    }
    .run();
    let found = &scene.stage.lab.json("blkheat why past --json")["findings"][0];
    let own_seconds = real(&found["evidence"]["before_ns"]) / 1e9;

    scene.stage.run("kill -STOP $(cat bystander)");
    let without_the_bystander = median_seconds(&scene) / own_seconds;
    stop(&scene, &found["culprits"][0]);
    let without_the_culprit = median_seconds(&scene) / own_seconds;
    println!(
        "{name}: {without_the_bystander:.1} times its own work without the bystander, and {without_the_culprit:.2} without the culprit"
    );
    assert!(
        without_the_bystander > 2.0 && (0.5..=2.0).contains(&without_the_culprit),
        "{found}"
    );
}

const TAR: &str = "while uncache data/files; do tar --create data/files | wc -c; done";
const STREAM: &str = "load data/files --rw=read --bs=1M";
const RANDOM_READS: &str = "load data/files --rw=randread --ioengine=libaio --iodepth=16";
const DIRECT_WRITES: &str = "load data/files --rw=write --bs=512k --ioengine=libaio --iodepth=4";
const SHORT_READS: &str =
    "while :; do dd if=data/files of=/dev/null bs=4M count=1 iflag=direct status=none; done";
const FLOOD: &str = "load data/flood --size=150M --rw=write --bs=1M --direct=0";

#[test]
#[ignore = "needs root"]
fn a_reader_beside_a_stream() {
    intervene("stopped-stream", SMALL.with("ext4"), READER, "fio", STREAM);
}

#[test]
#[ignore = "needs root"]
fn a_reader_beside_random_reads() {
    intervene("stopped-random-reads", MEDIUM.with("xfs"), READER, "fio", RANDOM_READS);
}

#[test]
#[ignore = "needs root"]
fn a_reader_beside_direct_writes() {
    intervene("stopped-direct-writes", MEDIUM.with("ext4"), READER, "fio", DIRECT_WRITES);
}

#[test]
#[ignore = "needs root"]
fn a_reader_beside_short_commands() {
    intervene("stopped-script", MEDIUM.with("xfs"), READER, "job.sh", SHORT_READS);
}

#[test]
#[ignore = "needs root"]
fn a_reader_beside_tar() {
    intervene("stopped-tar", MEDIUM.with("xfs"), READER, "tar", TAR);
}

#[test]
#[ignore = "needs root"]
fn fsyncs_beside_a_stream() {
    intervene("fsync-stopped-stream", MEDIUM.with("btrfs"), SYNCER, "fio", STREAM);
}

#[test]
#[ignore = "needs root"]
fn fsyncs_beside_random_reads() {
    intervene("fsync-stopped-random-reads", MEDIUM.with("ext4"), SYNCER, "fio", RANDOM_READS);
}

#[test]
#[ignore = "needs root"]
fn fsyncs_beside_direct_writes() {
    intervene("fsync-stopped-direct-writes", LARGE.with("btrfs"), SYNCER, "fio", DIRECT_WRITES);
}

#[test]
#[ignore = "needs root"]
fn fsyncs_beside_short_commands() {
    intervene("fsync-stopped-script", SMALL.with("ext4"), SYNCER, "job.sh", SHORT_READS);
}

#[test]
#[ignore = "needs root"]
fn fsyncs_beside_a_flood() {
    intervene("fsync-stopped-flood", MEDIUM.with("ext4"), SYNCER, "fio", FLOOD);
}
