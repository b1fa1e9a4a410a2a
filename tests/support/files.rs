//! Checks the bytes that blkheat gives each file against fio's own counts.

use serde_json::Value;

use super::{Lab, items, number};

/// Each kind of I/O: its name, the direction that is compared, and fio's options.
///
/// A job that might write makes fio touch its buffers first. Into untouched ones, btrfs reads some blocks twice.
const KINDS: [(&str, &str, &str); 12] = [
    ("readahead", "read", "rw=read"),
    ("buffered", "read", "rw=randread"),
    ("writeback", "write", "rw=write"),
    ("mapped-read", "read", "rw=read ioengine=mmap"),
    ("mapped-write", "write", "rw=write ioengine=mmap"),
    ("direct-read", "read", "rw=randrw rwmixread=100 direct=1"),
    ("direct-write", "write", "rw=randwrite direct=1"),
    ("one-block-read", "read", "rw=randrw rwmixread=100 direct=1 bs=4k"),
    ("one-block-write", "write", "rw=randwrite direct=1 bs=4k"),
    ("libaio", "read", "rw=rw rwmixread=100 direct=1 ioengine=libaio iodepth=8"),
    (
        "uring-read",
        "read",
        "rw=randrw rwmixread=100 direct=1 ioengine=io_uring iodepth=8",
    ),
    ("uring-write", "write", "rw=write direct=1 ioengine=io_uring iodepth=8"),
];

/// Makes a filesystem of this kind, and mounts it on a new folder of that name until the test ends.
pub fn mount(lab: &Lab, kind: &str, device: &str, folder: &str) {
    let options = match kind {
        "ext4" => "-F -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 -b 4096 -N 2000",
        _ => "-f -K",
    };
    lab.run(&format!(
        "mkfs.{kind} -q {options} {device}; mkdir {folder}; mount -o noatime {device} {folder}"
    ));
    lab.finally(&format!("umount {folder}"));
}

pub fn bytes_of(file: &Value) -> u64 {
    number(&file["read_bytes"]) + number(&file["write_bytes"])
}

/// The lines of a device's `files` whose path ends so.
pub fn ending_in<'a>(device: &'a Value, end: &str) -> Vec<&'a Value> {
    let has_end = |file: &&Value| file["path"].as_str().is_some_and(|path| path.ends_with(end));
    items(&device["files"]).iter().filter(has_end).collect()
}

pub fn bytes_of_kind(device: &Value, kind: &str) -> u64 {
    items(&device["files"])
        .iter()
        .filter(|file| file["kind"] == kind)
        .map(bytes_of)
        .sum()
}

/// Runs so many files of each kind in `folder`, each of another size, and checks each of the watched devices.
pub fn check_against_fio(lab: &Lab, folder: &str, watched: &[&str], files_of_a_kind: u64) {
    let mut jobs = format!("[global]\nthread\nbs=16k\nend_fsync=1\ndirectory={folder}\n");
    for (kind, _, options) in KINDS {
        for file in 0..files_of_a_kind {
            let options = options.replace(' ', "\n");
            jobs += &format!(
                "[{kind}-{file}]\nfilename={kind}-{file}\nsize={}k\n{options}\n",
                128 + 32 * file
            );
        }
    }
    lab.write("jobs.fio", jobs);
    lab.run(&format!("fio --create_only=1 jobs.fio; sync -f {folder}"));
    let archive = format!("{folder}-heat");
    let recorder =
        lab.trace(&format!("record {} --out {archive} --max-cpu 100", watched.join(" ")));
    let report = lab.json(&format!("fio --output-format=json jobs.fio; sync -f {folder}"));
    recorder.stop();

    let devices = lab.devices(&format!("files {archive}"));
    let summaries = lab.devices(&format!("summary {archive}"));
    assert_eq!(devices.len(), watched.len());
    for device in &devices {
        let context = format!("in {folder}, on {}", device["device"]);
        let sides = KINDS.iter().flat_map(|&(_, side, _)| (0..files_of_a_kind).map(move |_| side));
        for (job, side) in items(&report["jobs"]).iter().zip(sides) {
            let path =
                lab.path(folder).join(job["jobname"].as_str().unwrap()).display().to_string();
            let found: u64 = ending_in(device, &path)
                .iter()
                .map(|file| number(&file[format!("{side}_bytes")]))
                .sum();
            let expected = number(&job[side]["io_bytes"]);
            assert!(
                expected > 0 && found.abs_diff(expected) * 50 <= expected,
                "{path} has {found} of {expected} bytes {context}, and {} are unknown",
                bytes_of_kind(device, "unknown")
            );
        }
        let summary =
            summaries.iter().find(|summary| summary["device"] == device["device"]).unwrap();
        for key in ["reads", "writes", "read_bytes", "write_bytes"] {
            let parts: u64 = items(&device["files"]).iter().map(|file| number(&file[key])).sum();
            assert_eq!(parts, number(&summary[key]), "{key} {context}");
        }
        let unknown = bytes_of_kind(device, "unknown");
        assert!(
            unknown * 100 < bytes_of(summary),
            "{unknown} of {} bytes are unknown {context}",
            bytes_of(summary)
        );
    }
}
