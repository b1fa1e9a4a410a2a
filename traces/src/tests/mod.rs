//! Made-up requests are written in each format, and must come back as a plain tally of them says.

mod containers;
mod long;
mod quirks;

use std::collections::BTreeMap;

use blkheat_model::series::{Detail, Merge, select};
use proptest::prelude::*;

use super::*;

#[derive(Clone, Copy, Debug)]
struct Made {
    micros: u64,
    sector: u64,
    sectors: u64,
    write: bool,
}

const UNIX_US: u64 = 1_600_000_020_000_000;

fn made() -> impl Strategy<Value = Vec<Made>> {
    let one = (0..600_000_000u64, 0..1u64 << 25, 1..600u64, any::<bool>());
    prop::collection::vec(
        one.prop_map(|(micros, sector, sectors, write)| Made { micros, sector, sectors, write }),
        1..60,
    )
}

/// Requests and bytes, by minute of the hour, extent and direction.
type Tally = BTreeMap<(i64, u64, bool), (u64, u64)>;

fn expected(requests: &[Made], origin_us: u64) -> Tally {
    let mut tally = Tally::new();
    for request in requests {
        let cell = tally
            .entry((
                ((origin_us + request.micros) / 60_000_000) as i64,
                request.sector / 8192,
                request.write,
            ))
            .or_default();
        *cell = (cell.0 + 1, cell.1 + request.sectors * 512);
    }
    tally
}

fn found(bytes: &[u8], options: &TraceOptions) -> Result<(Tally, u64)> {
    let parts: Vec<_> = load_bytes(bytes, &Selection::default(), options)?
        .stored
        .into_iter()
        .map(|stored| stored.part)
        .collect();
    let mut tally = Tally::new();
    let mut lost = 0;
    for epoch in Merge::new(&parts, Time::MIN..Time::MAX, Detail::EVERYTHING) {
        lost += epoch.events.lost;
        for (cell, write) in epoch.cells.iter().flat_map(|cell| [(cell, false), (cell, true)]) {
            let flow = if write {
                cell.flows.write
            } else {
                cell.flows.read
            };
            if flow.requests > 0 {
                let sum = tally.entry((epoch.number().0, cell.extent.0, write)).or_default();
                *sum = (sum.0 + flow.requests, sum.1 + flow.bytes);
            }
        }
    }
    Ok((tally, lost))
}

/// Each text format's heading, whether its times are dates, and its row.
type Writer = (&'static str, bool, fn(Made) -> String);

fn seconds(micros: u64) -> String {
    format!("{}.{:06}", micros / 1_000_000, micros % 1_000_000)
}

fn letter(made: Made) -> &'static str {
    if made.write { "W" } else { "R" }
}

fn word(made: Made) -> &'static str {
    if made.write { "Write" } else { "Read" }
}

#[rustfmt::skip]
const DELIMITED: [Writer; 6] = [
    ("", true, |m| format!("{},hm,0,{},{},{},2896", (UNIX_US + m.micros) * 10 + 116_444_736_000_000_000, word(m), m.sector * 512, m.sectors * 512)),
    ("Timestamp,Response,IOType,LUN,Offset,Size\n", true, |m| format!("{}000,0.000806,{},3,{},{}", seconds(UNIX_US + m.micros), letter(m), m.sector * 512, m.sectors * 512)),
    ("", true, |m| format!("7,{},{},{},{}", letter(m), m.sector * 512, m.sectors * 512, UNIX_US + m.micros)),
    ("", true, |m| format!("{},{},{},{},1283", (UNIX_US + m.micros) / 1_000_000, m.sector, m.sectors, u8::from(m.write))),
    ("", false, |m| format!("1,{},{},{},{}", m.sector, m.sectors * 512, letter(m).to_lowercase(), seconds(m.micros))),
    ("version,time,op,size,lbn\n", false, |m| format!("1,{},{},{},{}", m.micros / 1_000_000, if m.write { "2a" } else { "28" }, m.sectors * 512, m.sector)),
];

#[rustfmt::skip]
const OTHERS: [Writer; 13] = [
    ("", false, |m| format!("  a b-12   1d.h2 {}us+: block_rq_complete: 8,0 {} () {} + {} [0]", m.micros, letter(m), m.sector, m.sectors)),
    ("ENDs COMM PID TYPE DEV BLOCK BYTES LATms\n", false, |m| format!("{} a W 1 12 {}S 8,0 {} {} 0.25", seconds(m.micros), letter(m), m.sector, m.sectors * 512)),
    ("", false, |m| format!("{}000 12 a b {} {} {} 8 0 0f", m.micros, m.sector, m.sectors, letter(m))),
    ("", false, |m| format!("{}, 900, {}, {}, {}, 0x4004", m.micros / 1000, u8::from(m.write), m.sectors * 512, m.sector * 512)),
    ("", false, |m| format!(r#"{{"time_us": {}, "note": "a\"b,\n", "io": {{"op": "{}", "lba": {}, "sectors": {}}}}}"#, m.micros, word(m), m.sector, m.sectors)),
    ("[\"time_us\", \"op\", \"lba\", \"sectors\"]\n", false, |m| format!(r#"[{}, "{}", {}, {}]"#, m.micros, word(m), m.sector, m.sectors)),
    ("time_us op job lba sectors cpu\n0 flush db 0 0 1\n", false, |m| format!("{} {} {:<9} {} {} 1", m.micros, letter(m), ["db", "", "worker 7"][m.sectors as usize % 3], m.sector, m.sectors)),
    ("Size (bytes),LBA,note,Op,time_ms\n", false, |m| format!("{},{},\"a, b\",{},{}", m.sectors * 512, m.sector, word(m), m.micros / 1000)),
    ("", false, |m| format!("  8,16   3   7  {}000  3557  C  {}S {} + {} [0]", seconds(m.micros), letter(m), m.sector, m.sectors)),
    ("# tracer: nop\n", false, |m| format!(" a b-12 [001] ..s1. {}: block_rq_complete: 8,0 {} () {} + {} be,0,4 [0]", seconds(m.micros), letter(m), m.sector, m.sectors)),
    ("", false, |m| format!("fio 12 [001] {}: block:block_rq_issue: 8,0 {} 4096 () {} + {} [fio]", seconds(m.micros), letter(m), m.sector, m.sectors)),
    ("fio version 3 iolog\n0 /dev/a b add\n", false, |m| format!("{} /dev/a b {} {} {}", m.micros, word(m).to_lowercase(), m.sector * 512, m.sectors * 512)),
    ("TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n", false, |m| format!("{} Web Content 12 sda {} {} {} 0.25", seconds(m.micros), letter(m), m.sector, m.sectors * 512)),
];

fn write(&(heading, dated, row): &Writer, requests: &[Made]) -> (String, Tally) {
    let rows: String = requests.iter().map(|&request| row(request) + "\n").collect();
    (heading.to_owned() + &rows, expected(requests, if dated { UNIX_US } else { 0 }))
}

fn binary(requests: &[Made], big_endian: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (request, (action, early_ns)) in requests
        .iter()
        .flat_map(|request| [(7, 500), (8, 0)].map(|event| (request, event)))
    {
        let code = action | 1 << (16 + u64::from(request.write));
        let time = (request.micros * 1000).saturating_sub(early_ns);
        let fields = [
            (0x6561_7407, 4),
            (0, 4),
            (time, 8),
            (request.sector, 8),
            (request.sectors * 512, 4),
            (code, 4),
            (0, 4),
            (8 << 20, 4),
            (0, 6),
            (3, 2),
            (0, 3),
        ];
        for (value, width) in fields {
            bytes.extend(if big_endian {
                u64::to_be_bytes(value)[8 - width..].to_vec()
            } else {
                value.to_le_bytes()[..width].to_vec()
            });
        }
    }
    bytes
}

fn vscsi(requests: &[Made], version: u64) -> Vec<u8> {
    let record = |request: &Made| {
        let command = [(if request.write { 0x2a } else { 0x88 }, 2), (version << 8, 2)];
        // This serial number starts like a gzip file.
        let counts = [(0x8b1f, 4), (request.sectors * 512, 4), (1, 4)];
        let place = [(request.sector, 8), (request.micros, 8)];
        let fields = if version == 1 {
            [&counts[..], &command, &place].concat()
        } else {
            [&command[..], &counts, &place, &[(250, 8)]].concat()
        };
        fields
            .into_iter()
            .flat_map(|(value, width)| value.to_le_bytes().into_iter().take(width))
    };
    requests.iter().flat_map(record).collect()
}

fn as_people_save(text: &str, heading: &str, way: usize) -> Vec<u8> {
    let each_line = |change: &dyn Fn(&str) -> String| {
        text.lines().map(|line| change(line) + "\n").collect::<String>().into_bytes()
    };
    match way {
        0 => format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        1 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        2 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        3 => text.replace(',', ";").replace('.', ",").into_bytes(),
        4 => text.replace(',', "\t").to_uppercase().into_bytes(),
        5 => each_line(&|line| format!("\"{}\"", line.replace(',', "\", \""))),
        6 => format!("Trace of 3 March, 2020,,\n\n{text},,,\n\n{heading}").into_bytes(),
        7 if !heading.is_empty() => {
            each_line(&|line| line.split(',').rev().collect::<Vec<_>>().join(","))
        }
        8 => text.trim_end().replace('\n', "\r").into_bytes(),
        _ => zstd::encode_all(text.as_bytes(), 1).unwrap(),
    }
}

proptest! {
    #![proptest_config(blkheat_model::testing::seeded(24))]

    #[test]
    fn every_format_is_detected_and_read_exactly(requests in made()) {
        for writer in DELIMITED.iter().chain(&OTHERS) {
            let (text, tally) = write(writer, &requests);
            prop_assert_eq!(found(text.as_bytes(), &TraceOptions::default()).unwrap(), (tally, 0), "{}", text);
        }
        for version in [1, 2] {
            prop_assert_eq!(found(&vscsi(&requests, version), &TraceOptions::default()).unwrap(), (expected(&requests, 0), 0));
        }
        for big_endian in [false, true] {
            prop_assert_eq!(found(&binary(&requests, big_endian), &TraceOptions::default()).unwrap(), (expected(&requests, 0), 0));
        }
    }

    #[test]
    fn a_file_as_people_save_it_reads_the_same(requests in made(), format in 0..DELIMITED.len()) {
        let (text, tally) = write(&DELIMITED[format], &requests);
        for way in 0..10 {
            let saved = as_people_save(&text, DELIMITED[format].0, way);
            prop_assert_eq!(found(&saved, &TraceOptions::default()).unwrap(), (tally.clone(), 0), "way {}", way);
        }
    }

    #[test]
    fn a_bad_row_is_lost_alone_and_fatal_when_strict(requests in made(), format in 0..DELIMITED.len()) {
        let requests = [&requests[..], &requests[..]].concat();
        let (text, tally) = write(&DELIMITED[format], &requests);
        let text = text.clone() + "12,oops\n";
        prop_assert_eq!(found(text.as_bytes(), &TraceOptions::default()).unwrap(), (tally, 1));
        let refusal = found(text.as_bytes(), &TraceOptions { strict: true, ..TraceOptions::default() }).unwrap_err();
        let line = format!("line {}:", text.lines().count());
        prop_assert!(refusal.to_string().starts_with(&line), "{}", refusal);
    }

    #[test]
    fn totals_units_and_closing_words_are_not_lost(requests in made(), format in 0..DELIMITED.len()) {
        let (heading, ..) = DELIMITED[format];
        let (text, tally) = write(&DELIMITED[format], &requests.repeat(9));
        let units = if heading.is_empty() { "" } else { "s,s,-,-,bytes,bytes\n" };
        let text = format!("{heading}{units}{}Total,,,,5120,4096,\n,,,,5120\n(17 rows)\nDone, and goodbye.", &text[heading.len()..]);
        prop_assert_eq!(found(text.as_bytes(), &TraceOptions::default()).unwrap(), (tally, 0));
    }

    #[test]
    fn damage_never_panics_or_invents_requests(requests in made(), cut: usize, flips in prop::collection::vec(any::<(usize, u8)>(), 0..4)) {
        let texts = DELIMITED.iter().chain(&OTHERS).map(|writer| write(writer, &requests).0.into_bytes());
        for mut bytes in texts.chain([binary(&requests, false), vscsi(&requests, 1), vscsi(&requests, 2)]) {
            bytes.truncate(1 + cut % bytes.len());
            let length = bytes.len();
            flips.iter().for_each(|&(position, byte)| bytes[position % length] = byte);
            prop_assert!(count_requests(&bytes, &TraceOptions::default()).unwrap_or(0) <= requests.len() as u64 + 4);
        }
    }
}

#[test]
fn doubts_and_limits_name_their_cure() {
    let long_line = format!("1,R,0,512,5\n{}\n", "9".repeat(70_000));
    for (text, cure) in [
        (
            "time,op,offset,size\n5,R,4096,512\n",
            "--columns=time:us,op,offset:bytes,size:bytes",
        ),
        (
            "time_s,op,offset,size\n5,1,4097,8\n",
            "--columns=time:s,op:0=read,offset:sectors,size:sectors",
        ),
        ("time,op,offset,size\n45352.4167,R,4096,512\n", "a spreadsheet's days"),
        ("11413000 0 657728 16 1\n", "--columns"),
        ("1.28166E+17,hm,0,Write,4096,512,9\n", "--accept-rounded"),
        ("1,R,0,512,1600000000000000\n1,R,0,512,16\n", "three years"),
        ("1,R,0,512,16\n1,R,9999999999999999999,512,16\n", "line 2: the offset"),
        (&long_line, "longer than the limit"),
        ("3, 250000, 0, 4096, 0\n9, 410000, 1, 8192, 1\n", "--log_offset=1"),
        ("500, 250000, 0, 0, 0\n1000, 410000, 1, 0, 0\n", "--log_avg_msec=0"),
        ("{\n\"fio version\": \"fio-3.33\"}", "--write_lat_log"),
        ("time,op,obj_id,size\n5,R,77,512\n", "files or objects"),
        (
            "{\"timestamp\": 5, \"key\": \"a\", \"size\": 9, \"op\": \"get\"}\n",
            "files or objects",
        ),
        ("0,q:q:1:8WTw,44,0,1,get,0\n0,q:q:1:7aTw,44,9,1,set,60\n", "files or objects"),
        ("1219008 REST.PUT.OBJECT 8d4fcda3d675bac9 1056\n", "files or objects"),
        ("TIME(ms) DISK COMM PID LAT(ms)\n5 sda db 12 1\n", "no disk offsets"),
        ("Device r/s w/s r_await\nsda 1.0 2.0 0.5\n", "iostat"),
        ("# tracer: nop\n a-1 [000] ..... 5.0: sched_switch: a\n", "block:block_rq_issue"),
        ("{\"name\": [1, 2], \"other\": []}", "no list of requests"),
        ("PAR1 and no more", "described at its end"),
    ] {
        let refusal =
            format!("{:#}", found(text.as_bytes(), &TraceOptions::default()).unwrap_err());
        assert!(refusal.contains(cure), "{refusal}");
    }
}

#[test]
fn a_row_cut_inside_its_last_number_is_lost_not_misread() {
    for text in [
        "1,R,0,512,1600000000000000\n1,R,0,512,16000",
        "time_s,op,offset,size\n1,R,0,4096\n2,R,0,40",
    ] {
        let (tally, lost) = found(text.as_bytes(), &TraceOptions::default()).unwrap();
        assert_eq!((tally.into_values().map(|(requests, _)| requests).sum::<u64>(), lost), (1, 1));
    }
}

#[test]
fn issues_stand_in_for_completions_only_where_there_are_none() {
    let line = |action, sector| format!("8,0 0 1 0.5 1 {action} R {sector} + 8 [x]\n");
    let count = |text: String| count_requests(text.as_bytes(), &TraceOptions::default()).unwrap();
    assert_eq!(count(line("Q", 0) + &line("Q", 8) + &line("Q", 16)), 3);
    assert_eq!(
        count(line("Q", 0) + &line("Q", 8) + &line("Q", 16) + &line("D", 0) + &line("D", 16)),
        2
    );
    assert_eq!(count(line("Q", 0) + &line("D", 0) + &line("D", 16) + &line("C", 0)), 1);
}

#[test]
fn a_blkparse_time_that_has_wrapped_is_just_before_the_start() {
    for wrapped in ["1266874889.709549616", "18446744073.709549616"] {
        let text =
            format!("8,0 0 1 {wrapped} 1 D R 8 + 8 [x]\n8,0 0 2 0.000001000 1 C R 8 + 8 [0]\n");
        let parts: Vec<_> =
            load_bytes(text.as_bytes(), &Selection::default(), &TraceOptions::default())
                .unwrap()
                .stored
                .into_iter()
                .map(|stored| stored.part)
                .collect();
        assert_eq!(
            Merge::new(&parts, Time::MIN..Time::MAX, Detail::EVERYTHING)
                .map(|epoch| epoch.totals().read.latency_ns)
                .sum::<u64>(),
            3000
        );
    }
}

/// Several blocks of rows out of order, whose offsets outgrow the first extents.
#[test]
fn cells_that_are_only_summed_add_up_to_the_same() {
    let mut random = fastrand::Rng::with_seed(5);
    let made = |step: u64| Made {
        micros: step * 9000 + random.u64(..100_000_000),
        sector: random.u64(..(step + 1) * 4000),
        sectors: random.u64(1..600),
        write: random.bool(),
    };
    let requests: Vec<_> = (0..70_000).map(made).collect();
    let (text, _) = write(&DELIMITED[0], &requests);
    assert!(text.len() > 2 << 20);
    let selection = Selection {
        detail: Detail::WHOLE_DEVICE,
        ..Selection::default()
    };
    let loaded = load_bytes(text.as_bytes(), &selection, &TraceOptions::default()).unwrap();
    let series = select(loaded.stored, selection).unwrap().remove(0);

    let mut by_extent = BTreeMap::<_, u64>::new();
    let mut by_minute = BTreeMap::<_, u64>::new();
    for request in &requests {
        let extent = request.sector * 512 / series.grid.extent.0;
        *by_extent.entry((extent, request.write)).or_default() += request.sectors * 512;
        *by_minute.entry(request.micros / 60_000_000).or_default() += 1;
    }
    let mut summed = BTreeMap::<_, u64>::new();
    for cell in series
        .stretches(7)
        .into_iter()
        .flat_map(|stretch| series.summed_cells(stretch).unwrap())
    {
        *summed.entry((cell.extent.0, false)).or_default() += cell.flows.read.bytes;
        *summed.entry((cell.extent.0, true)).or_default() += cell.flows.write.bytes;
    }
    summed.retain(|_, bytes| *bytes > 0);
    assert!(series.grid.extent > Bytes::MIB.times(4) && summed == by_extent);
    assert!(series.epochs().map(|epoch| epoch.requests()).eq(by_minute.into_values()));
}
