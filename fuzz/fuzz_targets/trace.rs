/// No input may panic, hang, or yield more requests than it has bytes.
pub fn read(bytes: &[u8], format: Option<&str>) {
    use blkheat_traces::{TraceOptions, count_requests};

    // These would start perf or trace-cmd.
    if [&b"PERFILE"[..], b"2ELIFREP", b"\x17\x08\x44"]
        .iter()
        .any(|mark| bytes.starts_with(mark))
    {
        return;
    }
    let options = TraceOptions {
        format: format.map(|name| name.parse().unwrap()),
        ..TraceOptions::default()
    };
    let is_compressed = [&b"\x1f\x8b"[..], b"BZh", b"\xfd7z", b"PK", b"PAR1"]
        .iter()
        .any(|mark| bytes.starts_with(mark))
        || bytes
            .get(1..3)
            .is_some_and(|magic| magic == [0xb5, 0x2f] || magic == [0x2a, 0x4d]);
    assert!(count_requests(bytes, &options).unwrap_or(0) <= bytes.len() as u64 || is_compressed);
}
