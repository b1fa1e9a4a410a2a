//! Other people's traces as a source.
//!
//! Rows may come in any order, so a trace is read to its end and binned into a `Store` before its
//! first epoch is handed out.

mod binning;
mod biosnoop;
mod blktrace;
mod delimited;
mod event_text;
mod input;
mod iolog;
mod lines;
mod number;
mod packed;
mod pairing;
mod rows;
mod store;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, Error, Result, bail};
use blkheat_model::series::Selection;
use blkheat_model::units::{Bytes, Span, Time};

use self::delimited::Preset;
use self::input::{Input, Stream};
use self::store::Store;

pub use self::delimited::Columns;
pub use self::store::Loaded;

/// Limits, far above real use. `docs/traces.md` states them.
const MAX_LINE_BYTES: usize = 64 << 10;
const MAX_DEVICES: usize = 65_000;
const MAX_OFFSET: Bytes = Bytes(1 << 50);
const MAX_SPAN: Span = Span::DAY.times(3 * 366);
const MAX_EPOCHS: i64 = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Blktrace,
    Blkparse,
    /// The text of ftrace, trace-cmd and `perf script`.
    Tracepoints,
    Iolog,
    Biosnoop,
    Published(&'static Preset),
    Delimited,
}

impl Format {
    const TOOLS: [(&str, Self); 7] = [
        ("blktrace", Self::Blktrace),
        ("blkparse", Self::Blkparse),
        ("ftrace", Self::Tracepoints),
        ("perf", Self::Tracepoints),
        ("fio", Self::Iolog),
        ("biosnoop", Self::Biosnoop),
        ("csv", Self::Delimited),
    ];

    fn named() -> impl Iterator<Item = (&'static str, Self)> {
        Self::TOOLS
            .into_iter()
            .chain(Preset::ALL.iter().map(|preset| (preset.name, Self::Published(preset))))
    }

    pub fn names() -> Vec<&'static str> {
        Self::named().map(|(name, _)| name).collect()
    }

    /// Tells the format from the first bytes. Whatever no tool's format claims is taken for
    /// delimited text.
    fn detect(sample: &[u8]) -> Self {
        let lines = || lines::split(sample).take(500).map(String::from_utf8_lossy);
        if blktrace::is_blktrace(sample) {
            Self::Blktrace
        } else if lines().take(20).any(|line| iolog::is_heading(&line)) {
            Self::Iolog
        } else if event_text::has_tracepoints(sample) {
            Self::Tracepoints
        } else if lines().any(|line| event_text::is_blkparse(&line)) {
            Self::Blkparse
        } else if lines().take(20).any(|line| biosnoop::is_heading(&line)) {
            Self::Biosnoop
        } else {
            Self::Delimited
        }
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::named().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found
            .map(|(_, format)| format)
            .with_context(|| format!("the formats are {}", Self::names().join(", ")))
    }
}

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
    let mut store = Store::new(selection, options, known);
    let inputs = input::gather(paths, &options.progress)?;
    let mut understood = inputs.is_empty();
    for input in &inputs {
        match read_input(input, &mut store, options) {
            // A folder of traces often has a README or checksums too.
            Err(error) if input.in_folder && error.is::<NotATrace>() && !options.strict => {
                log::warn!("{} is not a trace, and is skipped", input.name)
            }
            result => understood |= result.map(|()| true).with_context(|| input.name.clone())?,
        }
    }
    anyhow::ensure!(understood, "{} holds neither an archive nor a trace", paths[0].display());
    store.finish()
}

fn read_input(input: &Input, store: &mut Store<'_>, options: &TraceOptions) -> Result<()> {
    let streams = input
        .files
        .iter()
        .map(|file| Stream::open(file, &options.progress))
        .collect::<Result<_>>()?;
    read_streams(input, streams, store, options)
}

/// Reads one trace, which is one stream or, for blktrace, one for each CPU.
fn read_streams(
    input: &Input,
    mut streams: Vec<Stream>,
    store: &mut Store<'_>,
    options: &TraceOptions,
) -> Result<()> {
    // A CPU that saw no I/O leaves an empty file.
    streams.retain(|stream| !stream.sample().is_empty());
    let Some(first) = streams.first() else {
        bail!(NotATrace("it is empty".into()))
    };
    let format = options.format.or(options.columns.as_ref().map(|_| Format::Delimited));
    let format = format.unwrap_or_else(|| Format::detect(first.sample()));
    let mut sink = store.begin(input);
    match format {
        Format::Blktrace => blktrace::read(streams, input.stem.as_deref(), &mut sink)?,
        Format::Blkparse => event_text::read(streams.remove(0), event_text::blkparse, &mut sink)?,
        Format::Tracepoints => {
            event_text::read(streams.remove(0), event_text::tracepoint, &mut sink)?
        }
        Format::Iolog => iolog::read(streams.remove(0), &mut sink)?,
        Format::Biosnoop => biosnoop::read(streams.remove(0), &mut sink)?,
        Format::Published(preset) => {
            delimited::read(streams.remove(0), Some(preset), options, &mut sink)?
        }
        Format::Delimited => delimited::read(streams.remove(0), None, options, &mut sink)?,
    }
    sink.finish()
}

/// Reads one trace from memory and returns its number of requests. This is the fuzzers' way in.
pub fn count_requests(bytes: &[u8], options: &TraceOptions) -> Result<u64> {
    let loaded = load_bytes(bytes, options)?;
    let with_data = loaded.stored.into_iter().filter(|stored| stored.part.has_requests());
    with_data
        .flat_map(|stored| {
            stored
                .part
                .read(Time::MIN..Time::MAX, blkheat_model::series::Detail::Everything)
        })
        .map(|epoch| Ok(epoch?.cells.iter().map(|cell| cell.requests()).sum::<u64>()))
        .sum()
}

fn load_bytes(bytes: &[u8], options: &TraceOptions) -> Result<Loaded> {
    let selection = Selection::default();
    let mut store = Store::new(&selection, options, Default::default());
    let stream = Stream::new(Box::new(std::io::Cursor::new(bytes.to_vec())))?;
    read_streams(&Input::default(), vec![stream], &mut store, options)?;
    store.finish()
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
