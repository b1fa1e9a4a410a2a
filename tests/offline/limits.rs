//! Inputs that are small or empty in what they say, and huge in what they claim.

use blkheat_model::epoch::Snapshot;
use blkheat_model::epoch::codec::Encoder;
use blkheat_model::testing::epoch;

use crate::support::Lab;
use crate::support::counts::of_json;

/// The limit is on all the memory that the program can write to. Each thread's stack counts, so they are few.
const WITHIN_256_MIB: &str = "ulimit -d 262144; export RAYON_NUM_THREADS=2";

/// The header of a tar member that says something about the next one.
fn tar_header(kind: u8, size: u64) -> [u8; 512] {
    let mut header = [0; 512];
    header[0] = b'x';
    header[124..135].copy_from_slice(format!("{size:011o}").as_bytes());
    header[148..156].fill(b' ');
    header[156] = kind;
    header[257..265].copy_from_slice(if kind == b'L' {
        b"ustar  \0"
    } else {
        b"ustar\x0000"
    });
    let sum: u32 = header.iter().copied().map(u32::from).sum();
    header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    header
}

#[test]
fn a_tar_header_of_two_gigabytes_is_refused() {
    let lab = Lab::new();
    for kind in [b'L', b'x'] {
        lab.write("header", tar_header(kind, 2 << 30));
        let script = format!("{WITHIN_256_MIB}; blkheat summary - < <(cat header /dev/zero)");
        lab.refused(&script, 1, "longer than the limit of 1 MiB");
    }
}

#[test]
fn one_huge_json_string_costs_only_its_record() {
    let lab = Lab::new();
    let summary = lab.json(&format!(
        r#"{WITHIN_256_MIB}; {{ echo -n '[{{"time_s": 1, "op": "R", "lba": 8, "bytes": 512}}, {{"note": "'
        head -c 300M /dev/zero | tr '\0' a; echo '"}}]'; }} | blkheat summary - --json"#
    ));
    let device = &summary["devices"][0];
    assert_eq!((of_json(device), device["lost"].as_u64()), ([1, 0, 512, 0], Some(1)));
}

#[test]
fn a_table_of_pandas_is_not_held_in_memory() {
    let lab = Lab::new();
    let rows = "[1,\"R\",8,512],".repeat(1_000_000);
    lab.write(
        "split.json",
        format!(r#"{{"columns":["time_s","op","lba","bytes"],"data":[{rows}[2,"W",8,512]]}}"#),
    );
    let summary = lab.json(&format!("{WITHIN_256_MIB}; blkheat summary split.json --json"));
    assert_eq!(of_json(&summary["devices"][0]), [1_000_000, 1, 512_000_000, 512]);
}

#[test]
fn one_wild_row_is_refused_with_the_ways_around_it() {
    let lab = Lab::new();
    let rows: String = (0..1000)
        .chain([1000 * 86_400])
        .map(|second| format!("{second},R,8,8\n"))
        .collect();
    lab.write("late.csv", format!("time_s,op,lba,sectors\n{rows}"));
    lab.refused("blkheat why late.csv", 1, "remove any wild row");
    assert_eq!(lab.device("summary late.csv --until 1970-01-02")["reads"], 1000);
    assert_eq!(lab.device("summary late.csv --epoch 1h")["reads"], 1001);
}

#[test]
fn blank_lines_and_comments_keep_the_numbers_of_later_lines() {
    let lab = Lab::new();
    let nothing = "\n\r\n , ,\n# note\n".repeat(300_000);
    for rows in [
        "time_s,op,lba,sectors\n1,R,8,8\n",
        "8,0 0 1 1.0 9 D R 8 + 8 [a]\n8,0 0 2 1.1 9 C R 8 + 8 [0]\n",
    ] {
        lab.write("trace", format!("{rows}{nothing}8,R,oops + 8\n"));
        lab.refused("blkheat summary trace --strict", 1, "line 1200003:");
    }
}

/// An export with so many frames of epochs, each of which unpacks to `plain`.
fn crafted_export(plain: &[u8], frames: usize) -> Vec<u8> {
    let frame = |kind: u8, plain: &[u8]| {
        let packed = zstd::bulk::compress(plain, 1).unwrap();
        let length = (packed.len() as u32).to_le_bytes();
        let checked = [
            b"\xb1kh\xf7",
            &[kind][..],
            &0i64.to_le_bytes(),
            &i64::MAX.to_le_bytes(),
            &length,
            &packed,
        ]
        .concat();
        let mut checksum = flate2::Crc::new();
        checksum.update(&checked);
        [checked, checksum.sum().to_le_bytes().into()].concat()
    };
    [
        b"\x89blkheat archive 1\n".to_vec(),
        frame(1, br#"{"host": "host"}"#),
        frame(2, plain).repeat(frames),
        frame(4, b""),
    ]
    .concat()
}

#[test]
fn a_small_export_that_unpacks_to_gigabytes_is_refused() {
    let lab = Lab::new();
    let mut idle = Vec::new();
    Encoder(&mut idle).snapshot(&Snapshot { host: None, devices: vec![epoch(1, &[])] });
    for (snapshots, frames) in [(500_000, 4), (100_000, 300), (10_000, 3000), (1000, 3000)] {
        lab.write("crafted.blkheat", crafted_export(&idle.repeat(snapshots), frames));
        let script = format!("{WITHIN_256_MIB}; blkheat why crafted.blkheat");
        lab.refused(&script, 1, "past the limit for one file");
    }
}
