//! Records the corpus in `tests/corpus` anew.

use std::path::Path;

use anyhow::Result;

use crate::parts::{self, Part};
use crate::shell::{files_under, recordings, root};

/// A recording with `.kept` in its name holds a verdict that only some runs give, so no run replaces it.
fn remove_all_but_the_kept(corpus: &Path) -> Result<()> {
    for file in files_under(corpus)? {
        if !file.file_name().unwrap_or_default().to_string_lossy().contains(".kept.") {
            std::fs::remove_file(file)?;
        }
    }
    Ok(())
}

/// A staging stores a recording only once its trouble has proved real, so those of a run that fails are kept too.
pub fn record(kernel: Option<&str>, filter: Option<&str>) -> Result<()> {
    std::fs::remove_dir_all(recordings()?)?;
    let outcome = parts::run(&[Part::Stagings], kernel, filter);
    let corpus = root().join("tests/corpus");
    if kernel.is_none() && filter.is_none() && outcome.is_ok() {
        remove_all_but_the_kept(&corpus)?;
    }
    std::fs::create_dir_all(&corpus)?;
    for file in files_under(&recordings()?)? {
        std::fs::copy(&file, corpus.join(file.file_name().unwrap_or_default()))?;
    }
    println!("`cargo test corpus` now says what tests/known-misses.txt must list");
    outcome
}
