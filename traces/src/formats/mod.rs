//! The formats of tracing tools, and which of them a file is in.

mod blk_tracer;
pub(crate) mod blktrace;
pub(crate) mod event_text;
pub(crate) mod fiu;
pub(crate) mod iolog;
pub(crate) mod pairing;
mod perf_trace;
mod sector_counts;
pub(crate) mod snoop;
pub(crate) mod vscsi;

use std::borrow::Cow;
use std::str::FromStr;

use anyhow::{Context, Error, Result, ensure};

use crate::delimited::Preset;
use crate::input::Stream;
use crate::store::Sink;
use crate::{NotATrace, lines};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Blktrace,
    Blkparse,
    /// The text of ftrace, trace-cmd, `perf script` and `perf trace`.
    Tracepoints,
    Iolog,
    /// The tables of biosnoop and iosnoop.
    Snoop,
    Fiu,
    Vscsi,
    Published(&'static Preset),
    Delimited,
}

impl Format {
    const TOOLS: [(&str, Self); 11] = [
        ("blktrace", Self::Blktrace),
        ("blkparse", Self::Blkparse),
        ("ftrace", Self::Tracepoints),
        ("perf", Self::Tracepoints),
        ("fio", Self::Iolog),
        ("fio-lat", Self::Published(&Preset::FIO_LOG)),
        ("biosnoop", Self::Snoop),
        ("iosnoop", Self::Snoop),
        ("fiu", Self::Fiu),
        ("vscsi", Self::Vscsi),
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
    pub(crate) fn detect(sample: &[u8]) -> Self {
        let lines = || lines::split(sample).take(500).map(String::from_utf8_lossy);
        if blktrace::is_blktrace(sample) {
            Self::Blktrace
        } else if crate::vscsi_version::is_vscsi(sample) {
            Self::Vscsi
        } else if lines().take(20).any(|line| iolog::is_heading(&line)) {
            Self::Iolog
        } else if event_text::has_tracepoints(sample) || perf_trace::is_in(sample) {
            Self::Tracepoints
        } else if lines().any(|line| event_text::is_blkparse(&line)) {
            Self::Blkparse
        } else if lines().any(|line| matches!(blk_tracer::parse(&line), Ok(Some(_)))) {
            Self::Tracepoints
        } else if lines().take(20).any(|line| snoop::is_heading(&line))
            || lines().next().is_some_and(|line| snoop::heading_for(&line).is_some())
        {
            Self::Snoop
        } else if 2 * lines().take(20).filter(|line| fiu::is_row(line)).count()
            >= lines().take(20).count().max(1)
        {
            Self::Fiu
        } else if is_a_kernel_trace(&lines().take(50).collect::<Vec<_>>()) {
            // Its block events may begin after the sample.
            Self::Tracepoints
        } else {
            Self::Delimited
        }
    }
}

/// Whether these are the first lines of ftrace, trace-cmd or `perf script`, whatever their events.
fn is_a_kernel_trace(lines: &[Cow<'_, str>]) -> bool {
    let is_an_event = |line: &str| {
        line.contains("] ")
            && line
                .split_whitespace()
                .any(|word| word.ends_with(':') && event_text::stamp(word).is_some())
    };
    lines
        .iter()
        .any(|line| line.starts_with("# tracer:") || line.starts_with("cpus="))
        || 3 * lines.iter().filter(|line| is_an_event(line)).count() > lines.len()
}

/// Reads the text of a kernel tracer. One trace may show a request in several ways, so only one is heeded.
pub(crate) fn read_tracepoints(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    let sample = stream.sample();
    let is_blk_event =
        |line| matches!(blk_tracer::parse(&String::from_utf8_lossy(line)), Ok(Some(_)));
    let parse = if perf_trace::is_in(sample) {
        perf_trace::parse
    } else if !event_text::has_tracepoints(sample) && lines::split(sample).any(is_blk_event) {
        blk_tracer::parse
    } else {
        event_text::tracepoint
    };
    event_text::read(stream, parse, sink)?;
    ensure!(!sink.is_empty(), NotATrace("it is a kernel trace without block requests; record the events block:block_rq_issue and block:block_rq_complete".into()));
    Ok(())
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
