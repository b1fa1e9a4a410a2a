#![no_main]

use blkheat_control::cap_journal;
use blkheat_model::limits::Limits;

// Whatever a journal says, a cap that the guard wrote gives way to what it found.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    for change in cap_journal::read(file.path()).unwrap_or_default().values() {
        let [_, cap] = change.written;
        let in_force = Limits::parse(&cap.line("8:0"), "8:0");
        assert_eq!(change.original(in_force), change.found);
    }
});
