//! A crash after any step that writes, and any harm to any one file. What is read is then right, or a warning
//! says that something is missing, and no later run makes it worse.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::Device;
use blkheat_model::series::InMemory;
use tempfile::TempDir;

use super::*;
use crate::steps::WITNESS;

thread_local! {
    static WARNINGS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

struct Listener;

impl log::Log for Listener {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        WARNINGS.with_borrow_mut(|warnings| warnings.push(record.args().to_string()));
    }

    fn flush(&self) {}
}

/// What a reader gets.
struct Answer {
    epochs: Vec<Epoch>,
    warnings: String,
}

fn ask(root: &Path) -> Answer {
    let _ = log::set_logger(&Listener);
    log::set_max_level(log::LevelFilter::Warn);
    WARNINGS.take();
    let epochs = try_read(root).unwrap_or_default();
    Answer { epochs, warnings: WARNINGS.take().join("\n") }
}

/// These tests sync thousands of files, which costs nothing in memory.
fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

/// Every file and folder below `root`, each folder before what it holds.
fn tree(root: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = root.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let below: Vec<_> =
        paths.iter().filter(|path| path.is_dir()).flat_map(|path| tree(path)).collect();
    [paths, below].concat()
}

fn copy_of(root: &Path) -> TempDir {
    let copy = scratch();
    for path in tree(root) {
        let target = copy.path().join(path.strip_prefix(root).unwrap());
        if path.is_dir() {
            std::fs::create_dir(target).unwrap();
        } else {
            std::fs::copy(path, target).unwrap();
        }
    }
    copy
}

/// What a kill would have left after each step of `work`.
fn crashes_during(root: &Path, work: impl FnOnce()) -> Vec<TempDir> {
    let copies = Rc::new(RefCell::new(Vec::new()));
    let taken = copies.clone();
    let root = root.to_owned();
    WITNESS.set(Some(Box::new(move || taken.borrow_mut().push(copy_of(&root)))));
    work();
    WITNESS.take();
    copies.take()
}

fn recover(root: &Path) {
    Writer::open(root, "host", Retention::default()).unwrap();
}

#[test]
fn a_recording_that_is_killed_at_any_step_keeps_all_that_was_saved() {
    let root = scratch();
    // A segment ends after the second of them, and the recorder restarts after the third.
    let epochs = &rich_epochs(11, 43)[38..];
    let mut writer = None;
    let mut all_crashes = 0;
    for (saved, epoch) in epochs.iter().enumerate() {
        let crashes = crashes_during(root.path(), || {
            let open = writer.get_or_insert_with(|| write(root.path(), Retention::default(), &[]));
            open.append(epoch).unwrap();
            open.settle().unwrap();
            if saved == 2 {
                writer.take().unwrap().tidy().unwrap();
            }
        });
        all_crashes += crashes.len();
        for crash in crashes {
            let before = ask(crash.path());
            assert_eq!(before.warnings, "");
            assert!(before.epochs.len() >= saved && epochs.starts_with(&before.epochs));
            record(crash.path(), &epochs[before.epochs.len()..]);
            let after = ask(crash.path());
            assert_eq!(after.warnings, "");
            assert!(after.epochs == epochs, "a crash after {saved} epochs");
        }
    }
    assert!(all_crashes > 150, "{all_crashes}");
}

#[test]
fn an_import_that_is_killed_at_any_step_is_absent_and_a_retry_finishes_it() {
    let mut kept = InMemory::default();
    for host in ["one", "other"] {
        for day in 0..3 {
            let epoch = epoch(1440 * day, &[(4, 3, 2)]);
            let device = Arc::new(Device { host: host.into(), ..(*epoch.device).clone() });
            kept.epochs(&[Epoch { device, ..epoch }]).unwrap();
        }
    }
    let series = select(kept.take(), Selection::default()).unwrap();
    let traces = [("one", 1), ("other", 2)]
        .map(|(host, fingerprint)| Imported { host: host.into(), fingerprint });
    let run = |root: &Path| {
        if prepare_import(root).unwrap().is_empty() {
            import(&series, &traces, root).unwrap();
        }
    };
    let root = scratch();
    let mut crashes = crashes_during(root.path(), || run(root.path()));
    let whole = read(root.path());
    assert!(whole.len() == 6 && crashes.len() > 30);

    // The retry can be killed too, while it clears up.
    let late = copy_of(crashes[crashes.len() - 3].path());
    crashes.extend(crashes_during(late.path(), || run(late.path())));
    for crash in crashes {
        let before = ask(crash.path());
        assert!(before.epochs == whole || before.epochs.is_empty());
        run(crash.path());
        let after = ask(crash.path());
        assert_eq!((after.epochs, &*after.warnings), (whole.clone(), ""));
        let files = tree(&crash.path().join("cells")).into_iter().filter(|path| path.is_file());
        assert_eq!(files.count(), 6, "a glob must find nothing twice");
    }
}

#[derive(Clone, Copy, Debug)]
enum Harm {
    Flip,
    Zero,
    Cut,
    Remove,
}

impl Harm {
    fn do_to(self, path: &Path, random: &mut fastrand::Rng) {
        let mut bytes = std::fs::read(path).unwrap();
        let position = random.usize(..bytes.len().max(1));
        match self {
            Self::Remove => return std::fs::remove_file(path).unwrap(),
            Self::Flip if bytes.is_empty() => {}
            Self::Flip => bytes[position] ^= 1 << random.u8(..8),
            Self::Zero => bytes.iter_mut().skip(position).take(4096).for_each(|byte| *byte = 0),
            Self::Cut => bytes.truncate(position),
        }
        std::fs::write(path, bytes).unwrap();
    }
}

/// A finished segment, and one whose recorder was killed with its last three epochs in the journal alone.
fn killed_recording(seed: u64) -> (TempDir, Vec<Epoch>) {
    let root = scratch();
    let epochs = rich_epochs(seed, 49).split_off(37);
    let mut writer = write(root.path(), Retention::default(), &epochs[..9]);
    writer.spend_allowance();
    for epoch in &epochs[9..] {
        writer.append(epoch).unwrap();
        writer.settle().unwrap();
    }
    (root, epochs)
}

#[track_caller]
fn assert_honest(answer: &Answer, truth: &[Epoch], case: &str) {
    let tells_of_a_loss =
        answer.warnings.lines().any(|line| !line.contains("hold all that it has lost"));
    assert!(answer.epochs == truth || tells_of_a_loss, "{case}: {}", answer.warnings);
    for epoch in &answer.epochs {
        assert!(
            truth.iter().any(|real| real.start == epoch.start && real.cells == epoch.cells),
            "{case}"
        );
    }
}

#[track_caller]
fn assert_no_worse(later: &Answer, earlier: &Answer, truth: &[Epoch], case: &str) {
    assert_honest(later, truth, case);
    for epoch in &earlier.epochs {
        assert!(
            later.epochs.contains(epoch),
            "{case}: the epoch of {} has suffered",
            epoch.start
        );
    }
}

#[test]
fn any_harm_to_any_file_is_harmless_or_told_and_no_later_run_adds_to_it() {
    let (sound, epochs) = killed_recording(12);
    let mut random = fastrand::Rng::with_seed(12);
    for file in tree(sound.path()).into_iter().filter(|path| path.is_file()) {
        let file = file.strip_prefix(sound.path()).unwrap();
        let is_journal = file.extension().is_some_and(|ending| ending == "journal");
        for round in 0..if is_journal { 8 } else { 1 } {
            for harm in [Harm::Flip, Harm::Zero, Harm::Cut, Harm::Remove] {
                let case = format!("{harm:?} {} in round {round}", file.display());
                let root = copy_of(sound.path());
                harm.do_to(&root.path().join(file), &mut random);
                let before = ask(root.path());
                assert_honest(&before, &epochs, &case);
                let mut outcomes = Vec::new();
                if is_journal && round == 0 {
                    outcomes = crashes_during(root.path(), || recover(root.path()));
                }
                outcomes.push(root);
                for outcome in outcomes {
                    recover(outcome.path());
                    assert_no_worse(&ask(outcome.path()), &before, &epochs, &case);
                }
            }
        }
    }
}

#[test]
fn a_damaged_length_costs_at_most_its_own_record_and_the_journal_is_kept() {
    for (record, is_lost) in [(3, false), (7, true)] {
        let (root, mut epochs) = killed_recording(13);
        let segment = host(root.path()).journals().unwrap()[0];
        let path = host(root.path()).journal(segment);
        let mut bytes = std::fs::read(&path).unwrap();
        let mut position = "blkheat journal 1\n".len();
        for _ in 0..record {
            position += 8 + u32::from_le_bytes(*bytes[position..].first_chunk().unwrap()) as usize;
        }
        bytes[position + 2] ^= 0x40;
        std::fs::write(&path, &bytes).unwrap();
        if is_lost {
            epochs.remove(3 + record);
        }
        for _before_and_after_recovery in 0..2 {
            let answer = ask(root.path());
            assert!(answer.epochs == epochs);
            assert_eq!(answer.warnings.contains("is missing"), is_lost, "{}", answer.warnings);
            recover(root.path());
        }
        let aside = tree(&host(root.path()).damaged(segment));
        assert!(aside.iter().any(|path| std::fs::read(path).unwrap() == bytes));
    }
}

#[test]
fn a_journal_of_an_earlier_release_has_no_receipt_and_still_replaces_nothing() {
    let (root, epochs) = killed_recording(14);
    let segment = host(root.path()).journals().unwrap()[0];
    std::fs::remove_file(host(root.path()).receipt(segment)).unwrap();
    let journal = std::fs::File::options().write(true).open(host(root.path()).journal(segment));
    journal.unwrap().set_len(9000).unwrap();
    for _before_and_after_recovery in 0..2 {
        let answer = ask(root.path());
        assert!(answer.epochs == epochs[..9] && answer.warnings.contains("is missing"));
        recover(root.path());
    }
}

#[test]
fn any_flipped_bit_in_a_footer_is_harmless_or_told() {
    let root = scratch();
    let epochs = rich_epochs(15, 2);
    record(root.path(), &epochs);
    let path = &files(root.path(), Table::Latency)[0];
    let sound = std::fs::read(path).unwrap();
    for position in data_of(path).len()..sound.len() {
        let mut bytes = sound.clone();
        bytes[position] ^= 1 << (position % 8);
        std::fs::write(path, bytes).unwrap();
        assert_honest(&ask(root.path()), &epochs, &format!("byte {position}"));
    }
}
