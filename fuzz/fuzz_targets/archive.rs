#![no_main]

use std::path::Path;

use blkheat_model::series::{Selection, select};

/// The input is the start of a path in an archive, a line end, and that file's bytes. The rest of the archive is the fixture's.
fn read(name: &str, bytes: &[u8]) -> std::io::Result<()> {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/v1/archive");
    let copy = tempfile::tempdir()?;
    let mut folders = vec![Path::new("").to_owned()];
    while let Some(folder) = folders.pop() {
        std::fs::create_dir_all(copy.path().join(&folder))?;
        for entry in std::fs::read_dir(fixture.join(&folder))? {
            let path = folder.join(entry?.file_name());
            if fixture.join(&path).is_dir() {
                folders.push(path);
            } else if path.to_string_lossy().starts_with(name) {
                std::fs::write(copy.path().join(path), bytes)?;
            } else {
                std::os::unix::fs::symlink(fixture.join(&path), copy.path().join(path))?;
            }
        }
    }
    let stored = blkheat_archive::open(&[copy.path().to_owned()], &Selection::default());
    for series in stored
        .and_then(|stored| select(stored, Selection::default()))
        .unwrap_or_default()
    {
        assert!(series.epochs().take(10_000).is_sorted_by_key(|epoch| epoch.start));
        drop(series.summed_cells(series.span.clone()));
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(end) = input.iter().position(|&byte| byte == b'\n') {
        read(&String::from_utf8_lossy(&input[..end]), &input[end + 1..]).unwrap();
    }
});
