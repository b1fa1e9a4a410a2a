//! Each analysis from the command line: its JSON, its edge cases, and its exports.

use serde_json::json;

use crate::support::{Lab, items, number, real};
use crate::trace;

const COMMANDS: [&str; 11] = [
    "summary",
    "spikes",
    "similar",
    "stability",
    "tenants",
    "advise",
    "backtest",
    "cache",
    "place --tier ssd:1G:9k --tier hdd:1T:200",
    "balance --disk a:64G:1G --disk b:64G:1G",
    "export --table distances",
];

#[test]
fn the_planted_spike_is_found_advised_and_placed() {
    let lab = Lab::new();
    let source = format!("{} --device 1 --extent 1G --until 2023-11-14T23:35:00Z", trace(&lab));
    let area = &lab.device(&format!("spikes {source} --threshold 600"))["areas"][0];
    for (key, value) in [
        ("start", json!("2023-11-14T23:10:00Z")),
        ("epochs", json!(25)),
        ("offset", json!(3u64 << 30)),
        ("class", json!("long")),
        ("fill", json!(1.0)),
        ("open", json!(true)),
    ] {
        assert_eq!(area[key], value, "{key}");
    }
    let advice = lab.device(&format!("advise {source} --fast-capacity 1G --plan plan.json"));
    assert_eq!(
        (&advice["advice"][0]["action"], &advice["advice"][0]["offset"]),
        (&json!("tier"), &json!(3u64 << 30))
    );
    assert_eq!(lab.json("cat plan.json")["moves"][0]["to"], "fast");
    lab.refused("blkheat migrate plan.json --apply", 1, "not for a logical volume");

    let policies =
        lab.device(&format!("backtest {source} --fast-capacity 1G --threshold 600 --moves"))["policies"]
            .clone();
    let names: Vec<_> =
        items(&policies).iter().map(|policy| policy["name"].as_str().unwrap()).collect();
    assert_eq!(
        names,
        [
            "daily",
            "spike",
            "decay",
            "adaptive",
            "best-fixed",
            "best-possible",
            "autopilot",
            "once"
        ]
    );
    assert_eq!(
        policies[1]["moves"],
        json!([{"time": "2023-11-14T23:20:00Z", "offset": 3u64 << 30, "to": "fast"}])
    );

    let placed = lab.device(&format!("place {source} --tier ssd:8G:500 --tier hdd:1T:500"));
    assert!(
        placed["simple"]["bottleneck"] == "ssd"
            && real(&placed["capped"]["max_iops"]) >= real(&placed["simple"]["max_iops"])
    );
    let balanced = lab.device(
        "balance trace.csv --device 1 --op read --extent 1G --disk a:60G:0 --disk b:3G:40G",
    );
    assert!(real(&balanced["gain"]) > 1.7 && balanced["moves"][0]["to"] == "b", "{balanced}");
}

#[test]
fn too_little_data_gives_an_answer_or_a_message() {
    let lab = Lab::new();
    lab.write("one-request", "1,R,0,512,0\n");
    lab.write("one-extent", "1,W,0,512,0\n1,W,0,512,1\n1,W,0,512,60000000\n");
    lab.write("idle", "1,R,0,512,0\n1,R,8388608,512,600000000\n");
    lab.write("later", "1,W,0,512,200000000000\n1,W,0,512,200000000001\n");
    lab.run(
        "blkheat import one-extent --out gap; blkheat import later --out gap; mkdir -p empty bare/.blkheat",
    );
    assert_eq!(lab.device("summary gap")["epochs"], 3);
    for command in COMMANDS.into_iter().chain(["report --out report.html", "view"]) {
        for source in [
            "one-request",
            "one-extent",
            "idle",
            "gap",
            "gap --since 1970-01-02 --until 1970-01-03",
        ] {
            let output = lab.attempt(&format!("blkheat {command} {source}"));
            let said =
                String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
            assert!(
                (output.status.success() || said.contains("nothing is recorded"))
                    && !said.is_empty()
                    && !said.contains("NaN"),
                "{command} {source}:\n{said}"
            );
        }
        for source in ["empty", "bare"] {
            lab.refused(&format!("blkheat {command} {source}"), 1, "nothing is recorded");
        }
    }
}

#[test]
fn every_command_works_on_a_fleet_and_summary_ranks_it() {
    let lab = Lab::new();
    lab.run(&format!("blkheat import {} --host b --out fleet; head -1000 trace.csv | blkheat import - --host a --out other; cp -r other/. fleet", trace(&lab)));
    let ranking: Vec<_> = lab
        .devices("summary fleet")
        .iter()
        .map(|device| format!("{}:{}", device["host"], device["device"]).replace('"', ""))
        .collect();
    assert_eq!(ranking, ["b:1", "b:2", "a:1", "a:2"]);
    for command in &COMMANDS[..9] {
        assert_eq!(lab.devices(&format!("{command} fleet")).len(), 4, "{command}");
    }
    lab.refused("blkheat advise fleet --plan plan.json", 2, "--device");
    lab.refused("blkheat summary fleet --host c", 1, "there are: a, b");
}

#[test]
fn the_demo_is_seeded_and_holds_what_it_promises() {
    let lab = Lab::new();
    lab.run("blkheat demo --out demo");
    lab.refused("blkheat demo --out demo", 1, "holds a demo already");
    let spikes = lab.device("spikes demo --device data");
    assert!(
        spikes["spiky"] == true
            && spikes["origin"] == "demo"
            && number(&spikes["epochs"]) >= 3 * 1440,
        "{}",
        spikes["verdict"]
    );
    let similar = lab.device("similar demo --device data --op read --since 12h");
    let twin = items(&similar["extents"])
        .iter()
        .find(|member| member["offset"] == 464u64 << 30)
        .unwrap();
    assert!([1010u64 << 30, 1742 << 30].contains(&number(&twin["nearest_offset"])), "{twin}");
    assert!(
        items(&lab.device("tenants demo --device data")["tenants"])
            .iter()
            .any(|tenant| tenant["name"] == "vm batch" && real(&tenant["byte_share"]) > 0.5)
    );
    let story = lab.run("blkheat why demo --top 9");
    assert!(
        story.contains(
            "waits behind backup.service on data. backup.service reads /srv/uploads/media.tar"
        ),
        "{story}"
    );
    assert_eq!(story.matches("waits behind vm batch").count(), 1, "{story}");
    assert!(
        story.contains("The same happened") && story.contains("/srv/images/batch.qcow2"),
        "{story}"
    );
    // The nightly backup shifts the mix of sizes, and no disk is at fault for that.
    assert!(!story.contains("WARNING: slower"), "{story}");
    assert!(story.contains("sdb is the slow member of the mirror data"), "{story}");
    let changes = lab.device("compare demo --device sdb --at 18m --span 5m");
    assert!(
        items(&changes["changes"]).iter().any(|change| change["subject"] == "latency"
            && real(&change["after"]) > 3.0 * real(&change["before"])),
        "{changes}"
    );
    let advice = |device: &str| {
        let advice = lab.device(&format!("advise demo --since 6h --device {device}"));
        (advice["verdict"].as_str().unwrap().to_owned(), items(&advice["advice"]).len())
    };
    let (of_the_mirror, ranges) = advice("data");
    assert!(
        ranges > 0 && of_the_mirror.contains("would lose that redundancy"),
        "{of_the_mirror}"
    );
    for (of_a_member, ranges) in ["sda", "sdb"].map(advice) {
        assert!(ranges == 0 && of_a_member.contains("a member of data"), "{of_a_member}");
    }
    // Only the mirror has reuse distances.
    assert!(lab.run("blkheat cache demo").contains("working set"));
    // Twelve files of each table a day, on each of the four days that it touches.
    let most_files = lab.run(
        "for table in demo/*; do find $table -name '*.parquet' | wc -l; done | sort -n | tail -1",
    );
    assert!(most_files.parse::<u64>().unwrap() <= 4 * 12);
}

#[test]
fn compare_tells_rates_apart_at_a_time_and_between_sources() {
    let lab = Lab::new();
    // Ten minutes of one read a second at 0, then five minutes with three writes a second at 8 GiB as well.
    let row = |second: u64, op: &str, gibibytes: u64| {
        format!("{},{op},{},4096\n", 1_772_323_200 + second, gibibytes << 30)
    };
    let calm: String = (0..600).map(|second| row(second, "R", 0)).collect();
    let busy: String = (600..900)
        .map(|second| row(second, "R", 0) + &row(second, "W", 8).repeat(3))
        .collect();
    for (name, rows) in [("calm", calm.clone()), ("busy", busy.clone()), ("both", calm + &busy)] {
        lab.write(&format!("{name}.csv"), format!("time_s,op,offset,size\n{rows}"));
    }
    for arguments in ["both.csv --at 2026-03-01T00:10:00Z", "calm.csv --with busy.csv"] {
        let found = lab.device(&format!("compare {arguments}"));
        assert_eq!(
            [&found["before"]["reads"], &found["after"]["reads"], &found["after"]["writes"]],
            [600, 300, 900]
        );
        let changes: Vec<_> = items(&found["changes"])
            .iter()
            .map(|change| {
                (
                    change["name"].as_str().unwrap(),
                    real(&change["before"]),
                    real(&change["after"]).round(),
                )
            })
            .collect();
        assert_eq!(changes, [("writes", 0.0, 3.0), ("4 MiB at 8 GiB", 0.0, 3.0)], "{found}");
    }
    lab.refused("blkheat compare both.csv --at 2020-01-01", 1, "must lie within the data");
    lab.refused("blkheat compare both.csv", 2, "--at");
}

#[test]
fn names_stay_text() {
    let lab = Lab::new();
    lab.write("odd.csv", "time_s,device,op,offset,size\n1,=1+1<script>\x1b[2J,W,0,512\n");
    assert!(lab.run("blkheat summary odd.csv").contains("<script>\\u{1b}[2J"));
    assert!(
        lab.run("blkheat export odd.csv")
            .contains(",'=1+1<script>\\u{1b}[2J,0,4194304,0,1,0,512,0,,0,,")
    );
    assert_eq!(lab.json("blkheat export odd.csv --to json")[0]["device"], "=1+1<script>\x1b[2J");
    assert_eq!(lab.run("blkheat report odd.csv --out - | grep -o '<script>' | wc -l"), "1");
    lab.run("blkheat import odd.csv --host ../../x --out deep/heat");
    assert_eq!(
        (lab.run("ls deep"), &lab.device("summary deep/heat")["host"]),
        ("heat".to_owned(), &json!("../../x"))
    );
}

#[test]
fn a_window_that_is_too_short_for_the_reuse_gives_no_hit_ratio() {
    let lab = Lab::new();
    let mut dice = fastrand::Rng::with_seed(1);
    // 60 lookups a second, in a table of 50,000 pages.
    let lookup = |number: u32| format!("{},R,{},8\n", number / 60, 8 * dice.u32(..50_000));
    let rows: String = (0..60 * 3600).map(lookup).collect();
    lab.write("lookups.csv", format!("time_s,op,lba,sectors\n{rows}"));
    let first_minute = "cache lookups.csv --until 1970-01-01T00:01";
    assert_eq!(lab.device(first_minute)["window_too_short"], true);
    let said = lab.run(&format!("blkheat {first_minute}"));
    assert!(said.contains("too short") && !said.contains("at best"), "{said}");
    assert_eq!(lab.device("cache lookups.csv")["window_too_short"], false);
}
