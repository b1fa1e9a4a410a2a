#![no_main]

use blkheat_control::move_journal::MoveJournal;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    if let Ok(journal) = MoveJournal::read(file.path().to_owned()) {
        std::hint::black_box((journal.unfinished(), journal.copies().count(), journal.standing()));
    }
});
