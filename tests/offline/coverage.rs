//! Archives in which a measure covers only some of the time.

use crate::support::{Lab, real};

/// Four hours of a steady load with latencies and processes, as `first` of three hours and `last` of one.
/// They meet at midnight, and every request is for a new block.
fn steady_load(lab: &Lab) {
    let row =
        |second: u64| format!("{}.000 db 9 sda R {} 4096 1.00\n", 75_600 + second, second * 8);
    lab.write("first", (0..10_800).map(row).collect::<String>());
    lab.write("last", (10_800..14_400).map(row).collect::<String>());
}

#[test]
fn a_cache_is_judged_by_the_time_that_has_reuse() {
    let lab = Lab::new();
    steady_load(&lab);
    lab.run("blkheat import first --no-reuse --out mixed; blkheat import last --out mixed; blkheat import last --out hour");
    let [mixed, hour] = ["mixed", "hour"].map(|archive| lab.device(&format!("cache {archive}")));
    assert_eq!(real(&mixed["observed_seconds"]), 3600.0);
    assert_eq!(mixed["curve"], hour["curve"]);
    assert_eq!(real(&mixed["partial"][0]["observed_seconds"]), 14_400.0);
    assert!(hour["partial"].is_null());

    let copied = |archive: &str| {
        let advice = lab.device(&format!("advise {archive} --fast-capacity 4M"));
        real(&advice["ways"][3]["copied_bytes_per_day"])
    };
    assert_eq!(copied("mixed"), copied("hour"));
    for command in ["cache", "advise"] {
        assert!(
            lab.run(&format!("blkheat {command} mixed"))
                .contains("known for only 1h of the 4h")
        );
    }
}

#[test]
fn a_file_that_has_gone_is_named_and_rates_divide_by_what_is_left() {
    let lab = Lab::new();
    steady_load(&lab);
    lab.run("blkheat import first last --out whole");
    for (table, command) in [
        ("tenants", "tenants"),
        ("latency", "summary"),
        ("latency", "why"),
        ("health", "summary"),
        ("touches", "cache"),
    ] {
        lab.run(&format!("rm -rf heat; cp -a whole heat; rm heat/{table}/*/date=1970-01-01/*"));
        let (answer, warnings) = lab.both(&format!("blkheat {command} heat"));
        assert!(answer.contains("known for only 1h of the 4h"), "{table}: {answer}");
        assert!(
            warnings.contains(&format!("heat/{table}/")) && warnings.contains("is missing"),
            "{warnings}"
        );
        assert_eq!(real(&lab.device("tenants heat")["tenants"][0]["iops"]), 1.0);
        let changes = lab.device("compare heat --at 1970-01-01T23:00:00Z")["changes"].to_string();
        assert!(!changes.contains("The tenant"), "{changes}");
    }
}

#[test]
fn a_trace_has_no_gaps_however_its_pieces_were_binned() {
    let lab = Lab::new();
    // The offsets grow, and the extents with them.
    let row = |second: u64| format!("{second}.000 db 9 sda R {} 4096 1.00\n", second * second * 8);
    lab.write("trace", (0..100_000).map(row).collect::<String>());
    for command in ["cache", "advise", "summary", "why", "tenants"] {
        let answer = lab.run(&format!("blkheat {command} trace"));
        assert!(!answer.contains("known for only"), "{answer}");
    }
    assert_eq!(
        real(&lab.device("cache trace")["observed_seconds"]),
        real(&lab.device("summary trace")["observed_seconds"])
    );
}

#[test]
fn a_source_without_waits_says_so_and_gives_no_all_clear_for_them() {
    let lab = Lab::new();
    steady_load(&lab);
    let waits = &lab.json("blkheat waits last --json")["hosts"][0];
    assert!(waits["account_is_estimated"] == true && waits["samples"] == 0, "{waits}");
    assert_eq!(waits["account"][0]["parts"][0]["cause"], "own");
    lab.refused("blkheat why last --tenant db", 1, "this source has no waits");
    let story = lab.run("blkheat why last");
    assert!(
        story.contains(
            "Could not check for blocked, readahead, thrashing, sync-heavy, dirty-limit: waits were not recorded"
        ),
        "{story}"
    );
}
