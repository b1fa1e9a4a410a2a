//! Traces in the files that other programs really write.

use crate::support::counts::{of_fio, of_json};
use crate::support::{Lab, provided};

const TOTALS: [u64; 4] = [2000, 1000, 2000 * 4096, 1000 * 4096];

fn with_trace() -> Lab {
    let lab = Lab::new();
    lab.run(
        r#"awk 'BEGIN { print "time,op,offset,size"; for (n = 0; n < 3000; n++) printf "%d.5,%s,%d,4096\n", 1600000000 + n, n % 3 ? "R" : "W", n * 4096 }' > t.csv"#,
    );
    lab
}

#[test]
#[ignore = "needs tar, zip, bzip2 and xz"]
fn every_container_and_compression_is_read_as_it_streams() {
    let lab = with_trace();
    lab.run(
        "mkdir d; head -1001 t.csv | gzip > d/1.csv.gz; (head -1 t.csv; tail -n +1002 t.csv) | bzip2 > 'd/2 b.csv.bz2'; echo Hello. > d/README
        tar cf a.tar d; tar czf a.tgz d; tar cjf a.tbz d; tar cJf a.txz --format=v7 d; zip -qr a.zip d; zip -q -Z bzip2 b.zip t.csv
        cat t.csv | zip -q - - | cat > piped.zip; zip -q nested.zip a.tgz; xz -k t.csv; gzip -c t.csv | gzip > twice.gz
        (head -9 t.csv | xz; tail -n +10 t.csv | xz) > two.xz; head -c -40 a.zip > cut.zip",
    );
    for file in "a.tar a.tgz a.tbz a.txz a.zip b.zip piped.zip nested.zip t.csv.xz twice.gz two.xz"
        .split(' ')
    {
        assert_eq!(of_json(&lab.device(&format!("summary {file}"))), TOTALS, "{file}");
        assert_eq!(of_json(&lab.device(&format!("summary - < {file}"))), TOTALS, "{file}");
    }
    lab.refused("blkheat summary cut.zip", 1, "zip -FF");
}

#[test]
#[ignore = "needs DuckDB"]
fn parquet_and_json_from_duckdb_equal_their_csv() {
    let lab = with_trace();
    let copies = [
        ("time", "snappy.parquet", ""),
        ("to_timestamp(time)", "gzip.parquet", "(compression gzip)"),
        (
            "to_timestamp(time)::timestamp::timestamp_ns",
            "lz4.parquet",
            "(compression lz4)",
        ),
        ("time::decimal(18, 6)", "zstd.parquet", "(compression zstd)"),
        ("time", "lines.json", ""),
        ("to_timestamp(time)", "list.json", "(array true)"),
    ];
    let statements = copies.map(|(time, file, options)| format!("copy (select {time} as time, * exclude (time), [1] as list from 't.csv') to '{file}' {options};"));
    lab.run(&format!(
        "{} -c \"import duckdb; duckdb.sql(\\\"set TimeZone = 'UTC'; {}\\\")\"",
        provided("BLKHEAT_PYTHON"),
        statements.concat()
    ));
    let plain = lab.device("summary t.csv");
    assert_eq!(of_json(&plain), TOTALS);
    for (_, file, _) in copies {
        assert_eq!(lab.device(&format!("summary {file}")), plain, "{file}");
        assert_eq!(
            lab.device(&format!("summary {file} --columns time:s,op,offset,size")),
            plain,
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs fio"]
fn the_logs_of_fio_count_each_request_once() {
    let lab = Lab::new();
    let fio =
        "mkdir -p logs; fio --name=a --filename=data --size=8M --rw=randrw --output-format=json";
    let counted = of_fio(
        &lab.json(&format!("{fio} --write_lat_log=logs/a --write_bw_log=logs/a --log_offset=1")),
    );
    for source in ["logs", "logs/a_clat.1.log", "logs/*_{bw,clat,lat}.*"] {
        let summary = lab.device(&format!("summary {source}"));
        assert_eq!(
            (of_json(&summary), summary["untimed"].as_u64()),
            (counted, Some(0)),
            "{source}"
        );
    }
    lab.run(&format!("{fio} --write_lat_log=bare"));
    lab.refused("blkheat summary bare_clat.1.log", 1, "--log_offset=1");
}
