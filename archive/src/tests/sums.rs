//! Stored sums against the epochs that they stand for.

use blkheat_model::epoch::Measure;
use blkheat_model::testing::file_load;

use super::*;

/// Four hours of a busy device with files, which make two whole segments.
fn busy_epochs() -> Vec<Epoch> {
    let mut epochs = rich_epochs(9, 240);
    let full = epochs
        .iter()
        .find(|epoch| Measure::ALL.iter().all(|measure| measure.is_in(epoch)))
        .unwrap()
        .clone();
    for (number, epoch) in (0..).zip(&mut epochs) {
        let cells: Vec<_> = (0..90).map(|extent| (extent, 1 + number % 7, extent % 3)).collect();
        epoch.cells = blkheat_model::testing::epoch(0, &cells).cells;
        epoch.tenants = full.tenants.clone();
        epoch.latencies.add(&full.latencies);
        epoch.start = Time(0) + Span::DAY + Span::MINUTE.times(number as i64);
        epoch.files.0 = vec![file_load("/a", "db", 1 + number % 5), file_load("/b", "web", 2)];
    }
    epochs
}

/// How many sums stand in for epochs, and what all adds up to.
fn summed(root: &Path, selection: Selection) -> (usize, Epoch) {
    let series = select(open(&[root.to_owned()], &selection).unwrap(), selection)
        .unwrap()
        .remove(0);
    let sums = series.pieces(series.span.clone()).filter(|piece| piece.sum.is_some()).count();
    (sums, total_of(series.summands(series.span.clone())))
}

fn total_of(epochs: impl IntoIterator<Item = Epoch>) -> Epoch {
    let total = epochs.into_iter().reduce(|mut total, epoch| {
        total.absorb(epoch);
        total
    });
    Epoch {
        reuse: Vec::new(),
        gaps: Default::default(),
        ..total.unwrap()
    }
}

#[test]
fn a_sum_stands_in_only_for_a_segment_that_is_wanted_whole() {
    let [recorded, imported] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let epochs = busy_epochs();
    record(recorded.path(), &epochs);
    assert_eq!(summed(recorded.path(), Selection::default()), (2, total_of(epochs.clone())));
    for (first, end) in [(1, 240), (0, 239)] {
        let range = epochs[first].start..epochs[end - 1].end();
        let found = summed(recorded.path(), Selection { range, ..Selection::default() });
        assert_eq!(found, (1, total_of(epochs[first..end].to_vec())));
    }
    let hours = Some("00:30-03:00".parse().unwrap());
    let found = summed(recorded.path(), Selection { hours, ..Selection::default() });
    assert_eq!(found, (0, total_of(epochs[30..180].to_vec())));

    let stored = open(&[recorded.path().to_owned()], &Selection::default()).unwrap();
    import(&select(stored, Selection::default()).unwrap(), &[], imported.path()).unwrap();
    assert_eq!(summed(imported.path(), Selection::default()), (1, total_of(epochs)));
}

#[test]
fn a_sum_is_believed_only_while_it_and_its_tables_are_unchanged() {
    let root = tempfile::tempdir().unwrap();
    let epochs = busy_epochs();
    record(root.path(), &epochs);
    let whole = total_of(epochs.clone());
    let now = || summed(root.path(), Selection::default());
    // Returns the sound bytes.
    let damage = |path: &Path| {
        let sound = std::fs::read(path).unwrap();
        let mut bytes = sound.clone();
        bytes[sound.len() / 4] ^= 1;
        std::fs::write(path, bytes).unwrap();
        sound
    };

    let cells = &files(root.path(), Table::Cells)[0];
    let sound = damage(cells);
    assert_eq!(now().0, 1);
    assert!(now().1.requests() < whole.requests());
    std::fs::write(cells, sound).unwrap();
    assert_eq!(now(), (2, whole.clone()), "a copy has other times, and the same contents");

    let segments = host(root.path()).segments(&[Table::Cells], |_| {}).unwrap();
    for file in std::fs::read_dir(host(root.path()).sums(segments[0])).unwrap() {
        let path = file.unwrap().path();
        let sound = damage(&path);
        assert_eq!(now(), (1, whole.clone()));
        std::fs::write(path, sound).unwrap();
    }

    let by_age = Retention { age: Some(Span::HOUR), size: None };
    by_age.enforce(&host(root.path()), None, epochs[239].end()).unwrap();
    assert_eq!(
        segments
            .iter()
            .map(|&segment| host(root.path()).sums(segment).exists())
            .collect::<Vec<_>>(),
        [false, true]
    );
}

#[test]
fn no_sum_hides_that_some_epochs_lack_a_measure() {
    let root = tempfile::tempdir().unwrap();
    let mut epochs = busy_epochs();
    epochs[7].tenants.clear();
    record(root.path(), &epochs);
    assert_eq!(summed(root.path(), Selection::default()), (1, total_of(epochs)));
}
