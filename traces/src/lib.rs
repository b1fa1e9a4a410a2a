//! Other people's traces as a source.
//!
//! Rows may come in any order, so a trace is read to its end and binned into a `Store` before its
//! first epoch is handed out.

mod binning;
mod converted;
mod delimited;
mod fio_log_name;
mod formats;
mod input;
mod lines;
mod number;
mod operation;
mod packed;
mod reading;
mod refusals;
mod rows;
mod store;
mod submitters;
#[cfg(test)]
mod tests;
mod vscsi_version;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::Result;
use blkheat_model::series::Selection;
use blkheat_model::units::{Bytes, Span, Time};

use self::input::{Input, Stream};
use self::reading::Reader;
use self::store::Store;

pub use self::delimited::Columns;
pub use self::formats::Format;
pub use self::store::Loaded;

/// Limits, far above real use. `docs/traces.md` states them.
const MAX_LINE_BYTES: usize = 64 << 10;
const MAX_DEVICES: usize = 65_000;
const MAX_OFFSET: Bytes = Bytes(1 << 50);
const MAX_SPAN: Span = Span::DAY.times(3 * 366);
const MAX_EPOCHS: i64 = 20_000_000;

/// Bytes of input read so far, and in all. The total is zero for a pipe.
#[derive(Debug, Default)]
pub struct Progress {
    pub read: AtomicU64,
    pub total: AtomicU64,
}

/// What the user has said about traces. The defaults detect everything.
#[derive(Clone, Debug, Default)]
pub struct TraceOptions {
    pub format: Option<Format>,
    pub columns: Option<Columns>,
    pub capacity: Option<Bytes>,
    /// When the first request happened.
    pub start: Option<Time>,
    pub strict: bool,
    pub accept_rounded: bool,
    /// Names a device after its file where the trace names none.
    pub device_per_file: bool,
    pub progress: Arc<Progress>,
}

/// Reads all traces, leaving out each device's share of a file whose fingerprint is `known`.
pub fn load(
    paths: &[PathBuf],
    selection: &Selection,
    options: &TraceOptions,
    known: rustc_hash::FxHashSet<u64>,
) -> Result<Loaded> {
    let mut reader = Reader::new(Store::new(selection, options, known), options);
    let inputs = input::gather(paths, &options.progress)?;
    let mut understood = inputs.is_empty();
    for input in &inputs {
        let streams =
            input.files.iter().map(|file| Stream::open(file, &options.progress)).collect();
        understood |= reader.read(input, streams)?;
    }
    anyhow::ensure!(
        understood,
        "{} holds neither an archive nor a trace; to watch the device that it is on, add --live 10s",
        paths[0].display()
    );
    reader.finish()
}

/// Reads one trace from memory and returns its number of requests. This is the fuzzers' way in.
pub fn count_requests(bytes: &[u8], options: &TraceOptions) -> Result<u64> {
    let loaded = load_bytes(bytes, &Selection::default(), options)?;
    let with_data = loaded.stored.into_iter().filter(|stored| stored.part.has_requests());
    with_data
        .flat_map(|stored| {
            stored
                .part
                .read(Time::MIN..Time::MAX, blkheat_model::series::Detail::EVERYTHING)
        })
        .map(|epoch| Ok(epoch?.cells.iter().map(|cell| cell.requests()).sum::<u64>()))
        .sum()
}

fn load_bytes(bytes: &[u8], selection: &Selection, options: &TraceOptions) -> Result<Loaded> {
    let mut reader = Reader::new(Store::new(selection, options, Default::default()), options);
    let stream = Stream::new(Box::new(std::io::Cursor::new(bytes.to_vec())))?;
    reader.read_streams(&Input::default(), vec![stream])?;
    reader.finish()
}

/// Content that is in no known format.
#[derive(Debug)]
struct NotATrace(String);

impl std::fmt::Display for NotATrace {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for NotATrace {}
