//! Appends epochs to the open segment, and decides when its Parquet files are brought up to date.

use std::path::Path;

use anyhow::Result;
use blkheat_model::epoch::{Epoch, HostEpoch};
use blkheat_model::series::{Detail, HostPart};
use blkheat_model::units::{Span, Time};

use crate::files::{move_durably, remove_if_there};
use crate::folder::HostFolder;
use crate::host_tables::HostTables;
use crate::journal::Journal;
use crate::layout::{JOURNAL, Segment};
use crate::open_segment::OpenSegment;
use crate::retention::Retention;
use crate::salvage::Salvage;
use crate::segment_reader;
use crate::tables::Table;

/// Twelve segments a day.
const SLOT: Span = Span::HOUR.times(2);
/// Small segments are published after each epoch, out of an allowance of bytes that grows with time.
/// Beyond that, a segment is published when it has doubled, so no byte is written more than a few times.
const ALLOWANCE_A_SECOND: f64 = 8192.0;
const MOST_ALLOWANCE: f64 = (16 << 20) as f64;

/// Stores one host's epochs. It does all its work on the caller's thread.
pub(crate) struct Writer {
    folder: HostFolder,
    retention: Retention,
    open: Option<OpenSegment>,
    allowance: f64,
    /// The end of the last epoch.
    now: Option<Time>,
}

impl Writer {
    pub fn open(root: &Path, host: &str, retention: Retention) -> Result<Self> {
        let folder = HostFolder::lock(root, host)?;
        let mut writer = Self {
            folder,
            retention,
            open: None,
            allowance: MOST_ALLOWANCE,
            now: None,
        };
        match writer.tidy() {
            Err(error) if error.is::<std::io::Error>() => {
                log::warn!("cannot yet finish the last recording: {error:#}")
            }
            result => result?,
        }
        Ok(writer)
    }

    /// It goes beside the devices' epochs of its time, which must have come just before.
    pub fn append_host(&mut self, epoch: &HostEpoch) -> Result<()> {
        match &mut self.open {
            Some(open) => open.journal.append_host(epoch),
            None => Ok(()),
        }
    }

    fn journal_for(&mut self, start: Time) -> Result<&mut Journal> {
        let is_fit = self
            .open
            .as_ref()
            .is_some_and(|open| self.fits(open.segment(), open.journal.length, start));
        if !is_fit {
            self.seal(OpenSegment::is_wasteful)?;
        }
        let open = match self.open.take() {
            Some(open) => open,
            None => self.begin(start)?,
        };
        Ok(&mut self.open.insert(open).journal)
    }

    /// On failure the epoch is not stored, and may be offered again.
    pub fn append(&mut self, epoch: &Epoch) -> Result<()> {
        self.journal_for(epoch.start)?.append(epoch)?;
        let elapsed = epoch.end() - self.now.replace(epoch.end()).unwrap_or(epoch.end());
        self.allowance =
            (self.allowance + elapsed.seconds().max(0.0) * ALLOWANCE_A_SECOND).min(MOST_ALLOWANCE);
        Ok(())
    }

    /// Whether an epoch that starts at `start` may still go into a segment whose journal has so
    /// many bytes.
    fn fits(&self, segment: Segment, bytes: u64, start: Time) -> bool {
        let within = start.floor(SLOT) == segment.start.floor(SLOT) && start >= segment.start;
        within && !self.retention.is_full(start - segment.start, bytes)
    }

    /// Makes what was appended durable, and publishes it if that is cheap enough.
    pub fn settle(&mut self) -> Result<()> {
        let Some(open) = &mut self.open else {
            return Ok(());
        };
        open.journal.sync()?;
        let cost = open.cost() as f64;
        open.write_receipt(&self.folder)?;
        if open.has_news() && (cost <= self.allowance || open.has_doubled()) {
            self.allowance = (self.allowance - cost).max(0.0);
            open.publish(&self.folder)?;
            open.write_receipt(&self.folder)?;
        }
        self.make_room()
    }

    /// Makes the Parquet files lag, as they do on a busy host.
    #[cfg(test)]
    pub fn spend_allowance(&mut self) {
        self.allowance = f64::MIN;
    }

    /// Deletes what the retention no longer keeps.
    pub fn make_room(&self) -> Result<()> {
        let open = self.open.as_ref().map(OpenSegment::segment);
        self.retention
            .enforce(&self.folder.path, open, self.now.unwrap_or_else(Time::now))
    }

    /// Seals every journal: the last segment's, or what a crash has left.
    pub fn tidy(&mut self) -> Result<()> {
        // The next run may continue the segment, so it is not compacted yet.
        self.seal(|_| false)
    }

    /// Turns the open journal and any that a crash has left into finished Parquet files.
    fn seal(&mut self, compact: fn(&OpenSegment) -> bool) -> Result<()> {
        if let Some(open) = self.open.take() {
            open.journal.sync()?;
            let compact = compact(&open);
            open.seal(&self.folder, compact)?;
        }
        for segment in self.folder.path.journals()? {
            let Some(salvage) = Salvage::open(&self.folder.path, segment)? else {
                // All that is left of it is a receipt that cannot be read.
                remove_if_there(&self.folder.path.receipt(segment))?;
                continue;
            };
            let journal =
                salvage.repair(&self.folder).inspect_err(|_| self.folder.discard_staged())?;
            let is_over = segment.start < Time::now().floor(SLOT);
            OpenSegment::recovered(segment, journal).seal(&self.folder, is_over)?;
        }
        self.make_room()
    }

    /// Continues the latest segment if the epoch fits into it. A restart then makes no new files, and
    /// an epoch that two runs share has one row.
    fn begin(&self, start: Time) -> Result<OpenSegment> {
        let host = &self.folder.path;
        let latest = host
            .segments(&[Table::Devices], |_| {})?
            .into_iter()
            .rfind(|segment| segment.start <= start);
        let resumable = latest.filter(|&segment| self.fits(segment, 0, start));
        let resumed = resumable.and_then(|segment| {
            self.start_journal(segment, true)
                .inspect_err(|error| log::debug!("{error:#}"))
                .ok()
        });
        match resumed {
            Some(open) => Ok(open),
            None => self.start_journal(Segment::new(start), false),
        }
    }

    fn start_journal(&self, segment: Segment, resume: bool) -> Result<OpenSegment> {
        let host = &self.folder.path;
        let fill = || {
            let (file, staged) = self.folder.stage(segment, JOURNAL)?;
            let mut journal = Journal::create(file)?;
            let mut earlier = Vec::new();
            if resume {
                // Writing a damaged segment again would hide the damage, and lose what is left of the file.
                segment_reader::verify(host, segment)?;
                earlier = segment_reader::stored(host, segment)?;
                for epoch in (HostTables { host: host.clone(), segment, missing: Vec::new() })
                    .read(Time::MIN..Time::MAX)
                {
                    journal.append_host(&epoch)?;
                }
            }
            for stored in earlier {
                anyhow::ensure!(!stored.device.origin.is_trace(), "an import is never continued");
                for epoch in stored.part.read(Time::MIN..Time::MAX, Detail::EVERYTHING) {
                    journal.append(&epoch?)?;
                }
                anyhow::ensure!(
                    !self.retention.is_full(Span(-1), journal.length),
                    "the last segment is full"
                );
            }
            // A journal outranks the Parquet files, so it must be whole before it appears.
            journal.sync()?;
            move_durably(&staged, &host.journal(segment))?;
            Ok(OpenSegment::in_step(&self.folder, segment, journal))
        };
        fill().inspect_err(|_| self.folder.discard_staged())
    }
}
