mod faults;
mod host_record;
mod sums;

use std::path::{Path, PathBuf};

use blkheat_model::epoch::{ByDirection, Cell, Epoch, Flow, Grid, Health};
use blkheat_model::series::{Detail, FileDetail, Selection, select};
use blkheat_model::testing::{GRID, epoch, epoch_on, rich_epochs};
use blkheat_model::units::{Bytes, Span, Time};

use super::*;
use crate::columnar::{ColumnSpec, Kind, TableWriter, Value};
use crate::layout::HostPath;
use crate::tables::Table;
use crate::writer::Writer;

/// The epochs as they were stored, without the gaps that reading finds in them.
fn try_read(root: &Path) -> anyhow::Result<Vec<Epoch>> {
    let all = select(open(&[root.to_owned()], &Selection::default())?, Selection::default())?;
    let epochs = all.iter().flat_map(|series| series.epochs());
    Ok(epochs.map(|epoch| Epoch { gaps: Default::default(), ..epoch }).collect())
}

fn read(root: &Path) -> Vec<Epoch> {
    try_read(root).unwrap()
}

fn write(root: &Path, retention: Retention, epochs: &[Epoch]) -> Writer {
    let mut writer = Writer::open(root, "host", retention).unwrap();
    for epoch in epochs {
        writer.append(epoch).unwrap();
    }
    writer.settle().unwrap();
    writer
}

fn record(root: &Path, epochs: &[Epoch]) {
    write(root, Retention::default(), epochs).tidy().unwrap();
}

fn host(root: &Path) -> HostPath {
    HostPath { root: root.to_owned(), host: "host".into() }
}

fn files(root: &Path, table: Table) -> Vec<PathBuf> {
    host(root)
        .segments(&[table], |_| {})
        .unwrap()
        .into_iter()
        .map(|segment| host(root).file(table, segment))
        .collect()
}

#[test]
fn a_day_comes_back_whole_from_a_few_files() {
    let root = tempfile::tempdir().unwrap();
    let epochs = rich_epochs(1, 1440);
    record(root.path(), &epochs);
    assert_eq!(read(root.path()), epochs);
    assert_eq!(files(root.path(), Table::Cells).len(), 13);
}

#[test]
fn a_journal_cut_anywhere_loses_only_its_last_epoch() {
    let epochs = rich_epochs(2, 5);
    for cut in [1, 9, 40] {
        let root = tempfile::tempdir().unwrap();
        let mut writer = write(root.path(), Retention::default(), &epochs[..2]);
        for epoch in epochs[2..].iter() {
            writer.append(epoch).unwrap();
        }
        drop(writer);
        let journal = host(root.path()).journal(host(root.path()).journals().unwrap()[0]);
        let file = std::fs::File::options().write(true).open(&journal).unwrap();
        file.set_len(file.metadata().unwrap().len() - cut).unwrap();
        assert_eq!(read(root.path()), epochs[..4], "before recovery");
        record(root.path(), &epochs[4..]);
        assert!(!journal.exists());
        assert_eq!(read(root.path()), epochs, "after recovery");
    }
}

#[test]
fn a_restart_continues_the_segment_even_on_another_grid() {
    let root = tempfile::tempdir().unwrap();
    record(root.path(), &[epoch(1, &[(4, 1, 0)])]);
    record(root.path(), &[epoch(1, &[(4, 2, 0)])]);
    assert_eq!(read(root.path())[0].cells[0].requests(), 3);
    record(
        root.path(),
        &[epoch_on(Grid { extent: Bytes::GIB.times(2), ..GRID }, 2, &[(2, 5, 0)])],
    );
    let cells: Vec<_> = read(root.path())
        .iter()
        .map(|epoch| (epoch.cells[0].extent.0, epoch.cells[0].requests()))
        .collect();
    assert_eq!(cells, [(2, 3), (2, 5)]);
    assert_eq!(files(root.path(), Table::Cells).len(), 1);
}

#[test]
fn a_clock_that_steps_back_loses_nothing() {
    let root = tempfile::tempdir().unwrap();
    record(root.path(), &[500, 501, 10, 501, 502].map(|number| epoch(number, &[(0, 1, 0)])));
    let found: Vec<_> = read(root.path())
        .iter()
        .map(|epoch| (epoch.number().0, epoch.cells[0].requests()))
        .collect();
    assert_eq!(found, [(10, 1), (500, 1), (501, 2), (502, 1)]);
}

#[test]
fn any_damaged_byte_is_noticed_or_harmless() {
    let root = tempfile::tempdir().unwrap();
    let epochs = rich_epochs(3, 60);
    record(root.path(), &epochs);
    let path = &files(root.path(), Table::Cells)[0];
    let sound = std::fs::read(path).unwrap();
    let later = &epochs[40..];
    for position in (0..sound.len()).step_by(61) {
        let mut damaged = sound.clone();
        damaged[position] ^= 0x55;
        std::fs::write(path, damaged).unwrap();
        let found = read(root.path());
        assert!(
            found.ends_with(later) && found.iter().all(|epoch| epochs.contains(epoch)),
            "byte {position}"
        );
    }
}

#[test]
fn retention_takes_the_oldest_and_only_its_own() {
    let root = tempfile::tempdir().unwrap();
    let epochs = rich_epochs(4, 600);
    record(root.path(), &epochs[..300]);
    let stranger = files(root.path(), Table::Cells)[0].with_file_name("notes.parquet");
    std::fs::write(&stranger, "mine").unwrap();

    let by_age = Retention { age: Some(Span::HOUR.times(4)), size: None };
    by_age.enforce(&host(root.path()), None, epochs[299].end()).unwrap();
    assert_eq!(read(root.path()), epochs[40..300]);

    write(
        root.path(),
        Retention { age: None, size: Some(Bytes::KIB.times(300)) },
        &epochs[300..],
    )
    .tidy()
    .unwrap();
    let size: u64 = Table::ALL
        .iter()
        .flat_map(|&table| files(root.path(), table))
        .map(|path| path.metadata().unwrap().len())
        .sum();
    assert!((200 << 10..=300 << 10).contains(&size), "{size}");
    assert!(epochs.ends_with(&read(root.path())));
    assert_eq!(std::fs::read_to_string(stranger).unwrap(), "mine");
}

#[test]
fn a_second_writer_is_refused() {
    let root = tempfile::tempdir().unwrap();
    let _first = write(root.path(), Retention::default(), &[]);
    let refusal = Writer::open(root.path(), "host", Retention::default()).err().unwrap();
    assert!(refusal.to_string().contains("already writing"));
    assert!(Writer::open(root.path(), "../other", Retention::default()).is_ok());
    assert!(root.path().join(".blkheat/host=..%2Fother").is_dir());
}

#[test]
fn a_busy_segment_is_rewritten_only_a_few_times() {
    let root = tempfile::tempdir().unwrap();
    let mut writer = write(root.path(), Retention::default(), &[]);
    let mut random = fastrand::Rng::with_seed(1);
    let mut sizes = Vec::new();
    for number in 0..60 {
        let cells: Vec<_> = (0..4000)
            .map(|extent| (extent, random.u64(1..1 << 16), random.u64(1..1 << 16)))
            .collect();
        writer
            .append(&epoch_on(Grid { epoch: Span::SECOND, ..GRID }, number, &cells))
            .unwrap();
        writer.settle().unwrap();
        sizes.push(files(root.path(), Table::Cells)[0].metadata().unwrap().len());
    }
    sizes.dedup();
    let written: u64 = sizes.iter().sum();
    assert!(
        sizes.len() < 30 && written < 24 << 20,
        "{} rewrites of {written} bytes",
        sizes.len()
    );
}

/// A Parquet file up to its footer.
fn data_of(path: &Path) -> Vec<u8> {
    let bytes = std::fs::read(path).unwrap();
    let (rest, tail) = bytes.split_last_chunk::<8>().unwrap();
    rest[..rest.len() - u32::from_le_bytes(*tail.first_chunk().unwrap()) as usize].to_vec()
}

#[test]
fn an_earlier_footer_stays_true_of_each_later_edition() {
    let root = tempfile::tempdir().unwrap();
    let mut earlier = [const { Vec::new() }; Table::ALL.len()];
    let slot = Time::now().floor(Span::HOUR.times(2)) + Span::DAY;
    let mut epochs = rich_epochs(5, 12);
    for (number, epoch) in (0..).zip(&mut epochs) {
        epoch.start = slot + Span::MINUTE.times(number);
    }
    let mut writer = write(root.path(), Retention::default(), &[]);
    // Epoch 7 is lived twice, and 6 comes late.
    for (step, number) in [0, 1, 2, 3, 4, 5, 7, 7, 6, 8, 9, 10, 11].into_iter().enumerate() {
        writer.append(&epochs[number]).unwrap();
        match step {
            2 => writer.tidy().unwrap(),
            4 | 10 => {}
            _ => writer.settle().unwrap(),
        }
        if [2, 4, 9].contains(&step) {
            drop(writer);
            writer = write(root.path(), Retention::default(), &[]);
        }
        for (table, earlier) in Table::ALL.iter().copied().zip(&mut earlier) {
            let now = files(root.path(), table).first().map_or(Vec::new(), |path| data_of(path));
            assert!(now.starts_with(earlier), "{table:?} at step {step}");
            *earlier = now;
        }
    }
    writer.tidy().unwrap();
    let again = epochs[7].clone();
    epochs[7].absorb(again);
    assert_eq!(read(root.path()), epochs);
}

#[test]
fn a_finished_segment_is_as_small_as_one_written_at_once() {
    let [stepwise, at_once] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let epochs = rich_epochs(6, 41);
    let mut writer = write(stepwise.path(), Retention::default(), &[]);
    for epoch in &epochs {
        writer.append(epoch).unwrap();
        writer.settle().unwrap();
    }
    record(at_once.path(), &epochs);
    let first = |root: &Path| data_of(&files(root, Table::Cells)[0]);
    assert_eq!(first(stepwise.path()), first(at_once.path()));
}

#[test]
fn files_that_were_lost_or_damaged_meanwhile_are_made_again_from_the_journal() {
    let root = tempfile::tempdir().unwrap();
    let epochs = rich_epochs(7, 9);
    let mut writer = write(root.path(), Retention::default(), &epochs[..3]);
    std::fs::remove_file(&files(root.path(), Table::Latency)[0]).unwrap();
    for epoch in epochs[3..6].iter() {
        writer.append(epoch).unwrap();
    }
    writer.settle().unwrap();
    let cells = &files(root.path(), Table::Cells)[0];
    let mut bytes = std::fs::read(cells).unwrap();
    let last = data_of(cells).len() - 1;
    bytes[last] ^= 1;
    std::fs::write(cells, bytes).unwrap();
    for epoch in epochs[6..].iter() {
        writer.append(epoch).unwrap();
    }
    writer.tidy().unwrap();
    assert_eq!(read(root.path()), epochs);
}

/// Writes `cells` again with other columns, as an older or a later release might have.
fn rewrite_cells(root: &Path, columns: &[ColumnSpec], row: &[Value<'_>]) {
    let file = std::fs::File::create(&files(root, Table::Cells)[0]).unwrap();
    let mut writer = TableWriter::new(file, columns).unwrap();
    writer.push(&[row]).unwrap();
    writer.finish().unwrap();
}

#[test]
fn columns_are_found_by_name_and_a_missing_one_is_not_known() {
    let root = tempfile::tempdir().unwrap();
    let written = epoch(1, &[(4, 3, 2)]);
    record(root.path(), std::slice::from_ref(&written));
    let names = ["series", "writes", "reads", "write_bytes", "read_bytes", "length", "offset"];
    let mut columns = names.map(|name| ColumnSpec::new(name, Kind::Integer)).to_vec();
    columns.push(crate::tables::TIME);
    let row = crate::row![
        0u64,
        2u64,
        3u64,
        8192u64,
        12_288u64,
        Bytes::GIB,
        Bytes::GIB.times(4),
        written.start
    ];
    rewrite_cells(root.path(), &columns, &row);

    let cell = &read(root.path())[0].cells[0];
    assert_eq!(cell.extent.0, 4);
    assert_eq!((cell.flows.read.requests, cell.flows.write.bytes), (3, 8192));
    assert_eq!(cell.flows.read.size_mix(), None);

    rewrite_cells(root.path(), &columns[2..], &row[2..]);
    assert_eq!(read(root.path()), [], "a file without a required column is damaged");
}

#[test]
fn a_column_and_a_table_from_a_later_release_are_skipped() {
    let root = tempfile::tempdir().unwrap();
    let written = epoch(1, &[(4, 3, 2)]);
    record(root.path(), std::slice::from_ref(&written));
    let columns =
        [&[ColumnSpec::new("later", Kind::Integer)], &Table::Cells.columns()[..]].concat();
    let front = crate::row![77u64, written.start, "disk"];
    let mut rewrite = |own: &[Value<'_>]| {
        rewrite_cells(root.path(), &columns, &[&front, own, &crate::row![0u64]].concat());
        Ok(())
    };
    Table::Cells.emit_rows(&written, &mut rewrite).unwrap();
    std::fs::create_dir_all(root.path().join("later/host=host")).unwrap();
    assert_eq!(read(root.path()), [written]);
}

#[test]
fn reading_only_counts_invents_no_sizes() {
    let root = tempfile::tempdir().unwrap();
    let epochs = rich_epochs(8, 1);
    record(root.path(), &epochs);
    let selection = Selection { detail: Detail::COUNTS, ..Selection::default() };
    let stored = open(&[root.path().to_owned()], &selection).unwrap();
    let found = select(stored, selection).unwrap()[0].epochs().next().unwrap().totals().read;
    assert!(found.requests > 0);
    assert_eq!(found.requests, epochs[0].totals().read.requests);
    assert_eq!((found.size_mix(), found.sized()), (None, 0));
}

/// Reading less of each epoch must change nothing of what is read.
#[test]
fn sums_and_lesser_details_agree_with_whole_epochs() {
    for seed in 0..8 {
        let root = tempfile::tempdir().unwrap();
        let mut epochs = rich_epochs(seed, 60);
        for cell in epochs.iter_mut().flat_map(|epoch| &mut epoch.cells).filter(|_| seed % 2 == 0) {
            cell.flows = cell.flows.map(|flow| Flow { timed: flow.requests, ..*flow });
        }
        record(root.path(), &epochs);
        let stored = open(&[root.path().to_owned()], &Selection::default()).unwrap();
        let series = select(stored, Selection::default()).unwrap().remove(0);

        let by_extent = |cells: Vec<Cell>| {
            let mut sums = std::collections::BTreeMap::<_, ByDirection<Flow>>::new();
            for cell in cells {
                let flows = cell.flows.map(|flow| Flow { latency_ns: 0, ..*flow });
                sums.entry(cell.extent).or_default().add_with(&flows, Flow::add);
            }
            sums
        };
        let summed = series.summed_cells(epochs[7].start..epochs[53].start).unwrap();
        let single = epochs[7..53].iter().flat_map(|epoch| epoch.cells.clone()).collect();
        assert_eq!(by_extent(summed), by_extent(single));

        let counts = |epoch: &Epoch| epoch.totals().map(|flow| (flow.requests, flow.bytes));
        let places = |epoch: &Epoch| -> Vec<_> {
            epoch
                .files
                .0
                .iter()
                .map(|load| (load.name.clone(), load.extents.clone()))
                .collect()
        };
        let read = |detail| series.with_detail(detail).epochs().collect::<Vec<_>>();
        let [device, names, totals, files, kinds] = [
            Detail::WHOLE_DEVICE,
            Detail::only(FileDetail::Places),
            Detail { files: FileDetail::Totals, ..Detail::TOTALS },
            Detail::only(FileDetail::Whole),
            Detail { files: FileDetail::Kinds, ..Detail::TOTALS },
        ]
        .map(read);
        let by_kind = |epoch: &Epoch| {
            let mut sums = std::collections::BTreeMap::<_, u64>::new();
            for load in &epoch.files.0 {
                *sums.entry(load.name.kind).or_default() += load.both().requests;
            }
            sums
        };
        for (number, whole) in epochs.iter().enumerate() {
            // Who waited behind whom is read only along with the processes.
            let health = Health { queueing: None, ..whole.health.clone() };
            assert_eq!(
                (counts(&device[number]), &device[number].latencies, &device[number].health),
                (counts(whole), &whole.latencies, &health)
            );
            assert_eq!(places(&names[number]), places(whole));
            assert_eq!(files[number].files, whole.files);
            assert_eq!(by_kind(&kinds[number]), by_kind(whole));
            assert_eq!(
                (counts(&totals[number]), totals[number].files.totals()),
                (counts(whole), whole.files.totals())
            );
        }
    }
}
