//! Traces of many blocks, which are parsed on one core while another bins them.

use super::*;

/// A request every millisecond, for about six blocks of blktrace's events.
fn many() -> Vec<Made> {
    let request = |number: u64| Made {
        micros: 1000 * (number + 1),
        sector: number * 7919 % (1 << 25),
        sectors: 1 + number % 64,
        write: number.is_multiple_of(3),
    };
    (0..200_000).map(request).collect()
}

#[test]
fn every_block_of_a_blktrace_arrives_and_a_cut_loses_one_request() {
    let requests = many();
    let whole = binary(&requests, false);
    let read = |bytes| found(bytes, &TraceOptions::default()).unwrap();
    assert_eq!(read(&whole), (expected(&requests, 0), 0));
    assert_eq!(read(&whole[..whole.len() - 10]), (expected(&requests[..199_999], 0), 1));
}

#[test]
fn a_refusal_in_an_early_block_ends_the_reading_and_names_its_event() {
    let mut requests = many();
    requests[40_000].sector = 1 << 54;
    let refusal = found(&binary(&requests, false), &TraceOptions::default()).unwrap_err();
    assert!(format!("{refusal:#}").contains("event 80002: the offset"), "{refusal:#}");
}
