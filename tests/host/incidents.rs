//! The flight recorder, with the service's own settings and real programs in trouble.

use std::io::Write;
use std::net::TcpListener;
use std::os::unix::net::UnixStream;

use serde_json::Value;

use crate::staging::{Clock, Stage};
use crate::support::programs::Sqlite;
use crate::support::terminal::Terminal;
use crate::support::{Background, Lab, in_repository, items, provided, sleep, wait_for};
use crate::waits::{QUICK, SLOW, disk_of};

fn as_the_service(lab: &Lab, more: &str) -> Background {
    let options = in_repository("packaging/default");
    let mut recorder =
        lab.start(&format!(". {options}; exec blkheat record --out heat $BLKHEAT_OPTIONS {more}"));
    recorder.wait_for("tracing");
    recorder
}

fn now() -> f64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn seconds_of(time: &Value) -> f64 {
    time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() as f64
}

fn troubles(lab: &Lab, arguments: &str) -> Vec<Value> {
    let mut all = items(&lab.json(&format!("blkheat why {arguments} --json"))["findings"]).to_vec();
    all.retain(|finding| finding["severity"] != "note");
    all
}

fn backup(lab: &Lab, program: &str) -> Background {
    lab.start(&format!("while dd if=data/files iflag=nocache count=0 status=none; do setpriv --pdeathsig KILL {program} > >(wc -c); done"))
}

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

/// `BLKHEAT_TROUBLE_SECONDS` makes the second trouble longer than the alert needs.
#[test]
#[ignore = "needs root, PostgreSQL and Prometheus"]
fn a_short_and_a_long_backup_are_remembered_through_a_lull_and_a_kill_and_fire_the_alert() {
    let stage = SLOW.make();
    let Stage { lab, device, .. } = &stage;
    stage.run("fill data/files 24; read_ahead_kb 2048; start_postgresql");
    // It ends with its server.
    let pgbench = Clock::of(lab.start(". ./tools.sh; transactions -N -c 2"));
    let [metrics, server] = [free_address(), free_address()];
    let options = format!("{device} --metrics {metrics} --on-finding 'tee -a events'");
    let recorder = as_the_service(lab, &options);
    let rules = in_repository("packaging/monitoring/alerts.yml");
    lab.write("scrape.yml", format!("global: {{scrape_interval: 2s, evaluation_interval: 2s}}\nrule_files: ['{rules}']\nscrape_configs: [{{job_name: blkheat, static_configs: [{{targets: ['{metrics}']}}]}}]"));
    let _prometheus = lab.start(&format!("exec {}/prometheus --config.file=scrape.yml --storage.tsdb.path=series --web.listen-address={server}", provided("BLKHEAT_PROMETHEUS")));
    sleep(8.0);
    let calm = pgbench.readings().into_iter().fold(0.0, f64::max);
    let suffers = || pgbench.readings().iter().rev().take(3).any(|&time| time > 3.0 * calm);

    let short_from = now();
    let short = backup(lab, "cat data/files");
    sleep(5.0);
    assert!(suffers(), "{:?}", pgbench.readings());
    drop(short);
    sleep(10.0);
    let long_from = now();
    let mut long = backup(lab, "tar --create data/files");
    sleep(20.0);
    assert!(suffers(), "{:?}", pgbench.readings());
    let live = troubles(lab, "").remove(0);
    assert!(live["process"] == "tar" && live["end"].is_null(), "{live}");
    drop(long);
    sleep(25.0);
    long = backup(lab, "tar --create data/files");

    let alert = wait_for("the alert to fire", || {
        let answer =
            lab.json(&format!("curl --silent --noproxy '*' http://{server}/api/v1/alerts"));
        items(&answer["data"]["alerts"])
            .iter()
            .find(|alert| alert["state"] == "firing")
            .cloned()
    });
    let said = alert["annotations"].to_string();
    println!("{said}");
    assert!(
        alert["labels"]["alertname"] == "DiskIsSlow" && alert["labels"]["kind"] == live["kind"],
        "{alert}"
    );
    assert!(
        said.contains("by tar") && said.contains("postgres") && !said.contains("kill"),
        "{said}"
    );
    assert!(!said.contains("data/files"), "{said}");

    let id = live["id"].as_str().unwrap();
    assert_eq!(
        recorder.said().matches(&format!("finding {id} opened")).count(),
        1,
        "{}",
        recorder.said()
    );
    assert!(recorder.said().contains(" ended: WARNING: neighbour"), "{}", recorder.said());
    drop(recorder);
    assert_eq!(troubles(lab, "heat")[0]["id"], id);
    let recorder = as_the_service(lab, &options);
    let length =
        std::env::var("BLKHEAT_TROUBLE_SECONDS").map_or(0.0, |seconds| seconds.parse().unwrap());
    sleep((long_from + length - now()).max(8.0));
    drop(long);
    let long_until = now();
    sleep(6.0);
    let log = recorder.stop();
    assert!(!log.contains("opened: WARNING: neighbour"), "{log}");

    let story = lab.run("blkheat why heat");
    println!("{story}");
    let stored = troubles(lab, "heat");
    assert_eq!(stored.len(), 2, "{story}");
    for (finding, process, from) in
        [(&stored[0], "tar", long_from), (&stored[1], "cat", short_from)]
    {
        let error = seconds_of(&finding["start"]) - from;
        println!("the start of {process} is off by {error:.1} s");
        assert!(finding["process"] == process && error.abs() <= 2.0, "{finding} began at {from}");
        assert_eq!(finding["victims"][0]["process"], "postgres");
    }
    assert!(
        stored[0]["id"] == id && (seconds_of(&stored[0]["end"]) - long_until).abs() <= 3.0,
        "{story}"
    );
    let rows = lab.sql("select id, wait_ns > 0 from 'heat/findings/*/*/*.parquet' where severity = 'warning' order by time desc");
    assert_eq!(rows, serde_json::json!([[id, true], [stored[1]["id"], true]]));
    let sum = lab.sql("select sum(reads) from 'heat/cells/*/*/*.parquet'");
    assert_eq!(sum[0][0], lab.device("summary heat")["reads"]);
    let events = lab.run(&format!("grep {} events", stored[1]["id"]));
    let events: Vec<Value> =
        events.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        events[0]["event"] == "opened" && events[events.len() - 1]["end"] == stored[1]["end"],
        "{events:?}"
    );
}

#[test]
#[ignore = "needs root and SQLite"]
fn a_running_recorder_answers_its_own_group_whatever_other_clients_and_its_hook_do() {
    let (lab, device) = disk_of(QUICK);
    let sqlite = Sqlite::start(&lab);
    lab.run("install -d -m 2750 -g postgres heat; cp .bin/blkheat copy");
    let mut recorder = as_the_service(&lab, &format!("{device} --on-finding 'sleep 600'"));
    let socket = lab.path(lab.run("echo .run/*.socket"));
    let hang = |number| {
        let mut client = UnixStream::connect(&socket).unwrap();
        if number % 2 == 0 {
            drop(client.write_all(b"600\n"));
        }
        client
    };
    sleep(3.0);
    lab.finally("fsfreeze --unfreeze data");
    lab.run("fsfreeze --freeze data");
    sqlite.expect_hung();
    sleep(5.0);
    let check = lab.attempt("blkheat why --check");
    lab.run("fsfreeze --unfreeze data");
    let said = String::from_utf8_lossy(&check.stdout);
    assert!(
        check.status.code() == Some(2) && said.starts_with("CRITICAL: blocked"),
        "{check:?}"
    );

    let _hanging: Vec<_> = (0..100).map(hang).collect();
    let as_user = |user: &str| {
        format!("setpriv --reuid {user} --regid $(id -g {user}) --clear-groups ./copy")
    };
    for (command, expected) in
        [("why", "is frozen"), ("waits", "sqlite3"), ("files", "data/rows.db")]
    {
        let (answer, notes) = lab.both(&format!("{} {command}", as_user("postgres")));
        assert!(
            answer.contains(expected) && notes.contains("asked the recorder"),
            "{notes}\n{answer}"
        );
    }
    lab.refused(
        &format!("{} why", as_user("nobody")),
        1,
        "only root and the group of its archive may ask",
    );
    assert!(lab.run("blkheat why --since 1m").contains("is frozen"));
    assert!(
        !lab.run("blkheat why --no-paths --json")
            .contains(lab.path("").to_str().unwrap())
    );

    // The trouble is over, so only the recorder can have told the screen of it.
    let mut screen = Terminal::open(&lab, &format!("blkheat {device}"), (140, 40));
    screen.wait_for("data/rows.db");
    screen.press("w").wait_for("is frozen");
    screen.press("q");
    screen.expect_clean_exit();

    recorder.wait_for("it was killed after 10 seconds");
    recorder.signal("STOP");
    let (_, notes) = lab.both("blkheat waits");
    assert!(notes.contains("does not answer") && notes.contains("tracing"), "{notes}");
    recorder.signal("CONT");
    recorder.stop();
    assert!(!socket.exists());
}
