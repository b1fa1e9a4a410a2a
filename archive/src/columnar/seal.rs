//! A checksum of a Parquet file's footer, kept in that footer.
//!
//! The footer says which row groups a reader may pass over, so damage there would lose rows in silence.
//! The checksum is that of the footer with zeros in the place of its own digits.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};

pub(super) const KEY: &str = "blkheat.footer_crc32";
pub(super) const BLANK: &str = "00000000";
/// A file ends with its footer's length and four letters.
const TRAILER_BYTES: usize = 8;

fn footer_length(trailer: [u8; TRAILER_BYTES]) -> usize {
    (u64::from_le_bytes(trailer) & 0xffff_ffff) as usize + TRAILER_BYTES
}

/// The value follows its key after two bytes, which give its type and its length.
fn place_of_digits(footer: &[u8]) -> Option<Range<usize>> {
    let start = memchr::memmem::rfind(footer, KEY.as_bytes())? + KEY.len() + 2;
    Some(start..start + BLANK.len()).filter(|place| place.end <= footer.len())
}

/// Writes the right checksum into the footer that `end` ends with.
pub(super) fn fill_in(end: &mut [u8]) -> Option<()> {
    let start = end.len().checked_sub(footer_length(*end.last_chunk()?))?;
    let footer = &mut end[start..];
    let place = place_of_digits(footer)?;
    footer[place.clone()].copy_from_slice(BLANK.as_bytes());
    let digits = format!("{:08x}", crc32fast::hash(footer));
    footer[place].copy_from_slice(digits.as_bytes());
    Some(())
}

pub(super) fn check(file: &File) -> Result<()> {
    const DAMAGED: &str = "its footer does not match its checksum";
    let size = file.metadata()?.len();
    let mut trailer = [0; TRAILER_BYTES];
    file.read_exact_at(&mut trailer, size.saturating_sub(TRAILER_BYTES as u64))?;
    let start = size.checked_sub(footer_length(trailer) as u64).context(DAMAGED)?;
    let mut stored = vec![0; (size - start) as usize];
    file.read_exact_at(&mut stored, start)?;
    let mut expected = stored.clone();
    fill_in(&mut expected).context(DAMAGED)?;
    ensure!(stored == expected, DAMAGED);
    Ok(())
}
