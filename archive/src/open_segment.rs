//! The segment that is being recorded: its journal, and how far its Parquet files have followed.

use std::fs::File;

use anyhow::{Context, Result};
use blkheat_model::series::Detail;
use blkheat_model::units::Time;

use crate::files::{open_private, remove_if_there};
use crate::folder::HostFolder;
use crate::journal::{Journal, News};
use crate::layout::Segment;
use crate::receipt::Receipt;
use crate::segment_writer::{SegmentWriter, WriteMode};
use crate::sums::Sums;

/// About what the headers and footers of one more row group in each table take.
const EXTENSION_BYTES: u64 = 8 << 10;

/// A journal, and how much of it the Parquet files already hold.
pub(crate) struct OpenSegment {
    segment: Segment,
    pub journal: Journal,
    /// How much of the journal the files hold, and their size then. It is zero where that is not known.
    published: u64,
    file_bytes: u64,
    /// About how much smaller compact files would be.
    waste: u64,
    /// It is opened when it is first written.
    receipt: Option<File>,
}

impl OpenSegment {
    /// For a journal that a crash has left.
    pub fn recovered(segment: Segment, journal: Journal) -> Self {
        Self {
            segment,
            journal,
            published: 0,
            file_bytes: 0,
            waste: 0,
            receipt: None,
        }
    }

    /// For a journal that holds just what the segment's files do, if it has any.
    pub fn in_step(folder: &HostFolder, segment: Segment, journal: Journal) -> Self {
        let file_bytes = folder.path.file_bytes(segment);
        Self {
            segment,
            published: journal.length,
            journal,
            file_bytes,
            waste: file_bytes,
            receipt: None,
        }
    }

    pub fn segment(&self) -> Segment {
        self.segment
    }

    /// Whether the journal holds epochs that the files lack.
    pub fn has_news(&self) -> bool {
        self.journal.length > self.published
    }

    pub fn has_doubled(&self) -> bool {
        self.journal.length >= 2 * self.published
    }

    /// About how many bytes `publish` would write.
    pub fn cost(&self) -> u64 {
        self.file_bytes + self.journal.length - self.published
    }

    /// Whether writing the files again in one piece would save more than an eighth.
    pub fn is_wasteful(&self) -> bool {
        self.waste > self.file_bytes / 8
    }

    /// Says that all of the journal is on the disk, which the caller has seen to.
    pub fn write_receipt(&mut self, folder: &HostFolder) -> Result<()> {
        let file = match &mut self.receipt {
            Some(file) => file,
            empty => empty.insert(open_private(&folder.path.receipt(self.segment))?),
        };
        let receipt = Receipt {
            synced: self.journal.length,
            published: self.published,
            until: self.journal.last_epoch.as_ref().map_or(self.segment.start, |epoch| epoch.end),
        };
        Ok(receipt.write(file)?)
    }

    /// Brings the files up to date.
    pub fn publish(&mut self, folder: &HostFolder) -> Result<()> {
        let untouched =
            self.published > 0 && self.file_bytes == folder.path.file_bytes(self.segment);
        if untouched && !self.has_news() {
            return Ok(());
        }
        let earlier_bytes = self.file_bytes;
        if untouched
            && self
                .write(folder, WriteMode::Extended)
                .inspect_err(|why| log::debug!("{why:#}"))
                .is_ok()
        {
            self.waste += earlier_bytes.min(EXTENSION_BYTES);
            return Ok(());
        }
        self.waste = earlier_bytes;
        self.write(folder, WriteMode::Redone)
    }

    /// Leaves the files whole and summed up, and removes the journal.
    pub fn seal(mut self, folder: &HostFolder, compact: bool) -> Result<()> {
        if compact {
            self.write(folder, WriteMode::Compact)
        } else {
            self.publish(folder)
        }?;
        let series = self.journal.stored().into_iter();
        Sums::of(&folder.path, self.segment)
            .write(series.map(|stored| stored.part.read(Time::MIN..Time::MAX, Detail::EVERYTHING)));
        // A receipt without its journal would tell of a loss.
        remove_if_there(&folder.path.receipt(self.segment))?;
        Ok(remove_if_there(&folder.path.journal(self.segment))?)
    }

    fn write(&mut self, folder: &HostFolder, mode: WriteMode) -> Result<()> {
        // After a failure, some of the files may be new and some old.
        let published = std::mem::take(&mut self.published);
        let known = if mode == WriteMode::Extended {
            published
        } else {
            0
        };
        let news =
            self.journal.news_since(known).context("an epoch that is published has grown")?;
        if !news.devices.is_empty() {
            self.write_news(folder, mode, news).inspect_err(|_| folder.discard_staged())?;
        }
        self.published = self.journal.length;
        self.file_bytes = folder.path.file_bytes(self.segment);
        Ok(())
    }

    fn write_news(&self, folder: &HostFolder, mode: WriteMode, news: News) -> Result<()> {
        let mut writer = SegmentWriter::new(folder, self.segment, mode);
        for (stored, from) in self.journal.stored().into_iter().zip(news.devices) {
            writer.push_stored(stored, from)?;
        }
        for epoch in self.journal.host_epochs(news.host)? {
            writer.push_host(&epoch)?;
        }
        writer.finish(&[])?;
        folder.commit()
    }
}
