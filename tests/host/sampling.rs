//! What a recorder gives up on a busy host, and what it does not.

use serde_json::Value;

use crate::support::counts::{self, DiskStats, assert_counted, of_fio, of_json, of_process};
use crate::support::files::{bytes_of, ending_in, mount};
use crate::support::{Lab, items, number, real, sleep};

/// Holes in memory, which are quick whatever the machine's own disk does.
fn quick_device(lab: &Lab) -> String {
    lab.run("mkdir memory; mount -t tmpfs none memory");
    lab.finally("umount --lazy memory");
    lab.loop_device("memory/disk.img", "200M")
}

/// Two readers of a file each, of which `small` makes 5% of the requests.
fn read_two_files(lab: &Lab, rate: u64, seconds: u64) -> Value {
    let job = |name: &str, part: u64| {
        format!("--name={name} --filename=data/{name} --rate_iops={}", rate * part / 20)
    };
    lab.json(&format!(
        "fio --output-format=json --thread --direct=1 --rw=randread --norandommap --ioengine=libaio --iodepth=16 \
         --time_based --runtime={seconds} {} {}",
        job("small", 1),
        job("large", 19)
    ))
}

fn with_two_files(lab: &Lab) -> String {
    let device = quick_device(lab);
    mount(lab, "ext4", &device, "data");
    lab.run("head -c 16M /dev/zero | tee data/small > data/large; sync -f data");
    device
}

fn assert_within_2_percent(found: u64, expected: u64, what: &str) {
    assert!(found.abs_diff(expected) * 50 <= expected, "{what}: {found} for {expected}");
}

#[test]
#[ignore = "needs root"]
fn a_fast_load_is_counted_exactly_and_its_files_are_estimated_and_say_so() {
    let lab = Lab::new();
    let device = with_two_files(&lab);
    let recorder = lab.trace(&format!("record {device} --out heat --retain 30d --max-size 10G"));
    // Two that sample must not sway each other.
    let second = lab.trace(&format!("record {device} --out second"));
    let unsampled = lab.trace(&format!("record {device} --out exact --max-cpu 100"));
    let before = DiskStats::read(&device);
    let report = read_two_files(&lab, 28_000, 75);
    let kernel = DiskStats::read(&device).since(&before);
    recorder.stop();
    unsampled.stop();
    second.stop();

    let summary = lab.device("summary heat");
    let sampled = &summary["sampled"];
    assert!(
        real(&sampled["examined"]) < 0.6 * real(&summary["reads"]),
        "too slow a load: {summary}"
    );
    assert_counted(&summary, kernel.counts());
    assert_eq!(number(&summary["untimed"]), 0);
    let [files, exact] = ["heat", "exact"].map(|archive| lab.device(&format!("files {archive}")));
    assert!(files["sampled"] == *sampled && exact["sampled"].is_null(), "{files} {exact}");
    for job in items(&report["jobs"]) {
        let name = job["jobname"].as_str().unwrap();
        let expected = number(&job["read"]["io_bytes"]);
        let of = |found: &Value| bytes_of(ending_in(found, name)[0]);
        assert_within_2_percent(of(&files), expected, name);
        assert_within_2_percent(of(&lab.device("files second")), expected, name);
        assert!(expected - of(&exact) <= 4096 * number(&lab.device("summary exact")["lost"]));
    }
    assert_eq!(counts::sum(items(&files["files"]).iter().map(of_json)), of_json(&summary));
    let by_process = of_process(&lab.device("tenants heat"), "fio");
    assert_within_2_percent(by_process[0], of_fio(&report)[0], "fio's reads");
    let purposes = lab.sql("select sum(reads) from 'heat/purposes/*/*/*.parquet'");
    assert_within_2_percent(number(&purposes[0][0]), of_fio(&report)[0], "the purposes");
    assert!(summary["slowest"][0]["path"].is_string(), "{}", summary["slowest"]);

    for (archive, expected) in [("heat", true), ("exact", false)] {
        let rows = lab.json(&format!("blkheat export {archive} --table files --to json"));
        assert_eq!(items(&rows).iter().any(|row| row["sampled"] == 1), expected, "{archive}");
    }
    let commands = ["summary", "files", "tenants", "why", "cache", "spikes", "report --out -"];
    for command in commands {
        let says_so =
            |archive| lab.run(&format!("blkheat {command} {archive}")).contains("Sampled on loop");
        assert_eq!([says_so("heat"), says_so("exact")], [true, false], "{command}");
    }
}

#[test]
#[ignore = "needs root"]
fn below_ten_thousand_requests_a_second_even_the_least_budget_samples_nothing() {
    let lab = Lab::new();
    let device = with_two_files(&lab);
    let recorder = lab.trace(&format!("record {device} --out heat --max-cpu 0.1"));
    let report = read_two_files(&lab, 4000, 4);
    recorder.stop();
    let files = lab.device("files heat");
    assert!(files["sampled"].is_null(), "{files}");
    assert_eq!(of_process(&lab.device("tenants heat"), "fio"), of_fio(&report));
    lab.refused("blkheat record --out other --max-cpu 0", 2, "from 0.1");
}

#[test]
#[ignore = "needs root"]
fn a_device_that_rests_among_many_misses_nothing_when_it_wakes() {
    let lab = Lab::new();
    let devices: Vec<_> =
        (0..40).map(|number| lab.loop_device(&format!("{number}.img"), "8M")).collect();
    lab.run("udevadm settle || true");
    let recorder = lab.trace(&format!("record {} --out heat --epoch 1s", devices.join(" ")));
    sleep(7.0);
    let submitted = counts::fio(&lab, &devices[39], "--rw=randread --number_ios=500");
    recorder.stop();
    let summaries = lab.devices("summary heat");
    assert_counted(&summaries[0], submitted);
    assert!(summaries.len() == 40 && summaries.iter().all(|summary| summary["partial"].is_null()));
    let rows = |table: &str| lab.sql(&format!("select count(*) from 'heat/{table}/*/*/*.parquet'"));
    assert_eq!(rows("health"), rows("epochs"));
}
