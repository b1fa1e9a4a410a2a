//! What each program has waited for a device in one epoch, from its timed syncs and its sampled waits.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Direction, Program, Reason, SyncLoad};
use blkheat_model::finding::Victim;

use super::case::Case;
use super::crowding::Sufferer;
use super::culprit::Party;
use super::kinds::writeback::{LONG_NS, NOTICEABLE_SHARE};
use super::obstacle::Obstacle;
use super::rule::SEVERALFOLD;
use super::sample::{ProgramSample, quantile};

/// The history keeps the syncs of so many programs.
const MOST_SYNCERS: usize = 16;

/// What one program has waited in this epoch.
#[derive(Default)]
pub(super) struct Suffering {
    pub waits: Vec<Victim>,
    pub typical_ns: f64,
    pub is_in_syncs: bool,
}

impl Suffering {
    fn note(&mut self, wait: Victim, typical_ns: f64) {
        if typical_ns > self.typical_ns {
            self.typical_ns = typical_ns;
            self.is_in_syncs = wait.reason == Some(Reason::Sync);
        }
        // A sync is both timed and sampled. The timing misses one that has not ended, so the greater counts.
        match self.waits.iter_mut().find(|known| known.reason == wait.reason) {
            Some(known) if known.wait_ns >= wait.wait_ns => {}
            Some(known) => *known = wait,
            None => self.waits.push(wait),
        }
    }

    pub fn wait_ns(&self) -> u64 {
        self.waits.iter().fold(0, |sum, wait| sum.saturating_add(wait.wait_ns))
    }
}

/// The length of the sync that a random moment of syncing falls into. A mean would hide one long sync among
/// many short ones.
fn typical_ns(syncs: &SyncLoad) -> f64 {
    let mut sum = 0.0;
    let mut squares = 0.0;
    for (range, count) in syncs.times.buckets() {
        let time = (range.start + range.end) as f64 / 2.0;
        sum += time * count as f64;
        squares += time * time * count as f64;
    }
    squares / f64::max(sum, 1.0)
}

impl<'a> Case<'a> {
    pub(super) fn sufferings(&self) -> Result<BTreeMap<&'a Program, Suffering>, Obstacle> {
        let mut sampled = BTreeMap::<_, Vec<Victim>>::new();
        for wait in self.waits()? {
            if wait.reason.is_for_a_device() && wait.reason != Reason::DirtyLimit {
                sampled.entry(&wait.program).or_default().push(wait.into());
            }
        }
        let mut all = BTreeMap::<_, Suffering>::new();
        for (program, waits) in sampled {
            for wait in Victim::ranked(waits) {
                let typical_ns = wait.longest_ns.unwrap_or(0) as f64;
                all.entry(program).or_default().note(wait, typical_ns);
            }
        }
        for (program, syncs) in self.syncs_by_program() {
            let wait = Victim::from(&syncs);
            all.entry(program).or_default().note(wait, typical_ns(&syncs));
        }
        Ok(all)
    }

    /// Those of the programs that spend most time in syncs.
    pub(super) fn typical_syncs(&self) -> Vec<(Program, f64)> {
        let mut all: Vec<_> = self.syncs_by_program().into_values().collect();
        all.sort_by_key(|syncs| std::cmp::Reverse(syncs.total_ns));
        all.iter()
            .take(MOST_SYNCERS)
            .map(|syncs| (syncs.program.clone(), typical_ns(syncs)))
            .collect()
    }

    /// The programs that sync steadily, and now wait severalfold as long for that as they did. Unlike the times of
    /// requests, this tells a victim from a culprit in its own tenant, and it does so from the first second.
    pub(super) fn slowed_in_their_syncs(&self, culprit: &Party) -> Vec<Sufferer> {
        let mut sufferers = Vec::new();
        for (program, now) in self.sufferings().unwrap_or_default() {
            let is_hurt = now.is_in_syncs
                && now.typical_ns >= LONG_NS
                && self.as_threads(now.wait_ns()) >= NOTICEABLE_SHARE;
            if !is_hurt || culprit.includes(program) || program.is_the_kernels() {
                continue;
            }
            let pasts = self.history.usual().flat_map(|past| &past.sync_ns);
            let times: Vec<_> =
                pasts.filter(|(syncer, _)| syncer == program).map(|(_, time)| *time).collect();
            let is_steady = 2 * times.len() > self.history.usual().count();
            let usual_ns = quantile(times.into_iter(), 0.67);
            if is_steady
                && usual_ns.is_some_and(|usual_ns| now.typical_ns >= SEVERALFOLD * usual_ns)
            {
                let loads =
                    self.now.program(program).map(|sample| sample.loads).unwrap_or_default();
                sufferers.push(Sufferer {
                    party: Party::from(&ProgramSample { program: program.clone(), loads }),
                    direction: Direction::Write,
                    wait_ns: now.typical_ns,
                    device_ns: now.typical_ns,
                    usual_ns,
                    is_in_syncs: true,
                });
            }
        }
        sufferers
    }
}
