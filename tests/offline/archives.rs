//! Traces in all their wrappings, imports, and what an archive withstands.

use std::io::Write;

use crate::support::counts::{of_json, sum};
use crate::support::{Lab, in_repository, number};
use crate::{TRACE_TOTALS, trace};

fn totals(lab: &Lab, source: &str) -> [u64; 4] {
    sum(lab.devices(&format!("summary {source}")).iter().map(of_json))
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn wrappings_and_order_change_nothing() {
    let lab = Lab::new();
    let plain = lab.devices(&format!("summary {}", trace(&lab)));
    let text = lab.run("cat trace.csv") + "\n";
    assert_eq!(sum(plain.iter().map(of_json)), TRACE_TOTALS);
    lab.write("members", [gzip(&text[..1001]), gzip(&text[1001..])].concat());
    lab.run("mkdir parts; split -n l/5 trace.csv parts/; echo About these traces > parts/README; sort -t, -k3 trace.csv > shuffled");
    for source in [
        "members",
        "parts",
        "parts/ae parts/a[a-d]",
        "shuffled",
        "- < members",
        "trace.csv members",
    ] {
        assert_eq!(lab.devices(&format!("summary {source}")), plain, "{source}");
    }
}

#[test]
fn a_truncated_file_gives_what_it_holds() {
    let lab = Lab::new();
    let packed = gzip(&lab.run(&format!("cat {}", trace(&lab))));
    lab.write("cut.gz", &packed[..packed.len() / 2]);
    assert!(lab.both("blkheat summary cut.gz").1.contains("truncated"));
    assert!((2000..5000).contains(&totals(&lab, "cut.gz")[0]));
    lab.refused("blkheat summary cut.gz --strict", 1, "truncated");
}

#[test]
fn an_import_is_whole_or_absent_and_never_doubles() {
    let lab = Lab::new();
    lab.run(&format!("sed '20000s/,/,x/' {} > bad.csv", trace(&lab)));
    lab.refused("blkheat import bad.csv --strict --out heat", 1, "line 20000");
    assert!(!lab.path("heat").exists());
    assert_eq!(
        lab.devices("summary bad.csv")
            .iter()
            .map(|device| number(&device["lost"]))
            .sum::<u64>(),
        1
    );

    lab.run("blkheat import trace.csv --device 2 --out heat; sed 's/$/\\r/' trace.csv > again.csv");
    for source in ["trace.csv", "trace.csv", "again.csv"] {
        lab.run(&format!("blkheat import {source} --out heat"));
        assert_eq!(totals(&lab, "heat"), TRACE_TOTALS);
    }
    assert_eq!(lab.run("find heat -perm /o+rwx"), "");
}

#[test]
fn damage_is_named_and_skipped_and_a_newer_format_refused() {
    let lab = Lab::new();
    lab.run(&format!(
        "for host in a b; do blkheat import {} --host $host --out heat; done",
        trace(&lab)
    ));
    let file = lab.run("ls heat/cells/host=a/*/*; truncate -s 300 heat/cells/host=a/*/*");
    assert!(lab.both("blkheat summary heat").1.contains(&format!("{file} is damaged")));
    assert_eq!(totals(&lab, "heat"), TRACE_TOTALS);

    lab.run("LC_ALL=C sed -i 's/\\(blkheat.format_version..\\)1/\\19/' heat/*/host=b/*/*");
    lab.refused("blkheat summary heat", 1, "newer format version 9");
    lab.refused(
        "blkheat import trace.csv --host b --start 2020-01-01 --out heat",
        1,
        "upgrade blkheat",
    );
}

#[test]
fn a_selection_reads_only_what_it_needs() {
    let lab = Lab::new();
    let rows = (0..3 * 1440u64).flat_map(|minute| {
        (0..30u64).map(move |extent| format!("7,R,{},512,{}\n", extent << 22, minute * 60_000_000))
    });
    lab.write("days.csv", rows.collect::<String>());
    lab.run("blkheat import days.csv --out heat");
    let groups = |selection: &str| {
        lab.both(&format!("blkheat summary heat -vv {selection}"))
            .1
            .lines()
            .filter(|line| line.contains("row group") && line.contains("/cells/"))
            .count()
    };
    assert_eq!(groups(""), 0, "whole days have their sums");
    lab.run("rm -r heat/.blkheat/host=*/sums");
    let hour = "--since 1970-01-02T01:00:00Z --until 1970-01-02T02:00:00Z";
    assert_eq!(
        (groups(""), groups(hour), totals(&lab, &format!("heat {hour}"))[0]),
        (9, 1, 1800)
    );
    assert_eq!(
        totals(&lab, "heat --hours 08:00-09:30 --timezone +09:00 --extent 8M --epoch 30m")[0],
        3 * 90 * 30
    );
    lab.refused("blkheat summary heat --extent 6M", 1, "whole multiple");
}

#[test]
fn what_version_1_stored_still_opens() {
    let lab = Lab::new();
    let fixtures = in_repository("tests/fixtures/v1");
    // One segment is sealed. The other was left by a kill, with a journal ahead of its Parquet files.
    let summary = lab.device(&format!("summary {fixtures}/archive"));
    assert_eq!(of_json(&summary), [300, 200, 300 * 4096, 200 * 16_384]);
    assert_eq!(summary["device_time"]["write"]["timed"], 200);
    assert_eq!(
        lab.device(&format!("tenants {fixtures}/archive"))["tenants"][0]["processes"][0]["name"],
        "fio"
    );
    lab.refused(
        &format!("PATH=$PWD/.bin blkheat migrate {fixtures}/plan.json"),
        1,
        "install lvm2",
    );
    lab.run(&format!(
        "sed 's/\"version\": 1/\"version\": 2/' {fixtures}/plan.json > newer.json"
    ));
    lab.refused("blkheat migrate newer.json", 1, "newer version 2");
}

#[test]
fn what_a_source_lacks_is_said_and_not_guessed() {
    let lab = Lab::new();
    let archive = in_repository("tests/fixtures/v1/archive");
    assert!(lab.run(&format!("blkheat files {archive}")).contains("holds no files"));
    let summary = lab.device(&format!("summary {archive}"));
    assert!(
        ["busy_share", "mean_in_flight", "sequential_share", "flush_time"]
            .iter()
            .all(|key| summary[key].is_null()),
        "{summary}"
    );
    assert!(
        lab.run(&format!("blkheat why {archive}"))
            .contains("Could not check for throttled")
    );

    // A read every 10 ms, each after the last, and one of them hangs for five seconds.
    let rows = (0..3000).map(|row| {
        format!(
            "{},R,{},4096,{}\n",
            row * 10,
            row * 4096,
            if row == 2000 { 5_000_000 } else { 200 }
        )
    });
    lab.write(
        "hang.csv",
        "time_ms,op,offset_bytes,size_bytes,latency_us\n".to_owned() + &rows.collect::<String>(),
    );
    let diagnosis = lab.device("why hang.csv --epoch 1s");
    assert_eq!(diagnosis["findings"][0]["kind"], "stall");
    assert_eq!(diagnosis["findings"][0]["start"], "1970-01-01T00:00:20Z");
    assert!(
        crate::support::items(&diagnosis["unchecked"])
            .iter()
            .any(|check| check["kind"] == "neighbour")
    );
    let sequential =
        crate::support::real(&lab.device("summary hang.csv")["sequential_share"]) * 3000.0;
    assert_eq!(sequential.round(), 2999.0);
}
