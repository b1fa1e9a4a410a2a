use blkheat_model::epoch::{Direction, Epoch, Stage};
use blkheat_model::testing::{GRID, epoch, file_load};

use super::*;
use crate::Analysis;

fn totals(epochs: impl Iterator<Item = Epoch>) -> SpanTotals {
    let mut totals = SpanTotals::new(GRID.extent);
    for epoch in epochs {
        totals.push(&epoch);
    }
    totals
}

fn texts(comparison: &Comparison) -> Vec<&str> {
    comparison.changes.iter().map(|change| &*change.text).collect()
}

#[test]
fn a_steady_load_has_no_changes_though_the_spans_differ_in_length() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noisy = |number| {
        let cells: Vec<_> = (0..300).map(|_| (random.u64(0..50), 1, 0)).collect();
        let mut epoch = epoch(number, &cells);
        for _ in 0..300 {
            epoch
                .latencies
                .get_mut(Stage::Device, Direction::Read)
                .record(random.u64(90_000..300_000), 1);
        }
        epoch
    };
    let before = totals((0..40).map(&mut noisy));
    assert_eq!(texts(&compare(&before, &totals((40..44).map(noisy)))), [""; 0]);
}

#[test]
fn a_new_reader_shows_in_load_latency_file_and_range() {
    let busy = |number, scans: u64, nanoseconds| {
        let mut epoch = epoch(number, &[(3, 600, 0), (70, scans / 2, 0), (72, scans / 2, 0)]);
        epoch.files.0.push(file_load("/db/index", "db", 600));
        epoch.files.0.extend((scans > 0).then(|| file_load("/db/table", "db", scans)));
        epoch
            .latencies
            .get_mut(Stage::Device, Direction::Read)
            .record(nanoseconds, 600 + scans);
        epoch
    };
    let before = totals((0..3).map(|number| busy(number, 0, 1 << 20)));
    let after = totals((3..4).map(|number| busy(number, 1800, 1 << 21)));
    assert_eq!(
        texts(&compare(&before, &after)),
        [
            "Reads rose from 10 to 40 requests a second (×4).",
            "The file /db/table went from nothing to 30 requests a second.",
            "The range of 3 GiB at 70 GiB went from nothing to 30 requests a second.",
            "The median device time of reads rose from 1.08 ms to 2.16 ms (×2).",
        ]
    );
}

#[test]
fn a_log_that_moves_on_to_new_files_is_no_change_in_files() {
    let logging = |number: i64| {
        let mut epoch = epoch(number, &[(0, 900, 0)]);
        epoch
            .files
            .0
            .push(file_load(&format!("/wal/0000000100000{:03X}", number / 4), "db", 900));
        epoch
    };
    let before = totals((0..9).map(logging));
    assert_eq!(texts(&compare(&before, &totals((9..16).map(logging)))), [""; 0]);
}

#[test]
fn files_that_one_side_did_not_record_are_not_called_new() {
    let mut named = epoch(1, &[(0, 900, 0)]);
    named.files.0.push(file_load("/db", "db", 900));
    let comparison =
        compare(&totals([epoch(0, &[(0, 900, 0)])].into_iter()), &totals([named].into_iter()));
    assert!(comparison.changes.is_empty() && comparison.not_compared.contains(&Subject::File));
}
