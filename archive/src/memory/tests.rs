use std::ops::Range;
use std::path::Path;

use blkheat_model::epoch::{Epoch, Grid, Snapshot};
use blkheat_model::series::{InMemory, Recollection, select};
use blkheat_model::testing::{GRID, epoch, epoch_on, host_epoch, rich_epochs, seeded, told};
use blkheat_model::told::{News, Step, Told};
use blkheat_model::units::{Bytes, Span, Time};
use proptest::prelude::*;

use super::*;
use crate::Retention;
use crate::capsule::{CapsuleWriter, Heading};
use crate::writer::Writer;

const SECONDS: Grid = Grid { extent: Bytes::MIB, epoch: Span::SECOND };
/// A whole slot of two hours.
const START: i64 = 7200 * 240_000;

fn at(second: i64) -> Time {
    Time(0) + Span::SECOND.times(second)
}

fn second(number: i64, cells: u64) -> Snapshot {
    let mut dice = fastrand::Rng::with_seed(number as u64);
    let cells: Vec<_> =
        (0..cells).map(|extent| (extent, dice.u64(1..1000), dice.u64(..1000))).collect();
    Snapshot {
        host: Some(host_epoch(Span::SECOND, number)),
        devices: vec![epoch_on(SECONDS, number, &cells)],
    }
}

/// Records some seconds from `START` on, with warnings from and until such seconds.
fn remember(
    root: &Path,
    retention: Retention,
    seconds: i64,
    cells: u64,
    troubles: &[(i64, i64)],
) -> Earlier {
    let mut writer = Writer::open(root, "host", retention).unwrap();
    let (mut remembering, earlier) =
        Remembering::start(root, "host", retention, at(START)).unwrap();
    let mut recent = RecentSeconds::default();
    let mut unfinished = Vec::new();
    for number in 0..seconds {
        let mut news = Vec::new();
        unfinished.clear();
        for &(start, end) in
            troubles.iter().filter(|(start, end)| (start + 2..=end + 65).contains(&number))
        {
            let mut finding = told(START + start, START + end.min(number + 1));
            finding.end.take_if(|_| number < end);
            finding.filing.is_over = number == end + 65;
            let step = match number {
                _ if number == start + 2 => Step::Opened,
                _ if finding.filing.is_over => Step::Ended,
                _ => Step::Changed,
            };
            unfinished.extend((!finding.filing.is_over).then(|| finding.clone()));
            news.extend((number <= end || step == Step::Ended).then_some(News { step, finding }));
        }
        recent.push(&second(START + number, cells));
        remembering
            .note(
                at(START + number)..at(START + number + 1),
                &news,
                unfinished.iter(),
                &mut recent,
            )
            .unwrap();
        if number % 60 == 59 {
            writer.append(&epoch((START + number) / 60, &[(1, 1, 1)])).unwrap();
        }
    }
    remembering.finish(unfinished.iter(), &mut recent);
    writer.tidy().unwrap();
    earlier
}

fn recalled(root: &Path) -> Recollection {
    recall(&[root.to_owned()], &Selection::default())
        .unwrap()
        .remove("host")
        .unwrap()
}

fn kept_seconds(root: &Path) -> Vec<Range<i64>> {
    let seconds = recalled(root).seconds_in(Time::MIN..Time::MAX);
    let mut spans: Vec<_> = seconds.filter_map(|second| second.span()).collect();
    blkheat_model::series::join_spans(&mut spans);
    let number = |time: Time| time.0 / Span::SECOND.0 - START;
    spans.iter().map(|span| number(span.start)..number(span.end)).collect()
}

fn bytes_in(folder: &Path) -> u64 {
    let entries = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries
        .map(|entry| {
            if entry.path().is_dir() {
                bytes_in(&entry.path())
            } else {
                entry.metadata().unwrap().len()
            }
        })
        .sum()
}

#[test]
fn a_short_warning_keeps_all_its_seconds_and_a_long_one_both_its_ends() {
    let root = tempfile::tempdir().unwrap();
    remember(root.path(), Retention::default(), 2400, 3, &[(300, 305), (1000, 2000)]);
    assert_eq!(kept_seconds(root.path()), [180..365, 880..1120, 1880..2060]);
    let mut all = recalled(root.path());
    all.findings.sort_by_key(|finding| finding.start);
    let mut expected = told(START + 300, START + 305);
    expected.filing.is_over = true;
    assert_eq!((all.findings.len(), &all.findings[0]), (2, &expected));
    assert_eq!(all.judged, [at(START)..at(START + 2400)]);
    assert_eq!(all.seconds_in(at(START + 300)..Time::MAX).next(), Some(second(START + 300, 3)));
}

#[test]
fn the_next_run_gets_what_lasts_with_the_seconds_before_it() {
    let root = tempfile::tempdir().unwrap();
    remember(root.path(), Retention::default(), 9000, 1, &[(7000, 99_999)]);
    let (_, earlier) =
        Remembering::start(root.path(), "host", Retention::default(), at(START + 9010)).unwrap();
    assert_eq!(earlier.findings, [Told { end: None, ..told(START + 7000, START + 9000) }]);
    let starts: Vec<_> = earlier.seconds.filter_map(|second| Some(second.span()?.start)).collect();
    assert_eq!(starts, Vec::from_iter((6880..7000).map(|number| at(START + number))));
}

#[test]
fn seconds_that_the_diagnosis_dropped_are_not_stored_as_judged() {
    let root = tempfile::tempdir().unwrap();
    let mut writer = Writer::open(root.path(), "host", Retention::default()).unwrap();
    writer.append(&epoch(START / 60, &[(1, 1, 1)])).unwrap();
    let (mut remembering, _) =
        Remembering::start(root.path(), "host", Retention::default(), at(START)).unwrap();
    let mut recent = RecentSeconds::default();
    for number in (START..START + 20).chain(START + 25..START + 40) {
        remembering
            .note(at(number)..at(number + 1), &[], std::iter::empty(), &mut recent)
            .unwrap();
    }
    remembering.finish(std::iter::empty(), &mut recent);
    assert_eq!(
        recalled(root.path()).judged,
        [at(START)..at(START + 20), at(START + 25)..at(START + 40)]
    );
}

#[test]
fn a_calm_day_adds_next_to_nothing() {
    let root = tempfile::tempdir().unwrap();
    let _lock = Writer::open(root.path(), "host", Retention::default()).unwrap();
    let (mut remembering, _) =
        Remembering::start(root.path(), "host", Retention::default(), at(START)).unwrap();
    let mut recent = RecentSeconds::default();
    for number in START..START + 86_400 {
        remembering
            .note(at(number)..at(number + 1), &[], std::iter::empty(), &mut recent)
            .unwrap();
    }
    remembering.finish(std::iter::empty(), &mut recent);
    assert_eq!(recalled(root.path()).judged, [at(START)..at(START + 86_400)]);
    assert!(bytes_in(root.path()) < 64 << 10, "{}", bytes_in(root.path()));
}

#[test]
fn a_disk_that_flaps_takes_a_quarter_of_the_room_and_no_history() {
    let root = tempfile::tempdir().unwrap();
    let limit = Bytes::MIB.times(2);
    let troubles: Vec<_> = (1..30).map(|bout| (bout * 200, bout * 200 + 20)).collect();
    remember(root.path(), Retention { age: None, size: Some(limit) }, 6000, 100, &troubles);
    let incidents = bytes_in(&root.path().join("incidents"));
    assert!((limit.0 / 5..=limit.0 / 4).contains(&incidents), "{incidents}");
    let kept = kept_seconds(root.path());
    assert_eq!((kept[0].start, kept[kept.len() - 1].end), (80, 5880));
    assert_eq!(recalled(root.path()).findings.len(), troubles.len());
    let all = select(
        crate::open(&[root.path().to_owned()], &Selection::default()).unwrap(),
        Selection::default(),
    );
    assert_eq!(all.unwrap()[0].count_epochs(), 100);
}

#[test]
fn findings_and_seconds_go_with_the_epochs_of_their_time() {
    let root = tempfile::tempdir().unwrap();
    let retention = Retention { age: Some(Span::HOUR), size: None };
    remember(
        root.path(),
        Retention::default(),
        7200 + 4500,
        1,
        &[(300, 305), (11_000, 11_005)],
    );
    let host = HostPath { root: root.path().to_owned(), host: "host".into() };
    retention.enforce(&host, None, at(START + 7200 + 4500)).unwrap();
    assert_eq!(kept_seconds(root.path()), [Range { start: 10_880, end: 11_065 }]);
    assert_eq!(recalled(root.path()).findings.len(), 1);
}

#[test]
fn ten_minutes_of_eight_busy_disks_fit_and_keep_their_totals() {
    let cells: Vec<_> = (0..5).map(|number| second(number, 2048).devices.remove(0)).collect();
    let mut dice = fastrand::Rng::with_seed(1);
    let mut recent = RecentSeconds::default();
    let mut requests = 0;
    for number in 0..600 {
        let mut busy = |_| {
            let mut epoch = Epoch {
                start: at(number),
                ..cells[dice.usize(..5)].clone()
            };
            for cell in &mut epoch.cells {
                cell.flows.read.latency_ns = dice.u64(..1 << 30);
            }
            epoch
        };
        let devices: Vec<_> = (0..8).map(&mut busy).collect();
        requests += devices.iter().map(Epoch::requests).sum::<u64>();
        recent.push(&Snapshot { host: None, devices });
        assert!(recent.bytes() <= 16 << 20);
    }
    let frames = recent.frames_since(Time::MIN);
    let kept = frames
        .iter()
        .flat_map(|frame| frame.snapshots(&(Time::MIN..Time::MAX)).unwrap());
    assert_eq!(
        kept.flat_map(|second| second.devices)
            .map(|epoch| epoch.requests())
            .sum::<u64>(),
        requests
    );
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_capsule_comes_back_whole_and_any_damage_shows(seed: u64, position: usize, flipped in 1..=255u8) {
        let snapshot = |epoch: Epoch| Snapshot { host: Some(host_epoch(GRID.epoch, epoch.number().0)), devices: vec![epoch] };
        let stored = InMemory::parts_of(rich_epochs(seed, 3).into_iter().map(snapshot));
        let all = select(stored, Selection::default()).unwrap();
        let mut bytes = Vec::new();
        let mut writer = CapsuleWriter::new(&mut bytes).unwrap();
        writer.heading(&Heading { host: "host".into(), findings: vec![told(1, 2).into()], ..Heading::default() }).unwrap();
        writer.host(&all).unwrap();
        writer.finish().unwrap();

        let capsule = Capsule::parse("test", bytes.clone()).unwrap();
        let again = select(capsule.stored().unwrap(), Selection::default()).unwrap();
        let records = |all| Vec::from_iter(blkheat_model::series::host_epochs(all, Time::MIN..Time::MAX));
        prop_assert!(capsule.is_whole() && again[0].epochs().eq(all[0].epochs()));
        prop_assert_eq!(records(&again), records(&all));
        prop_assert_eq!(&capsule.recollections()["host"].findings, &[told(1, 2)]);

        let position = position % bytes.len();
        let cut = bytes[..position].to_vec();
        bytes[position] ^= flipped;
        for damaged in [cut, bytes] {
            if let Ok(capsule) = Capsule::parse("test", damaged) {
                prop_assert!(!capsule.is_whole());
                let left = select(capsule.stored().unwrap(), Selection::default());
                prop_assert!(left.is_err() || left.unwrap()[0].epochs().eq(all[0].epochs()));
                capsule.recollections();
            }
        }
    }
}
