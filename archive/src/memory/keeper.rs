//! Writes findings and seconds. It runs on a thread of its own, since the disk that it writes to may be the one in trouble.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use anyhow::Result;
use blkheat_model::series::join_spans;
use blkheat_model::told::News;
use blkheat_model::units::{Bytes, Span, Time};

use super::findings::{Page, SLOT};
use super::incidents::IncidentWriter;
use super::recent::MOST_BYTES;
use super::room::most_bytes_of_a_file;
use crate::capsule::Frame;
use crate::layout::HostPath;

/// In two hours. Beyond that only trouble is stored, so that notes cannot fill an archive.
const MOST_NOTES: usize = 1000;

/// What waits to be written.
#[derive(Default)]
pub(super) struct Batch {
    /// The latest of each finding, by id.
    pub news: BTreeMap<String, News>,
    pub frames: VecDeque<Frame>,
    /// The times that this run has judged. The last one is still growing.
    pub judged: Vec<Range<Time>>,
    pub baselines: Option<Vec<u8>>,
    /// Whether the run has ended.
    pub is_last: bool,
}

pub(super) fn bound(frames: &mut VecDeque<Frame>) {
    while frames.iter().map(Frame::size).sum::<usize>() > MOST_BYTES {
        frames.pop_back();
        log::warn!("the archive takes no writes, so some seconds of an incident are not stored");
    }
}

pub(super) struct Keeper {
    host: HostPath,
    /// By the start of their two hours: the latest, and any whose findings may change.
    pages: BTreeMap<Time, Page>,
    /// The start of the two hours that the last batch has reached.
    latest: Time,
    changed: BTreeSet<Time>,
    /// What other runs have judged, which stays as it is.
    judged_before: Vec<Range<Time>>,
    frames: VecDeque<Frame>,
    incidents: IncidentWriter,
    baselines: Option<Vec<u8>>,
}

impl Keeper {
    pub fn new(host: HostPath, pages: Vec<Page>, limit: Option<Bytes>, now: Time) -> Self {
        let judged = pages.iter().flat_map(|page| &page.judged);
        Self {
            host,
            // A run of 9e6ee9a that was killed has claimed the rest of its two hours.
            judged_before: judged.map(|span| span.start..span.end.min(now)).collect(),
            pages: pages.into_iter().map(|page| (page.name.start, page)).collect(),
            latest: Time::MIN,
            changed: BTreeSet::new(),
            frames: VecDeque::new(),
            baselines: None,
            incidents: IncidentWriter::new(most_bytes_of_a_file(limit)),
        }
    }

    fn page(&mut self, slot: Time) -> &mut Page {
        self.pages.entry(slot).or_insert_with(|| Page::new(slot))
    }

    pub fn take(&mut self, batch: Batch) {
        for (id, News { finding, .. }) in batch.news {
            let slot = finding.start.floor(SLOT);
            let findings = &mut self.page(slot).findings;
            if finding.is_trouble() || findings.len() < MOST_NOTES || findings.contains_key(&id) {
                findings.insert(id, finding);
            } else {
                log::warn!(
                    "there are over {MOST_NOTES} findings in two hours, so further notes are not stored"
                );
            }
            self.changed.insert(slot);
        }
        self.baselines = batch.baselines.or(self.baselines.take());
        self.frames.extend(batch.frames);
        bound(&mut self.frames);
        self.note_judged(batch.judged);
    }

    /// Time is stored as judged only together with its findings, so a write that fails claims nothing.
    fn note_judged(&mut self, mut judged: Vec<Range<Time>>) {
        let last_slot = |span: &Range<Time>| (span.end - Span(1)).floor(SLOT);
        let Some(latest) = judged.last().map(last_slot) else {
            return;
        };
        self.page(latest);
        // While the disk hung, whole slots may have passed.
        for span in &judged {
            for slot in (span.start.floor(SLOT).max(self.latest).0..=last_slot(span).0)
                .step_by(SLOT.0 as usize)
            {
                self.page(Time(slot));
            }
        }
        self.latest = latest;
        judged.extend(self.judged_before.iter().cloned());
        for (&slot, page) in &mut self.pages {
            let mut own: Vec<_> = judged
                .iter()
                .map(|span| span.start.max(slot)..span.end.min(slot + SLOT))
                .collect();
            join_spans(&mut own);
            if own != page.judged {
                page.judged = own;
                self.changed.insert(slot);
            }
        }
        self.pages
            .retain(|slot, page| page.until() >= latest || self.changed.contains(slot));
    }

    pub fn has_work(&self) -> bool {
        !self.changed.is_empty() || !self.frames.is_empty()
    }

    /// What fails stays, and is tried again with the next call.
    pub fn write(&mut self) -> Result<()> {
        while let Some(&slot) = self.changed.first() {
            if let Some(page) = self.pages.get_mut(&slot) {
                page.write(&self.host)?;
            }
            self.changed.remove(&slot);
        }
        if let Some(baselines) = self.baselines.take() {
            super::baselines::write(&self.host, &baselines)
                .unwrap_or_else(|error| log::warn!("cannot store the baselines: {error:#}"));
        }
        if self.frames.is_empty() {
            return Ok(());
        }
        while let Some(frame) = self.frames.front() {
            self.incidents.append(&self.host, frame)?;
            self.frames.pop_front();
        }
        self.incidents.sync()
    }
}
