//! The most that can be known of a segment that has a journal.
//!
//! A journal that its receipt vouches for is the whole truth. Any other is laid beside the segment's Parquet
//! files, and each epoch comes from the one that has more of it. So recovery never replaces more by less.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use blkheat_model::series::{Detail, Merge, Stored};
use blkheat_model::units::{Span, Time};

use crate::copies::{DeviceCopies, HostCopies};
use crate::damage::skip_damage;
use crate::files::{move_durably, remove_if_there};
use crate::folder::HostFolder;
use crate::journal::{Hole, Journal};
use crate::layout::{HostPath, JOURNAL, Segment};
use crate::receipt::Receipt;
use crate::tables::Table;
use crate::{losses, segment_reader};

/// What is wrong with a journal.
enum Harm {
    None,
    /// It is damaged, and the Parquet files hold all that it has lost.
    Covered,
    /// Some of this time is in neither.
    Loss(Range<Time>),
}

pub(crate) struct Salvage {
    host: HostPath,
    segment: Segment,
    journal: Option<Journal>,
    /// What the Parquet files hold. It is `None` where the journal needs no help.
    published: Option<Vec<Stored>>,
    harm: Harm,
}

fn is_absent(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::NotFound)
}

fn end_of(stored: &[Stored]) -> Option<Time> {
    stored.iter().map(|stored| stored.part.span().end).max()
}

impl Salvage {
    /// `None` if the journal has been sealed meanwhile. A recorder may be at work, so all else is read before
    /// the journal, which is then never behind the rest.
    pub fn open(host: &HostPath, segment: Segment) -> Result<Option<Self>> {
        let path = host.journal(segment);
        let earlier_receipt = Receipt::read(&host.receipt(segment));
        let published = segment_reader::stored(host, segment).unwrap_or_default();
        let journal = match Journal::open(&path, earlier_receipt.is_some()) {
            Err(error) if is_absent(&error) => None,
            opened => skip_damage(opened, &path)?,
        };
        // A recorder that has restarted meanwhile has begun another journal, with another receipt.
        let receipt = earlier_receipt.min(Receipt::read(&host.receipt(segment)));
        if receipt.is_none() && !path.exists() {
            return Ok(None);
        }
        let mut salvage = Self {
            host: host.clone(),
            segment,
            journal,
            published: None,
            harm: Harm::None,
        };
        let holes = salvage.take_holes(receipt, &published);
        if !holes.is_empty() {
            salvage.harm = salvage.harm_of(&holes, receipt, &published);
        }
        if !holes.is_empty()
            || receipt.is_none()
            || end_of(&published) > end_of(&salvage.of_journal())
        {
            salvage.published = Some(published);
        }
        Ok(Some(salvage))
    }

    fn of_journal(&self) -> Vec<Stored> {
        self.journal.as_ref().map(Journal::stored).unwrap_or_default()
    }

    /// The journal's own holes, and one at its end if it is shorter than the receipt or the files say.
    fn take_holes(&mut self, receipt: Option<Receipt>, published: &[Stored]) -> Vec<Hole> {
        let mut holes = Vec::new();
        let mut length = 0;
        let mut last_start = Time::MIN;
        if let Some(journal) = &mut self.journal {
            holes = std::mem::take(&mut journal.holes);
            length = journal.length;
            last_start = journal.last_epoch.as_ref().map_or(Time::MIN, |epoch| epoch.start);
        }
        if let Some(receipt) = receipt
            && length < receipt.synced
        {
            holes.push(Hole {
                bytes: length..receipt.synced,
                time: last_start..receipt.until,
            });
        } else if length == 0 || end_of(published) > end_of(&self.of_journal()) {
            // Nothing says how far it went, but no segment outlasts its day.
            let day_end = self.segment.start.floor(Span::DAY) + Span::DAY;
            holes.push(Hole { bytes: length..u64::MAX, time: last_start..day_end });
        }
        holes
    }

    fn harm_of(&self, holes: &[Hole], receipt: Option<Receipt>, published: &[Stored]) -> Harm {
        let covered_bytes = self.covered_bytes(receipt, published).unwrap_or(0);
        let open: Vec<_> = holes.iter().filter(|hole| hole.bytes.end > covered_bytes).collect();
        let from = open.iter().map(|hole| hole.time.start.max(self.segment.start)).min();
        let until = open.iter().map(|hole| hole.time.end).max();
        let (Some(mut from), Some(until)) = (from, until) else {
            return Harm::Covered;
        };
        if let Some(published_end) = end_of(published)
            && covered_bytes > 0
            && published_end < until
        {
            from = from.max(published_end);
        }
        Harm::Loss(from..until)
    }

    /// How much of the journal the Parquet files can stand in for. If an epoch has grown since it was
    /// published, neither side may have all of it.
    fn covered_bytes(&self, receipt: Option<Receipt>, published: &[Stored]) -> Option<u64> {
        let bytes = receipt?.published;
        segment_reader::verify(&self.host, self.segment).ok()?;
        if let Some(journal) = &self.journal {
            for (run, news) in journal.stored().iter().zip(journal.news_since(bytes)?.devices) {
                let twin = published.iter().find(|stored| is_same_series(stored, run));
                if twin.is_some_and(|twin| news < twin.part.span().end) {
                    return None;
                }
            }
        }
        Some(bytes)
    }

    pub fn warn(&self) {
        let path = self.host.journal(self.segment);
        let state = if path.exists() { "damaged" } else { "missing" };
        match &self.harm {
            Harm::None => {}
            Harm::Covered => log::warn!(
                "{} is {state}, but the Parquet files hold all that it has lost",
                path.display()
            ),
            Harm::Loss(time) => log::warn!(
                "{} is {state}, so some of what was recorded from {} to {} is missing",
                path.display(),
                time.start,
                time.end
            ),
        }
    }

    /// One part for each device and grid.
    pub fn stored(&self) -> Vec<Stored> {
        let mut all = self.of_journal();
        let Some(published) = &self.published else {
            return all;
        };
        let copies = [all.first(), published.first()].into_iter().flatten();
        let host =
            Arc::new(HostCopies(copies.filter_map(|stored| stored.part.host_part()).collect()));
        let mut parts: Vec<_> = all.iter().map(|stored| vec![stored.part.clone()]).collect();
        for published in published {
            match all.iter().position(|stored| is_same_series(stored, published)) {
                Some(position) => parts[position].push(published.part.clone()),
                None => {
                    all.push(published.clone());
                    parts.push(vec![published.part.clone()]);
                }
            }
        }
        for (stored, copies) in all.iter_mut().zip(parts) {
            stored.part = Arc::new(DeviceCopies { copies, host: host.clone() });
        }
        all
    }

    /// Leaves a sound journal with all that is known. Whatever was damaged is first kept aside, so a crash
    /// at any step only means that this is done again.
    pub fn repair(mut self, folder: &HostFolder) -> Result<Journal> {
        if self.published.is_none()
            && let Some(journal) = self.journal.take()
        {
            return Ok(journal);
        }
        self.keep_damage()?;
        let (file, staged) = folder.stage(self.segment, JOURNAL)?;
        let mut journal = Journal::create(file)?;
        let all = self.stored();
        if let Some(host) = all.first().and_then(|stored| stored.part.host_part()) {
            for epoch in host.read(Time::MIN..Time::MAX) {
                journal.append_host(&epoch)?;
            }
        }
        for stored in all {
            for epoch in Merge::new(&[stored.part], Time::MIN..Time::MAX, Detail::EVERYTHING) {
                journal.append(&epoch)?;
            }
        }
        journal.sync()?;
        remove_if_there(&self.host.receipt(self.segment))?;
        move_durably(&staged, &self.host.journal(self.segment))?;
        Ok(journal)
    }

    fn keep_damage(&self) -> Result<()> {
        let Self { host, segment, harm, .. } = self;
        if matches!(harm, Harm::None) {
            return Ok(());
        }
        self.warn();
        if let Harm::Loss(time) = harm {
            losses::note(host, *segment, time)?;
        }
        let mut damaged = vec![(host.journal(*segment), JOURNAL)];
        if segment_reader::verify(host, *segment).is_err() {
            damaged
                .extend(Table::ALL.iter().map(|&table| (host.file(table, *segment), table.name())));
        }
        damaged.retain(|(path, _)| path.exists());
        for (path, kind) in &damaged {
            losses::keep_aside(host, *segment, path, kind)?;
        }
        if !damaged.is_empty() {
            log::warn!("what was damaged is kept in {}", host.damaged(*segment).display());
        }
        Ok(())
    }
}

fn is_same_series(left: &Stored, right: &Stored) -> bool {
    left.grid == right.grid && left.device.is(&right.device)
}
