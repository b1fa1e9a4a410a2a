//! SciPy, DuckDB, Polars, Chromium and Spark on what blkheat writes.

use crate::support::{Lab, in_repository, items, number, provided, real};

fn demo() -> Lab {
    let lab = Lab::new();
    lab.run("blkheat demo --out heat");
    lab
}

#[test]
#[ignore = "needs Python"]
fn distances_clusters_and_areas_equal_scipys() {
    assert!(demo().python("against_scipy.py", "heat").ends_with("all equal"));
}

#[test]
#[ignore = "needs Python"]
fn the_recipes_run_as_written_and_every_export_agrees() {
    let lab = demo();
    assert!(lab.python("recipes.py", &in_repository("docs")).ends_with("all ran"));
    for table in [
        "cells",
        "epochs",
        "latency",
        "tenants",
        "areas",
        "clusters",
        "distances",
        "advice",
    ] {
        lab.run(&format!("for to in csv json parquet; do blkheat export heat --since 1h --until 30m --table {table} --out {table}.$to; done"));
        let counts = lab.sql(
            &["csv", "json", "parquet"]
                .map(|to| {
                    format!("select count(*) > 0, count(distinct device) > 0, min(host) from '{table}.{to}'")
                })
                .join(" union "),
        );
        assert_eq!(counts, serde_json::json!([[true, true, "demo"]]), "{table}");
    }
    for table in ["areas", "clusters", "advice"] {
        let named = lab.sql(&format!("select bool_or(busiest_file like '/srv/%' and busiest_file_share > 0.5) from '{table}.parquet'"));
        assert_eq!(named, serde_json::json!([[true]]), "{table}");
    }
    lab.run("blkheat export heat --device system --out all.csv");
    let [exported, stored] =
        ["'all.csv'", "'heat/cells/*/*/*.parquet' where device = 'system'"].map(|from| {
            lab.sql(&format!(
                "select count(*), sum(write_bytes), sum(read_latency_ns), epoch(max(time)) from {from}"
            ))
        });
    assert_eq!(exported, stored);
}

#[test]
#[ignore = "needs Chromium"]
fn the_report_works_in_a_browser() {
    let lab = demo();
    lab.write(
        "odd.csv",
        "time_s,device,op,offset,size\n1,<img src=x onerror=document.title=1>,W,0,512\n",
    );
    lab.run("blkheat report heat odd.csv --out report.html");
    assert!(lab.python("browser.py", "demo report.html").ends_with("all works"));
    assert!(lab.path("report.html").metadata().unwrap().len() < 2 << 20);
}

#[test]
#[ignore = "needs Chromium"]
fn the_report_tells_two_incidents_keeps_bursts_and_lists_few_of_many_devices() {
    let lab = Lab::new();
    lab.unpack_the_incidents();
    // From 19:00 UTC on, there is a read at the device's start in each minute, and one at its end in every 24th.
    let minute = |number: u64| {
        let time = 1_774_724_400 + 60 * number;
        format!("{time},R,0,4096\n")
            + &format!("{time},R,4194304,4096\n").repeat(number.is_multiple_of(24).into())
    };
    lab.write(
        "bursts.csv",
        "time_s,op,offset,size\n".to_owned() + &String::from_iter((0..960).map(minute)),
    );
    let device =
        |number| format!("1774724400,disk{number},R,0,4096\n1774725000,disk{number},R,0,4096\n");
    lab.write(
        "crowd.csv",
        "time_s,device,op,offset,size\n".to_owned() + &String::from_iter((0..600).map(device)),
    );
    for (case, source) in [
        ("incidents", "heat"),
        ("bursts", "bursts.csv --timezone Europe/Berlin"),
        ("crowd", "crowd.csv"),
    ] {
        lab.run(&format!("blkheat report {source} --out {case}.html"));
        assert!(lab.python("browser.py", &format!("{case} {case}.html")).ends_with("all works"));
    }
}

#[test]
#[ignore = "needs Java and Spark"]
fn spark_ranks_a_fleet_as_the_command_line_does() {
    let lab = Lab::new();
    for (host, hot) in [("web-1", 3u64), ("db 2", 9), ("007", 1)] {
        let row = |second: u64, volume: u64| {
            format!(
                "{volume},W,{},4096,{}\n",
                (second * 7919 % if second % 10 < hot { 2 + volume } else { 700 }) << 22,
                second * 1_000_000
            )
        };
        lab.write(
            "trace.csv",
            (0..7200)
                .flat_map(|second| [row(second, 1), row(second, 2)])
                .collect::<String>(),
        );
        lab.run(&format!("blkheat import trace.csv --host '{host}' --out fleet"));
    }
    lab.unpack_the_incidents();
    lab.run("cp -a heat/. fleet");
    let python = provided("BLKHEAT_PYTHON");
    let job = in_repository("spark/fleet_rank.py");
    lab.run(&format!(
        "export PYSPARK_PYTHON={python} SPARK_LOCAL_IP=127.0.0.1 SPARK_LOCAL_HOSTNAME=127.0.0.1 SPARK_LOCAL_DIRS=$PWD/spark SPARK_SCALA_VERSION=2.13
         $(dirname {python})/spark-submit --master 'local-cluster[2,1,1024]' --conf spark.ui.enabled=false --conf spark.sql.shuffle.partitions=2 \
         {job} $PWD/fleet --blkheat $PWD/.bin/blkheat --json ranked.json --findings-json troubles.json"
    ));
    let stored = lab.sql("select count(*), sum(wait_ns) / 1e9 from 'fleet/findings/*/*/*.parquet' where severity = 'warning'");
    let worst = &lab.json("cat troubles.json")[0];
    assert!(
        worst["kind"] == "neighbour"
            && worst["worst_host"] == "db1"
            && worst["findings"] == stored[0][0],
        "{worst}"
    );
    assert!(
        (real(&worst["waited_seconds"]) - real(&stored[0][1])).abs() < 1e-6,
        "{worst} against {stored}"
    );
    let ranked = lab.json("cat ranked.json");
    let summaries = lab.devices("summary fleet");
    let backtests = lab.devices("backtest fleet");
    assert!(
        items(&ranked).len() == 7
            && items(&ranked).iter().find(|volume| volume["host"] != "db1").unwrap()["host"]
                == "db 2"
            && items(&ranked)
                .is_sorted_by(|left, right| real(&left["gain_iops"]) >= real(&right["gain_iops"]))
    );
    for volume in items(&ranked) {
        let [summary, backtest] = [&summaries, &backtests].map(|all| {
            all.iter()
                .find(|device| {
                    device["host"] == volume["host"] && device["device"] == volume["device"]
                })
                .unwrap()
        });
        assert_eq!(
            number(&volume["requests"]),
            number(&summary["reads"]) + number(&summary["writes"])
        );
        assert!(
            (real(&volume["skew"]) - real(&summary["skew"])).abs() < 1e-9
                && (real(&volume["fast_share"]) - real(&backtest["policies"][3]["fast_share"]))
                    .abs()
                    < 1e-9,
            "{volume}"
        );
    }
}
