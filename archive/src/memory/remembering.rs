//! Decides after each second what must be stored, and hands that to the keeper. It never waits for the disk.

use std::ops::Range;
use std::path::Path;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Result, ensure};
use blkheat_model::epoch::Snapshot;
use blkheat_model::series::Recollection;
use blkheat_model::told::{LULL, News, Step, Told};
use blkheat_model::units::{Span, Time};

use super::findings::Page;
use super::keeper::{Batch, Keeper, bound};
use super::recent::RecentSeconds;
use super::{baselines, incidents};
use crate::layout::HostPath;
use crate::retention::Retention;

/// The seconds of a warning are kept from so long before it, and for so long at each of its ends.
const BEFORE: Span = Span::MINUTE.times(2);
const AFTER: Span = Span::MINUTE;
/// While a finding merely goes on, it is written down so often.
const TROUBLE_EVERY: Span = Span::SECOND.times(10);
const NOTES_EVERY: Span = Span::MINUTE;
/// On a calm host, how far the diagnosis has come is written down so often. A kill leaves the rest to be judged from epochs.
const PROGRESS_EVERY: Span = Span::MINUTE.times(10);
const RETRY: Duration = Duration::from_secs(5);

/// What another run has left to go on with.
pub struct Earlier {
    pub findings: Vec<Told>,
    /// As they were given to [`Remembering::keep_baselines`].
    pub baselines: Option<Vec<u8>>,
    /// Seconds that say what is usual, in order.
    pub seconds: Box<dyn Iterator<Item = Snapshot> + Send>,
}

impl Default for Earlier {
    fn default() -> Self {
        Self {
            findings: Vec::new(),
            baselines: None,
            seconds: Box::new(std::iter::empty()),
        }
    }
}

pub struct Remembering {
    batch: Batch,
    /// When the batch must be handed over.
    due: Time,
    batches: SyncSender<Batch>,
    thread: JoinHandle<()>,
}

fn first_seconds(finding: &Told) -> Range<Time> {
    finding.start - BEFORE..(finding.start + BEFORE).min(finding.span().end + AFTER)
}

fn last_seconds(finding: &Told) -> Range<Time> {
    finding.span().end - BEFORE..finding.span().end + AFTER
}

fn keep(mut keeper: Keeper, batches: &Receiver<Batch>) {
    loop {
        let patience = if keeper.has_work() {
            RETRY
        } else {
            Duration::MAX
        };
        let is_last = match batches.recv_timeout(patience) {
            Ok(batch) => {
                let is_last = batch.is_last;
                keeper.take(batch);
                is_last
            }
            Err(error) => error == RecvTimeoutError::Disconnected,
        };
        if let Err(error) = keeper.write() {
            log::warn!("cannot store the findings: {error:#}");
        }
        if is_last {
            return;
        }
    }
}

impl Remembering {
    /// The caller has a recorder running on this archive, and so holds its lock.
    pub fn start(
        root: &Path,
        host: &str,
        retention: Retention,
        now: Time,
    ) -> Result<(Self, Earlier)> {
        let host = HostPath { root: root.to_owned(), host: host.to_owned() };
        let recently = now - RecentSeconds::KEPT;
        let pages = Page::read_all(&host, &(recently..Time::MAX))?;
        let mut findings: Vec<_> =
            pages.iter().flat_map(|page| page.findings.values().cloned()).collect();
        findings.retain(|finding| !finding.filing.is_over || finding.span().end > recently);
        findings.sort_by_key(|finding| finding.start);
        // A trouble that goes on must not become the usual just because the recorder was restarted.
        let lasting = findings
            .iter()
            .find(|finding| finding.is_trouble() && now - finding.span().end <= LULL);
        let before = lasting.map_or(now..now, |finding| finding.start - BEFORE..finding.start);
        let stored = Recollection {
            seconds: incidents::list(&host)?,
            ..Recollection::default()
        };
        let earlier = Earlier {
            findings,
            baselines: baselines::read(&host)?,
            seconds: Box::new(stored.seconds_in(before)),
        };

        let keeper = Keeper::new(host, pages, retention.size, now);
        let (batches, queue) = sync_channel(1);
        let thread = std::thread::spawn(move || keep(keeper, &queue));
        Ok((
            Self {
                batch: Batch::default(),
                due: Time::MIN,
                batches,
                thread,
            },
            earlier,
        ))
    }

    /// Takes what is new after judging `span`, which `recent` has already. It fails if the keeper has died.
    pub fn note<'a>(
        &mut self,
        span: Range<Time>,
        news: &[News],
        unfinished: impl Iterator<Item = &'a Told>,
        recent: &mut RecentSeconds,
    ) -> Result<()> {
        ensure!(!self.thread.is_finished(), "the thread that stores findings has failed");
        let now = span.end;
        self.note_judged(span);
        let mut windows: Vec<_> =
            unfinished.filter(|finding| finding.is_trouble()).map(first_seconds).collect();
        for news in news {
            let finding = &news.finding;
            let has_paused = finding.end.is_some();
            let delay = match news.step {
                Step::Changed if !finding.is_trouble() => NOTES_EVERY,
                Step::Changed if !has_paused => TROUBLE_EVERY,
                _ => Span::ZERO,
            };
            self.due = self.due.min(now + delay);
            if finding.is_trouble() {
                match news.step {
                    Step::Opened | Step::Worsened => recent.close(),
                    Step::Ended => windows.push(last_seconds(finding)),
                    Step::Changed => {}
                }
            }
            self.batch.news.insert(finding.id.clone(), news.clone());
        }
        self.batch.frames.extend(recent.take(&windows));
        bound(&mut self.batch.frames);
        if !self.batch.frames.is_empty() {
            self.due = now;
        }
        if self.due <= now {
            self.hand_over();
        }
        Ok(())
    }

    /// They are written with the next findings, in place of any earlier ones.
    pub fn keep_baselines(&mut self, baselines: Vec<u8>) {
        self.batch.baselines = Some(baselines);
        self.due = Time::MIN;
    }

    /// The times that this run has judged, in the order in which it did.
    pub fn judged(&self) -> &[Range<Time>] {
        &self.batch.judged
    }

    fn note_judged(&mut self, second: Range<Time>) {
        match self.batch.judged.last_mut() {
            Some(growing) if (growing.end - LULL..=growing.end).contains(&second.start) => {
                if second.end.floor(PROGRESS_EVERY) != growing.end.floor(PROGRESS_EVERY) {
                    self.due = Time::MIN;
                }
                growing.end = second.end;
            }
            // It is the first second, some were left out, or the clock has stepped.
            _ => {
                self.batch.judged.push(second);
                self.due = Time::MIN;
            }
        }
    }

    /// While the keeper is busy, the batch stays and grows.
    fn hand_over(&mut self) {
        let next = Batch {
            judged: self.batch.judged.clone(),
            ..Batch::default()
        };
        match self.batches.try_send(std::mem::replace(&mut self.batch, next)) {
            Err(TrySendError::Full(batch)) => self.batch = batch,
            Ok(()) | Err(TrySendError::Disconnected(_)) => self.due = Time::MAX,
        }
    }

    /// Stores the last seconds of what has not ended, and waits until all is written.
    pub fn finish<'a>(
        mut self,
        unfinished: impl Iterator<Item = &'a Told>,
        recent: &mut RecentSeconds,
    ) {
        recent.close();
        let troubles = unfinished.filter(|finding| finding.is_trouble());
        let windows: Vec<_> = troubles
            .flat_map(|finding| [first_seconds(finding), last_seconds(finding)])
            .collect();
        self.batch.frames.extend(recent.take(&windows));
        self.batch.is_last = true;
        if self.batches.send(self.batch).is_err() || self.thread.join().is_err() {
            log::warn!("the thread that stores findings has failed");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_keeper_that_dies_ends_the_run() {
        let folder = tempfile::tempdir().unwrap();
        let (mut remembering, _) =
            Remembering::start(folder.path(), "host", Retention::default(), Time(0)).unwrap();
        remembering.thread = std::thread::spawn(|| panic!("a bug"));
        while !remembering.thread.is_finished() {}
        let second = Time(0)..Time(0) + Span::SECOND;
        assert!(
            remembering
                .note(second, &[], [].into_iter(), &mut RecentSeconds::default())
                .is_err()
        );
    }
}
