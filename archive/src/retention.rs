//! Deletes a host's oldest segments, and says so.

use std::path::Path;

use anyhow::{Result, ensure};
use blkheat_model::remedy::Usage;
use blkheat_model::text::counted;
use blkheat_model::units::{Bytes, Span, Time};

use crate::layout::{HostPath, Segment};
use crate::memory::room::Memories;
use crate::sums::Sums;
use crate::tables::Table;
use crate::{removal, segment_reader};

/// A segment's files take some tens of KiB when they hold next to nothing, and a limit needs room for eight.
const LEAST_SIZE: Bytes = Bytes::MIB;

/// How much of its own host's data a recorder keeps. Without a limit it keeps everything.
#[derive(Clone, Copy, Debug, Default)]
pub struct Retention {
    pub age: Option<Span>,
    pub size: Option<Bytes>,
}

/// A segment that a limit no longer keeps.
struct Expired {
    segment: Segment,
    end: Time,
    bytes: u64,
}

fn size_of_segment(host: &HostPath, segment: Segment) -> u64 {
    let damaged = std::fs::read_dir(host.damaged(segment)).into_iter().flatten().flatten();
    let others = damaged.map(|file| file.path()).chain([host.journal(segment)]);
    let other_bytes: u64 =
        others.flat_map(|path| path.symlink_metadata()).map(|file| file.len()).sum();
    host.file_bytes(segment) + other_bytes + Sums::of(host, segment).file_bytes()
}

fn end_of_segment(host: &HostPath, segment: Segment) -> Time {
    let ends = segment_reader::stored(host, segment)
        .unwrap_or_default()
        .into_iter()
        .map(|stored| stored.part.span().end);
    ends.max().unwrap_or(segment.start.floor(Span::DAY) + Span::DAY)
}

impl Retention {
    /// Refuses limits that would leave no room for a recording.
    pub fn check(self, epoch: Span) -> Result<()> {
        if let Some(size) = self.size {
            let advice =
                format!("give at least {LEAST_SIZE}, with its unit, as in --max-size 10GiB");
            ensure!(
                size >= LEAST_SIZE,
                Usage(format!("--max-size {size} cannot hold a recording; {advice}"))
            );
        }
        if let Some(age) = self.age {
            ensure!(
                age >= epoch,
                Usage(format!(
                    "--retain {age} is less than one epoch of {epoch}, so nothing would be kept; give more, as in --retain 30d"
                ))
            );
        }
        Ok(())
    }

    /// In words, what a recorder that started now would delete first. It changes nothing.
    pub fn preview(self, root: &Path, host: &str) -> Result<Option<String>> {
        let host = HostPath { root: root.to_owned(), host: host.to_owned() };
        Ok(self.describe(&host, &self.expired(&host, None, Time::now())?))
    }

    /// Whether a segment should end early, so that deleting one segment never takes most of what is kept.
    pub(crate) fn is_full(self, age: Span, journal_bytes: u64) -> bool {
        self.age.is_some_and(|limit| age.0 >= limit.0 / 4)
            || self.size.is_some_and(|limit| journal_bytes >= limit.0 / 8)
    }

    /// Spares the `open` segment, and every file whose name blkheat did not make.
    pub(crate) fn enforce(self, host: &HostPath, open: Option<Segment>, now: Time) -> Result<()> {
        let expired = self.expired(host, open, now)?;
        if let Some(what) = self.describe(host, &expired) {
            log::info!("deleting {what}");
        }
        expired.iter().try_for_each(|expired| removal::delete(host, expired.segment))?;
        if self.age.is_none() && self.size.is_none() {
            return Ok(());
        }
        let mut memories = Memories::list(host)?;
        if let Some(limit) = self.size {
            memories.keep_incidents_within(limit)?;
        }
        match expired.iter().map(|expired| expired.end).max() {
            Some(cut) => memories.delete_before(host, cut),
            None => Ok(()),
        }
    }

    fn expired(self, host: &HostPath, open: Option<Segment>, now: Time) -> Result<Vec<Expired>> {
        let mut expired = Vec::new();
        if self.age.is_none() && self.size.is_none() {
            return Ok(expired);
        }
        let mut segments = host.segments(Table::ALL, |_| {})?;
        segments.extend(host.journals()?);
        segments.extend(host.damaged_segments()?);
        segments.sort();
        segments.dedup();
        let mut excess = 0;
        if let Some(limit) = self.size {
            let total: u64 = segments.iter().map(|&segment| size_of_segment(host, segment)).sum();
            excess = (total + Memories::list(host)?.bytes(limit)).saturating_sub(limit.0);
        }
        for &segment in segments.iter().filter(|&&segment| Some(segment) != open) {
            let is_too_old = self.age.is_some_and(|age| {
                segment.start < now - age && end_of_segment(host, segment) <= now - age
            });
            // No size takes the newest segment, or a recording could end by deleting all of itself.
            let takes_room = excess > 0 && Some(&segment) != segments.last();
            if is_too_old || takes_room {
                let bytes = size_of_segment(host, segment);
                excess = excess.saturating_sub(bytes);
                expired.push(Expired { segment, end: end_of_segment(host, segment), bytes });
            }
        }
        Ok(expired)
    }

    fn describe(self, host: &HostPath, expired: &[Expired]) -> Option<String> {
        let mut limits = Vec::new();
        limits.extend(self.age.map(|age| format!("--retain {age}")));
        limits.extend(self.size.map(|size| format!("--max-size {size}")));
        Some(format!(
            "what {} recorded from {} to {} ({}, {}), to keep within {}",
            host.host,
            expired.first()?.segment.start,
            expired.iter().map(|expired| expired.end).max()?,
            counted(expired.len() as u64, "segment"),
            Bytes(expired.iter().map(|expired| expired.bytes).sum()),
            limits.join(" and ")
        ))
    }
}
