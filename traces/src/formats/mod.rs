//! The formats of tracing tools, and which of them a file is in.

pub(crate) mod blktrace;
pub(crate) mod event_text;
pub(crate) mod fiu;
pub(crate) mod iolog;
mod pairing;
pub(crate) mod snoop;
pub(crate) mod vscsi;

use std::str::FromStr;

use anyhow::{Context, Error, Result};

use crate::delimited::Preset;
use crate::lines;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Blktrace,
    Blkparse,
    /// The text of ftrace, trace-cmd and `perf script`.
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
        } else if vscsi::is_vscsi(sample) {
            Self::Vscsi
        } else if lines().take(20).any(|line| iolog::is_heading(&line)) {
            Self::Iolog
        } else if event_text::has_tracepoints(sample) {
            Self::Tracepoints
        } else if lines().any(|line| event_text::is_blkparse(&line)) {
            Self::Blkparse
        } else if lines().take(20).any(|line| snoop::is_heading(&line)) {
            Self::Snoop
        } else if 2 * lines().take(20).filter(|line| fiu::is_row(line)).count()
            >= lines().take(20).count().max(1)
        {
            Self::Fiu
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
