//! Deletes a host's oldest segments.

use anyhow::{Context, Result};
use blkheat_model::units::{Bytes, Span, Time};

use crate::layout::{HostPath, Segment};
use crate::segment_reader;
use crate::sums::Sums;
use crate::tables::Table;

/// How much of its own host's data a recorder keeps. Without a limit it keeps everything.
#[derive(Clone, Copy, Debug, Default)]
pub struct Retention {
    pub age: Option<Span>,
    pub size: Option<Bytes>,
}

fn size_of_segment(host: &HostPath, segment: Segment) -> u64 {
    let journal_bytes = host.journal(segment).symlink_metadata().map_or(0, |file| file.len());
    host.file_bytes(segment) + journal_bytes + Sums::of(host, segment).file_bytes()
}

fn end_of_segment(host: &HostPath, segment: Segment) -> Time {
    let ends = segment_reader::stored(host, segment)
        .unwrap_or_default()
        .into_iter()
        .map(|stored| stored.part.span().end);
    ends.max().unwrap_or(segment.start.floor(Span::DAY) + Span::DAY)
}

impl Retention {
    /// Whether a segment should end early, so that deleting one segment never takes most of what is kept.
    pub(crate) fn is_full(self, age: Span, journal_bytes: u64) -> bool {
        self.age.is_some_and(|limit| age.0 >= limit.0 / 4)
            || self.size.is_some_and(|limit| journal_bytes >= limit.0 / 8)
    }

    /// Spares the `open` segment, and every file whose name blkheat did not make.
    pub(crate) fn enforce(self, host: &HostPath, open: Option<Segment>, now: Time) -> Result<()> {
        if self.age.is_none() && self.size.is_none() {
            return Ok(());
        }
        let mut segments = host.segments(Table::ALL, |_| {})?;
        segments.extend(host.journals()?);
        segments.sort();
        segments.dedup();
        let weighed = segments.iter().filter(|_| self.size.is_some());
        let mut total: u64 = weighed.map(|&segment| size_of_segment(host, segment)).sum();
        for segment in segments.into_iter().filter(|&segment| Some(segment) != open) {
            let too_old =
                |age| segment.start < now - age && end_of_segment(host, segment) <= now - age;
            if self.age.is_some_and(too_old) || self.size.is_some_and(|limit| total > limit.0) {
                total = total.saturating_sub(size_of_segment(host, segment));
                delete(host, segment)?;
            }
        }
        Ok(())
    }
}

fn delete(host: &HostPath, segment: Segment) -> Result<()> {
    log::debug!("deleting segment {segment}");
    Sums::of(host, segment).delete();
    let tables = Table::ALL.iter().copied().map(|table| host.file(table, segment));
    for path in [host.journal(segment)].into_iter().chain(tables).filter(|path| path.is_file()) {
        std::fs::remove_file(&path).with_context(|| format!("cannot delete {}", path.display()))?;
        // This fails, rightly, while the date's folder holds anything else.
        path.parent().map(std::fs::remove_dir);
    }
    Ok(())
}
