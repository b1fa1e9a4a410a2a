//! What a recorder has remembered of two real incidents. The fixture also stands for version 1 of those formats.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::terminal::Terminal;
use crate::support::{Lab, items, number, real};

fn lab() -> Lab {
    let lab = Lab::new();
    lab.unpack_the_incidents();
    lab
}

fn findings(lab: &Lab, arguments: &str) -> Vec<Value> {
    items(&lab.json(&format!("blkheat why {arguments} --json"))["findings"]).to_vec()
}

/// The latest first.
fn warnings(lab: &Lab, arguments: &str) -> Vec<Value> {
    let mut all = findings(lab, arguments);
    all.retain(|finding| finding["severity"] == "warning");
    all.sort_by_key(|finding| std::cmp::Reverse(finding["start"].to_string()));
    all
}

#[test]
fn stored_findings_are_shown_as_they_were_made_and_ranked_by_the_time_lost() {
    let lab = lab();
    let found = warnings(&lab, "heat");
    let paths: Vec<_> = found.iter().map(|finding| finding["path"].as_str().unwrap()).collect();
    assert_eq!(paths, ["/srv/db/mail.img", "/srv/db/uploads.img"]);
    assert!(found[0]["end"].is_null() && found.iter().all(|finding| finding["process"] == "tar"));
    let ranked = findings(&lab, "heat");
    assert!(ranked[0] == found[1] && number(&found[1]["lost_ns"]) > number(&found[0]["lost_ns"]));
    let story = lab.run("blkheat why heat");
    assert!(
        paths.iter().all(|path| story.contains(path)) && !story.contains("The same happened"),
        "{story}"
    );

    let start = found[1]["start"].as_str().unwrap();
    assert!(warnings(&lab, &format!("heat --at {start}")).contains(&found[1]));
    let end = found[1]["end"].as_str().unwrap();
    assert_eq!(warnings(&lab, &format!("heat --since {start} --until {end}")), found[1..]);
    assert_eq!(warnings(&lab, &format!("heat --until {start}")), [] as [Value; 0]);

    lab.run("rm -r heat/findings");
    assert!(warnings(&lab, "heat").iter().all(|finding| finding["start"] != start));
    assert_eq!(warnings(&lab, "heat --epoch 1s"), warnings(&lab, "heat --rejudge"));
}

#[test]
fn an_old_incident_is_judged_again_from_its_seconds() {
    let lab = lab();
    let time =
        |finding: &Value| finding["start"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let stored = warnings(&lab, "heat");
    for source in ["heat", "stored.blkheat"] {
        let again = warnings(&lab, &format!("{source} --rejudge"));
        // One tar has read two files of a folder in turn, which was stored as two findings.
        assert_eq!(again.len(), 1);
        assert_eq!(
            ["kind", "process", "path"].map(|key| &again[0][key]),
            ["neighbour", "tar", "/srv/db"]
        );
        assert!(
            time(&again[0]).duration_since(time(&stored[1])).as_secs().abs() <= 1
                && again[0]["end"].is_null()
        );
        // The stored remedy held a command, and is shown as general advice that names nobody.
        assert!(
            !stored[0]["remedy"].to_string().contains("tar")
                && again[0]["remedy"].to_string().contains("tar")
        );
    }
    // Without seconds, only the epochs of a minute are left to judge.
    lab.run("rm -r heat/incidents");
    assert_eq!(warnings(&lab, "heat"), stored);
    assert!(
        warnings(&lab, "heat --rejudge")
            .iter()
            .all(|finding| finding["start"] != stored[1]["start"])
    );
}

#[test]
fn an_export_gives_every_command_the_answers_of_its_source() {
    let lab = lab();
    lab.run("blkheat export heat --to archive --out new.blkheat");
    for command in [
        "why", "waits", "files", "summary", "tenants", "spikes", "similar", "cache", "advise",
    ] {
        let expected = lab.json(&format!("blkheat {command} heat --json"));
        for file in ["new.blkheat", "stored.blkheat"] {
            assert_eq!(
                lab.json(&format!("blkheat {command} {file} --json")),
                expected,
                "{command} {file}"
            );
        }
    }
    lab.run("blkheat report new.blkheat --out page.html; blkheat export new.blkheat --table files; blkheat view new.blkheat");
    let reads = |arguments: &str| number(&lab.device(&format!("summary {arguments}"))["reads"]);
    assert_eq!(reads("new.blkheat --epoch 1s"), reads("heat"));
    lab.refused("blkheat summary heat new.blkheat", 1, "name only one of them");
}

#[test]
fn no_path_leaves_the_host_and_the_findings_are_the_same_without() {
    let lab = lab();
    lab.run("blkheat export heat --to archive --no-paths --out bare.blkheat");
    assert_eq!(findings(&lab, "bare.blkheat"), findings(&lab, "heat --no-paths"));
    assert_eq!(warnings(&lab, "bare.blkheat")[0]["id"], warnings(&lab, "heat")[0]["id"]);
    assert!(lab.unpacked("stored.blkheat").contains("/srv/db"));
    assert!(
        lab.unpacked("bare.blkheat").contains("postgres")
            && !lab.unpacked("bare.blkheat").contains("/srv")
    );
    assert!(
        !lab.run("blkheat why heat --no-paths; blkheat why heat --no-paths --json")
            .contains("/srv")
    );
}

#[test]
fn damage_is_told_and_a_later_version_is_refused() {
    let lab = lab();
    lab.run("head -c -100 stored.blkheat > cut.blkheat; sed '1s/archive 1/archive 2/' stored.blkheat > later.blkheat");
    let (story, warning) = lab.both("blkheat why cut.blkheat");
    assert!(
        story.contains("mail.img") && warning.contains("damaged or cut short"),
        "{warning}"
    );
    lab.refused("blkheat why later.blkheat", 1, "upgrade blkheat");
    lab.run("truncate -s -9 heat/findings/*/*/*");
    assert!(lab.both("blkheat why heat").1.contains("is damaged and skipped"));
}

#[test]
fn a_check_has_the_statuses_of_a_monitoring_plugin() {
    let lab = lab();
    let start = warnings(&lab, "heat")[1]["start"].as_str().unwrap().to_owned();
    lab.refused("blkheat why heat --check", 1, "| critical=0 warning=2");
    assert!(
        lab.run(&format!("blkheat why heat --check --until {start}"))
            .starts_with("OK: ")
    );
    lab.refused("blkheat why nowhere.csv --check", 3, "UNKNOWN: ");
    lab.refused("blkheat why heat --check --no-such-flag", 3, "UNKNOWN: ");
    lab.refused(
        "blkheat record --out new --on-finding 'no-such-program'",
        2,
        "there is no program",
    );
    lab.refused("blkheat record --out new --on-finding 'cat > log'", 2, "no shell");
}

#[test]
fn a_small_screen_names_victim_and_culprit_and_ranks_by_the_devices_time() {
    let lab = lab();
    let mut screen = Terminal::open(&lab, "blkheat view heat", (80, 24));
    let map = screen.wait_for("postgres waits 512 ms, not 3.58 ms: tar hogs loop0");
    assert!(map.contains("2Heat") && map.contains("9Why") && !map.contains("lost"), "{map}");
    screen.wait_for("Device time · all");
    screen.wait_for("loop0 /srv/db");
    // The log has nearly all of the requests, and the backup most of the time.
    let files = screen.press("4").wait_for("Files · by time");
    assert!(files.find("uploads.img") < files.find("pg_wal/*"), "{files}");
    screen.press("m").wait_for("Files · by requests");
    screen.press("\r").wait_for("0000000E");
    screen.press("\x1b").wait_for("Files · by requests");
    let why = screen.press("w").wait_for("the slowest");
    assert!(
        why.contains("What to do")
            && why.matches("│ read ").count()
                + why.matches("│ flush ").count()
                + why.matches("│ write ").count()
                >= 3,
        "{why}"
    );
    screen.press("q");
    screen.expect_clean_exit();
}

#[test]
fn the_screen_zooms_from_a_finding_into_its_seconds() {
    let lab = lab();
    for source in ["heat", "stored.blkheat"] {
        let mut screen = Terminal::open(&lab, &format!("blkheat view {source}"), (140, 40));
        screen.wait_for("1m a column");
        screen.press("w").wait_for("mail.img");
        screen.press("\r").wait_for("1s a column");
        screen.wait_for("pg_wal/");
        screen.press("q");
        screen.expect_clean_exit();
    }
}

#[test]
fn waits_syncs_and_findings_are_exported_as_tables() {
    let lab = lab();
    let rows = |table: &str| {
        items(&lab.json(&format!("blkheat export heat --table {table} --to json"))).to_vec()
    };
    let host = &lab.json("blkheat waits heat --json")["hosts"][0];
    let sum = |rows: &[Value], key: &str| {
        rows.iter()
            .filter(|row| row["device"] == "loop0")
            .map(|row| real(&row[key]))
            .sum::<f64>()
    };
    assert!(
        (sum(&rows("waits"), "wait_ns") / 1e9 / sum(items(&host["waits"]), "seconds") - 1.0).abs()
            < 0.01
    );
    assert_eq!(sum(&rows("syncs"), "syncs"), sum(items(&host["syncs"]), "count"));
    let ids = |rows: &[Value]| BTreeSet::from_iter(rows.iter().map(|row| row["id"].to_string()));
    assert_eq!(ids(&rows("findings")), ids(&findings(&lab, "heat")));
}
