//! Mistakes, exit statuses and pipes.

use crate::support::Lab;
use crate::trace;

#[test]
fn a_mistake_names_its_cure() {
    let lab = Lab::new();
    lab.run(&format!("blkheat import {} --out stored", trace(&lab)));
    for (arguments, status, cure) in [
        ("sumary trace.csv", 2, "'summary'"),
        ("summary", 2, "SOURCE"),
        ("summary trace.csv --extent 1000", 2, "multiple of 4 KiB"),
        ("summary trace.csv --epoch 5", 2, "with its unit"),
        ("summary trace.csv --since lately", 2, "--since"),
        ("summary trace.csv --columns time,op", 2, "time:ns"),
        ("summary trace.csv --since 2030-01-01", 1, "the data runs from 2023"),
        ("summary trace.csv --device 9", 1, "there are: 1 on trace, 2 on trace"),
        ("summary trace.csv --capacity 1G", 1, "--capacity"),
        ("summary absent.csv", 1, "cannot open absent.csv"),
        ("trace.csv", 1, "blkheat view trace.csv"),
        ("stored", 1, "blkheat view stored"),
        ("summary stored/cells", 1, "part of an archive; name stored,"),
        ("--json summary trace.csv", 2, "flags go after the command"),
        ("no-such-disk", 1, "there is no device no-such-disk"),
        ("record --out heat --epoch 500ms", 2, "whole number of seconds"),
        ("record --out trace.csv/heat", 1, "is not a folder"),
        ("view trace.csv --follow", 2, "archive"),
        ("backtest trace.csv --copy-rate 0", 2, "--copy-rate"),
        ("backtest trace.csv --fast-capacity 1M", 1, "--fast-capacity"),
        ("place trace.csv --tier ssd:1M:100", 1, "--tier"),
        ("place trace.csv --tier ssd:1T:0", 2, "--tier"),
        ("balance trace.csv --device 1", 1, "--disk"),
        ("advise trace.csv --device 1 --fast sdb", 1, "--fast-capacity"),
        ("migrate trace.csv", 1, "not a plan"),
        ("report trace.csv --out absent/report.html", 1, "does its folder exist"),
    ] {
        lab.refused(&format!("blkheat {arguments}"), status, cure);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let lab = Lab::new();
    for arguments in [
        &format!("export {}", trace(&lab)),
        "export trace.csv --to parquet",
        "similar trace.csv --json --keep-idle --extent 64M",
        "demo",
    ] {
        assert_eq!(
            lab.both(&format!("blkheat {arguments} | head -c 10 > /dev/null")).1,
            "",
            "{arguments}"
        );
    }
}

#[test]
fn without_a_terminal_it_prints_a_line_a_second() {
    let lines = Lab::new().run("blkheat demo --duration 2s");
    assert!(
        (2..=3).contains(&lines.lines().count())
            && lines.contains("demo:data")
            && !lines.contains('\x1b'),
        "{lines}"
    );
}

#[test]
fn no_flag_is_ignored_in_silence() {
    let lab = Lab::new();
    lab.run(&format!("blkheat import {} --out heat", crate::trace(&lab)));
    for (arguments, flag) in [
        ("summary heat --capacity 1T", "--capacity"),
        ("tenants heat --json --top 1", "--top"),
        ("export heat --table epochs --threshold 5", "--threshold"),
        ("export heat --table areas --threshold 5 --copy-rate 1M", "--copy-rate"),
        ("view heat --window 5", "--window"),
        ("balance --simulate --tolerance 0.5", "--tolerance"),
    ] {
        let said = lab.both(&format!("blkheat {arguments}")).1;
        assert!(
            said.starts_with(&format!("warning: {flag} has no effect"))
                && said.lines().count() == 1,
            "{said}"
        );
    }
    // Whether or not this host has the service's archive, the past is not answered by watching.
    for command in ["why", "files"] {
        let said = lab.attempt(&format!("blkheat {command} --since 1h")).stderr;
        let said = String::from_utf8_lossy(&said);
        assert!(said.contains("/var/lib/blkheat-archive") && !said.contains("tracing"), "{said}");
    }
}

#[test]
fn limits_that_leave_no_room_are_refused_before_anything_is_touched() {
    let lab = Lab::new();
    lab.run(&format!("blkheat import {} --host $(uname -n) --out heat", crate::trace(&lab)));
    let files = lab.run("find heat");
    lab.refused("blkheat record --out heat --max-size 10", 2, "cannot hold a recording");
    lab.refused("blkheat record --out heat --retain 5s", 2, "less than one epoch");
    assert_eq!(lab.run("find heat"), files);
}

#[test]
fn names_stay_whole_and_harmless() {
    let lab = Lab::new();
    lab.write(
        "odd",
        [
            &b"1.0 caf\xe9 9 sda R 8 4096 1.0\n"[..],
            "2.0 a\u{9b}\u{202e}b 9 sda R 8 4096 1.0\n".as_bytes(),
        ]
        .concat(),
    );
    lab.run("blkheat import odd --out heat");
    let tenants = lab.device("tenants heat")["tenants"].clone();
    assert_eq!([&tenants[0]["name"], &tenants[1]["name"]], ["a\u{9b}\u{202e}b", "caf\\xe9"]);
    for arguments in ["tenants heat --json", "export heat --table tenants --to json"] {
        assert!(lab.run(&format!("blkheat {arguments}")).is_ascii(), "{arguments}");
    }
    assert_eq!(lab.json("blkheat export heat --table devices --to json")[0]["device"], "sda");
}
