//! Small files in the shapes that people have. Most hold the same ten requests.

use crate::support::counts::{Counts, of_json};
use crate::support::{Lab, in_repository, number};

const TEN: Counts = [6, 4, 184_320, 94_208];

fn path(name: &str) -> String {
    in_repository(&format!("tests/fixtures/traces/{name}"))
}

#[test]
fn each_shape_gives_the_right_requests_and_times() {
    let lab = Lab::new();
    for (name, counts, is_timed) in [
        ("vscsistats-text.csv", TEN, false),
        ("blkparse-csv-action-issues.csv", TEN, false),
        ("blkparse-csv-action-all.csv", [3, 3, 167_936, 28_672], true),
        ("blkparse-csv-event-column.csv", [3, 3, 167_936, 28_672], true),
        ("thousands-points-latency.csv", TEN, true),
        ("opencas-iotrace.csv", TEN, true),
        ("opencas-iotrace.jsonl", TEN, true),
        ("ftrace-blk-tracer.txt", [4, 4, 172_032, 94_208], true),
        ("ftrace-blk-classic.txt", [4, 4, 172_032, 94_208], true),
        ("perf-trace.txt", TEN, true),
        ("biosnoop-no-header.txt", TEN, true),
        ("biosnoop-wall-clock.txt", TEN, true),
        ("dtrace-iosnoop.txt", TEN, true),
        ("wpa-disk-usage.csv", TEN, true),
    ] {
        let arguments = format!("summary {} --epoch 1s --strict", path(name));
        let summary = lab.device(&arguments);
        assert_eq!(of_json(&summary), counts, "{name}");
        if counts == TEN {
            assert_eq!(summary["epochs"], 12, "{name}");
        }
        let slowest_read = summary["device_time"]["read"]["max_ns"].as_u64();
        assert_eq!(slowest_read.map(|time| time / 500_000), is_timed.then_some(9), "{name}");
        let said = lab.both(&format!("blkheat {arguments}")).1;
        assert!(!said.contains("warning"), "{name}: {said}");
    }
    let dated = lab.device(&format!("summary {}", path("biosnoop-wall-clock.txt")));
    assert_eq!(dated["start"], "2025-02-11T14:20:00Z");
    let with_error = lab.device(&format!("summary {}", path("error-cell-first-column.csv")));
    assert_eq!(
        (of_json(&with_error), number(&with_error["lost"])),
        ([5, 4, 180_224, 94_208], 1)
    );
}

#[test]
fn a_doubt_is_never_silent() {
    let lab = Lab::new();
    lab.write("events.csv", "time_s,op,lba,sectors\n1,D,8,8\n2,D,16,8\n");
    lab.write("mixed.csv", "time_s;op;offset_bytes;size_bytes\n1.5;R;41.943.040;4096\n");
    for (source, doubt) in [
        (path("blkparse-f-spc-shape.csv"), "no multiple of 512"),
        (path("blkparse-f-bytes.txt"), "look like bytes"),
        ("events.csv".into(), "no reads or writes"),
        ("mixed.csv".into(), "the point or the comma"),
    ] {
        let said = lab.both(&format!("blkheat summary {source}")).1;
        assert!(said.contains(doubt), "{source}: {said}");
    }
    lab.write("named.csv", "Nummer,Dauer,Anzahl,Art,Stelle\n1,4096,512,R,5\n2,4096,512,W,9\n");
    lab.refused("blkheat summary named.csv", 1, "the shape of --format spc");
    assert_eq!(lab.devices("summary named.csv --format spc").len(), 2);
}

#[test]
fn stages_count_once_whatever_their_column_is_called() {
    let lab = Lab::new();
    let file = path("blkparse-csv-event-column.csv");
    lab.run(&format!("sed 1s/event/Schritt/ {file} > renamed; sed 1d {file} > bare"));
    for source in [
        "renamed",
        "bare --columns time:s,stage,op,offset:sectors,size:sectors",
        "bare --columns time:s,-,op,offset:sectors,size:sectors",
    ] {
        assert_eq!(
            of_json(&lab.device(&format!("summary {source}"))),
            [3, 3, 167_936, 28_672],
            "{source}"
        );
    }
    lab.write("drives", "time_s,letter,op,lba,sectors\n1,D,R,8,8\n2,C,R,16,8\n3,C,W,24,8\n");
    assert_eq!(of_json(&lab.device("summary drives")), [2, 1, 8192, 4096]);
}

#[test]
fn an_empty_write_is_one_flush_in_every_format() {
    let lab = Lab::new();
    let events = |lines: &[&str]| -> String {
        lines.iter().map(|line| format!("8,0 0 1 1.0 9 {line} [0]\n")).collect()
    };
    for text in [
        "time_s,op,lba,sectors\n1,W,8,8\n2,W,0,0\n".to_owned(),
        "1,W,4096,4096,1600000000000000\n1,W,0,0,1600000000000001\n".to_owned(),
        "1000 9 db 8 8 W 8 0\n2000 9 db 0 0 W 8 0\n".to_owned(),
        "fio version 3 iolog\n1 /dev/a write 4096 4096\n2 /dev/a write 0 0\n".to_owned(),
        "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n1.0 db 9 sda W 8 4096 1.0\n2.0 db 9 sda W 0 0 1.0\n".to_owned(),
        events(&["D W 8 + 8", "C W 8 + 8", "D FWS", "C WS 0"]),
        events(&["D W 8 + 8", "C W 8 + 8", "Q FWS", "D FN", "C FN 0", "C WS 0"]),
        events(&["Q W 8 + 8", "Q FWS"]),
    ] {
        lab.write("trace", &text);
        lab.run("rm -rf heat; blkheat import trace --out heat");
        for source in ["trace", "heat"] {
            let summary = lab.device(&format!("summary {source}"));
            assert_eq!((of_json(&summary), summary["flushes"].as_u64()), ([0, 1, 0, 4096], Some(1)), "{text}");
        }
    }
}

#[test]
fn odd_spellings_and_late_starts_give_the_right_totals() {
    let lab = Lab::new();
    for (name, counts, lost) in [
        ("discards-before-first-write.blkparse.txt", [0, 2, 0, 16_384], 0),
        ("discards-before-first-write.ftrace.txt", [0, 2, 0, 16_384], 0),
        ("op-na.csv", [3, 2, 12_288, 8192], 1),
        ("op-dr-dw.csv", [2, 2, 8192, 8192], 2),
        ("ftrace-block-events-late.txt.gz", [4, 2, 32_768, 16_384], 0),
        ("systrace-long-viewer.html.gz", [4, 2, 32_768, 16_384], 0),
        ("uptime-near-45000.csv", [6, 4, 1_597_440, 16_384], 0),
        ("op-write-pipe-sync.csv", [4, 4, 16_384, 16_384], 0),
        ("fio-iolog-no-first-line.txt --format fio", [3, 2, 24_576, 16_384], 0),
        ("jsonl-comment-first.jsonl", [3, 3, 12_288, 12_288], 0),
    ] {
        let summary = lab.device(&format!("summary {}", path(name)));
        assert_eq!((of_json(&summary), number(&summary["lost"])), (counts, lost), "{name}");
        let is_accepted = lab
            .attempt(&format!("blkheat summary {} --strict", path(name)))
            .status
            .success();
        assert_eq!(is_accepted, lost == 0, "{name}");
    }
    assert_eq!(lab.device(&format!("summary {}", path("uptime-near-45000.csv")))["epochs"], 10);
    for (name, cause) in [
        ("rw-flag-header.csv", "size:sectors"),
        ("biosnoop-all-diskless.txt", "no row names a disk"),
    ] {
        lab.refused(&format!("blkheat summary {}", path(name)), 1, cause);
    }
}

#[test]
fn discards_and_flushes_count_once_wherever_the_first_write_is() {
    let lab = Lab::new();
    let events = |source: &str| {
        let summary = lab.device(&format!("summary {source}"));
        ["discards", "discard_bytes", "flushes"].map(|key| number(&summary[key]))
    };
    for format in ["blkparse", "ftrace"] {
        let source = path(&format!("discards-before-first-write.{format}.txt"));
        assert_eq!(events(&source), [5, 5 << 20, 1], "{format}");
    }
    let only = path("discards-only.blkparse.txt");
    assert_eq!(events(&only), [4, 4 << 20, 0]);
    let (table, said) = lab.both(&format!("blkheat export {only} --table health --to json"));
    assert!(
        table.contains("\"discard_ns\":8000000") && !said.contains("no completions"),
        "{table}{said}"
    );

    // The writes of this trace have no completions, so its issues count.
    let lines = ["D D 8 + 8", "C D 8 + 8", "D W 64 + 8", "D D 16 + 8", "C D 16 + 8"];
    lab.write("issues", lines.map(|line| format!("8,0 0 1 1.0 9 {line} [0]\n")).concat());
    assert_eq!(
        (events("issues"), of_json(&lab.device("summary issues"))),
        ([2, 8192, 0], [0, 1, 0, 4096])
    );
}

#[test]
fn the_path_that_names_a_device_in_a_fio_log_is_hidden_too() {
    let lab = Lab::new();
    for path in ["/srv/secret/payroll.db", "payroll.db"] {
        lab.write(
            "log",
            format!("fio version 3 iolog\n0 {path} add\n1 {path} open\n2 {path} read 0 4096\n"),
        );
        let handed_over = |flag: &str| {
            lab.run(&format!("rm -f sent; blkheat export log --to archive {flag} --out sent"));
            let printed = lab.run(&format!("blkheat export log --table cells {flag}; blkheat report log {flag} --out -; blkheat why log {flag} --json"));
            printed + &lab.unpacked("sent")
        };
        assert!(
            handed_over("").contains("payroll") && !handed_over("--no-paths").contains("payroll"),
            "{path}"
        );
    }
}
