//! The host's own record, through restarts, crashes and damage.

use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::HostEpoch;
use blkheat_model::series::host_epochs;
use blkheat_model::testing::host_epoch;

use super::*;

fn read_host(root: &Path, selection: Selection) -> Vec<HostEpoch> {
    let all = select(open(&[root.to_owned()], &selection).unwrap(), selection).unwrap();
    host_epochs(&all, Time::MIN..Time::MAX).collect()
}

fn write_both(root: &Path, numbers: std::ops::Range<i64>) -> Writer {
    let mut writer = write(root, Retention::default(), &[]);
    for number in numbers {
        writer.append(&epoch(number, &[(0, 1, 0)])).unwrap();
        writer.append_host(&host_epoch(GRID.epoch, number)).unwrap();
        writer.settle().unwrap();
    }
    writer
}

fn expected(numbers: std::ops::Range<i64>) -> Vec<HostEpoch> {
    numbers.map(|number| host_epoch(GRID.epoch, number)).collect()
}

#[test]
fn it_comes_back_from_the_journal_and_from_the_tables_across_segments() {
    let root = tempfile::tempdir().unwrap();
    let mut writer = write_both(root.path(), 117..123);
    assert_eq!(read_host(root.path(), Selection::default()), expected(117..123));
    writer.tidy().unwrap();
    assert_eq!(read_host(root.path(), Selection::default()), expected(117..123));
    let coarse =
        read_host(root.path(), Selection { epoch: Some(Span::HOUR), ..Selection::default() });
    let stalls: Vec<_> = coarse.iter().map(|epoch| epoch.measures.pressure().io.some_us).collect();
    assert_eq!(stalls, [117 + 118 + 119, 120 + 121 + 122]);
}

#[test]
fn an_epoch_that_two_runs_share_is_added_up() {
    let root = tempfile::tempdir().unwrap();
    write_both(root.path(), 1..3).tidy().unwrap();
    write_both(root.path(), 2..4).tidy().unwrap();
    let mut both = expected(1..4);
    both[1].absorb(&host_epoch(GRID.epoch, 2));
    assert_eq!(read_host(root.path(), Selection::default()), both);
}

#[test]
fn a_cut_journal_takes_nothing_from_what_was_published() {
    let root = tempfile::tempdir().unwrap();
    drop(write_both(root.path(), 1..6));
    let journal = host(root.path()).journal(host(root.path()).journals().unwrap()[0]);
    let file = std::fs::File::options().write(true).open(journal).unwrap();
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
    assert_eq!(read_host(root.path(), Selection::default()), expected(1..6));
    record(root.path(), &[]);
    assert_eq!(read_host(root.path(), Selection::default()), expected(1..6));
}

#[test]
fn the_recorder_keeps_it_only_beside_a_device() {
    let root = tempfile::tempdir().unwrap();
    let mut recorder =
        Box::new(Recorder::start(root.path(), "host", Retention::default()).unwrap());
    for number in 1..8 {
        recorder.host_epoch(&host_epoch(GRID.epoch, number));
        if number >= 5 {
            recorder.epochs(&[epoch(number, &[])]).unwrap();
        }
    }
    recorder.finish(&[]).unwrap();
    assert_eq!(read_host(root.path(), Selection::default()), expected(5..8));
}

#[test]
fn a_lost_table_is_not_taken_for_a_quiet_time() {
    let root = tempfile::tempdir().unwrap();
    write_both(root.path(), 1..3).tidy().unwrap();
    std::fs::remove_file(&files(root.path(), Table::Waits)[0]).unwrap();
    std::fs::write(&files(root.path(), Table::SyncLatency)[0], "damaged").unwrap();
    let mut left = expected(1..3);
    for epoch in &mut left {
        (epoch.measures.waits, epoch.measures.syncs) = (None, None);
    }
    assert_eq!(read_host(root.path(), Selection::default()), left);
}
