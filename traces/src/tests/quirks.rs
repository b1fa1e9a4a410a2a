//! What each tool really prints beside plain requests.

use blkheat_model::epoch::Epoch;

use super::*;

/// Each device's name, and all its epochs as one.
fn devices(text: &str) -> Vec<(String, Epoch)> {
    let stored = load_bytes(text.as_bytes(), &Selection::default(), &TraceOptions::default())
        .unwrap()
        .stored;
    let sum = |series: &blkheat_model::series::Series| {
        let sum = series.epochs().reduce(|mut sum, epoch| {
            sum.absorb(epoch);
            sum
        });
        (series.device.name.clone(), sum.unwrap())
    };
    blkheat_model::series::select(stored, Selection::default())
        .unwrap()
        .iter()
        .map(sum)
        .collect()
}

/// The one device's name; its reads, writes, read bytes, written bytes and lost requests; and its tenants.
#[track_caller]
fn check(text: &str, name: &str, counts: [u64; 5], tenants: &[&str]) -> Epoch {
    let [(found, epoch)] = devices(text).try_into().unwrap();
    let totals = epoch.totals();
    assert_eq!(found, name);
    assert_eq!(
        [
            totals.read.requests,
            totals.write.requests,
            totals.read.bytes,
            totals.write.bytes,
            epoch.events.lost
        ],
        counts
    );
    assert_eq!(epoch.tenants.iter().map(|tenant| &*tenant.name).collect::<Vec<_>>(), tenants);
    assert!(
        tenants.is_empty()
            || epoch.tenants.iter().map(|tenant| tenant.requests()).sum::<u64>()
                == epoch.requests()
    );
    epoch
}

#[test]
fn biosnoop_rows_without_a_disk_are_commands() {
    let text = "\
TIME(s)     COMM           PID    DISK    T SECTOR     BYTES  LAT(ms)
0.000000    kworker/2:1    4711           R 18446744073709551615 0         0.52
0.910000    ledger         802    sdc     W 7340032    16384     0.40
0.920000    ?              0              R 0          8         3.10
0.930000    smartd         7      <unknown> R 0          512       3.10
1.300000    ledger         802    sdc     R 9437184    8192      0.90
";
    check(text, "sdc", [1, 1, 8192, 16_384, 0], &["ledger"]);
}

#[test]
fn biosnoop_with_every_column_with_cells_that_touch_and_with_dropped_samples() {
    let text = "\
TIME(s)     COMM           PID     DISK      T SECTOR     BYTES  P QUE(ms) LAT(ms)
0.100000                   9       sda       W 8          1048576S    0.01    2.00
0.200000    a R 1 2        10      sda       R 16         4096   R    0.01    1.00
Possibly lost 12 samples
^C
";
    check(text, "sda", [1, 1, 4096, 1 << 20, 12], &["a R 1 2", "pid 9"]);
    let text = "\
TIMESTAMP    COMM           PID     DISK    T    SECTOR     BYTES   LAT(ms)
23:59:59.500 db             9       sda     WS   8          10485761234.56
00:00:00.500 db             9       sda     FF   -1         0         6.000
";
    let epoch = check(text, "sda", [0, 1, 0, 1 << 20, 0], &["db"]);
    assert_eq!(
        (epoch.totals().write.latency_ns, epoch.observed),
        (1_234_560_000, Span::MINUTE.times(2))
    );
}

#[test]
fn iosnoop_with_and_without_times() {
    let text = "\
Tracing block I/O. Ctrl-C to end.
STARTs          ENDs            COMM         PID    TYPE DEV      BLOCK        BYTES     LATms
50210.100000    50210.102000    ledger       802    R    8,32     7340032      8192       2.00
50210.200000    50210.201000    jbd2/sdc1-8  311    WS   8,32     2099200      20480      1.00
50210.201100    50210.207100    jbd2/sdc1-8  311    FF   8,32     18446744073709551615 0          6.00
50211.000000    50211.003000    mail agent   950    RM   8,32     4096         4096       3.00

Ending tracing...
";
    let untimed: String =
        text.lines().skip(1).take(5).map(|line| format!("{}\n", &line[32..])).collect();
    for text in [text, &untimed] {
        let epoch = check(
            text,
            "8:32",
            [2, 1, 12_288, 20_480, 0],
            &["jbd2/sdc1-8", "ledger", "mail agent"],
        );
        assert_eq!((epoch.events.flushes, epoch.health.flushes().total_ns), (1, 6_000_000));
    }
}

#[test]
fn the_latency_format_of_ftrace() {
    let text =
        "  ledger-802     1d..2 2000100us : block_rq_issue: 8,32 W 4096 () 7340032 + 8 [ledger]
CPU:1 [LOST 40 EVENTS]
  <idle>-0       1d.h2 2000900us : block_rq_complete: 8,32 W () 7340032 + 8 [0]
";
    let epoch = check(text, "8:32", [0, 1, 0, 4096, 0], &["ledger"]);
    assert_eq!((epoch.totals().write.latency_ns, epoch.processes[0].pid), (800_000, 802));
}

#[test]
fn fiu_and_the_latency_log_of_fio() {
    let fiu = "41000000001000 802 ledger 7340032 8 W 8 32 0011\n41000000951000 950 mailer 9437184 16 R 8 32 ffee\n";
    check(fiu, "8:32", [1, 1, 8192, 4096, 0], &["ledger", "mailer"]);
    let log = "3, 250000, 0, 4096, 1048576, 0\n9, 410000, 1, 8192, 73400320, 0\n10, 5, 2, 4096, 0, 0\n1012, 260000, 0, 4096, 2097152, 0\n";
    let epoch = check(log, "disk", [2, 1, 8192, 8192, 0], &[]);
    assert_eq!((epoch.totals().read.latency_ns, epoch.events.discards), (510_000, 1));
}

#[test]
fn blkparse_credits_who_queued_and_its_summaries_are_not_lost() {
    let text = "\
8,0 0 1 0.000000000 12 Q R 8 + 8 [Web Content]
8,0 0 2 0.000001000 90 D R 8 + 8 (    1000) [kworker/0:1H]
8,0 0 3 0.000002000 0 C R 8 + 8 (    1000) [0]
8,0 0 4 0.000003000 0 C W 80 + 8 [0]
8,0 0 5 0.000004000 0 C W oops + 8 [0]
7z (12)
 Reads Queued:           1,        4KiB	 Writes Queued:           0,        0KiB
 Allocation wait:        0        	 Allocation wait:         0
12 (13)
Throughput (R/W): 0KiB/s / 0KiB/s";
    check(text, "8:0", [1, 1, 4096, 4096, 1], &["(unknown)", "Web Content"]);
}

#[test]
fn json_in_every_layout_of_pandas_and_with_a_broken_line() {
    let [first, second] = [
        r#"{"time_s": 1, "op": "R", "lba": 8, "bytes": 512}"#,
        r#"{"op": "W", "time_s": 2.5, "bytes": 1024, "lba": 16}"#,
    ];
    for (text, lost) in [
        (format!("{first}\n{{\"time_s\": 2, \"op\n\n{second}\nAll done.\n"), 1),
        (format!("[\n{first},\n{second}\n]"), 0),
        (format!("{first},\n{second}\n").replace('}', r#", "latency_ms": NaN}"#), 0),
(format!("{first}{second}").replace(',', ",\n"), 0),
        (format!(r#"{{"tool": "x", "requests": [{first}, {second}]}}"#), 0),
        (format!(r#"{{"0": {first}, "1": {second}}}"#), 0),
        (r#"{"time_s": {"0": 1, "1": 2}, "op": {"0": "R", "1": "W"}, "lba": {"0": 8, "1": 16}, "bytes": {"0": 512, "1": 1024}}"#.into(), 0),
        (r#"{"columns": ["time_s", "op", "lba", "bytes"], "index": [0, 1], "data": [[1, "R", 8, 512], [2, "W", 16, 1024]]}"#.into(), 0),
    ] {
        check(&text, "disk", [1, 1, 512, 1024, lost], &[]);
    }
}
