//! What each program has waited for a device in one epoch, from its timed syncs and its sampled waits.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Direction, Histogram, Program, Reason, Stage};
use blkheat_model::finding::Victim;

use super::case::Case;
use super::crowding::{LONG_AT_ANY_DEVICE_NS, RIVAL_FROM, Sufferer};
use super::kinds::writeback::{BYTES_AHEAD, LONG_NS, NOTICEABLE_SHARE};
use super::obstacle::Obstacle;
use super::party::Party;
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

/// The length of the wait that a random moment of waiting falls into. A mean would hide one long wait among
/// many short ones.
fn typical_ns(times: &Histogram) -> f64 {
    let mut sum = 0.0;
    let mut squares = 0.0;
    for (range, count) in times.buckets() {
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
            all.entry(program).or_default().note(wait, typical_ns(&syncs.times));
        }
        Ok(all)
    }

    /// Those of the programs that spend most time in syncs.
    pub(super) fn typical_syncs(&self) -> Vec<(Program, f64)> {
        let mut all: Vec<_> = self.syncs_by_program().into_values().collect();
        all.sort_by_key(|syncs| std::cmp::Reverse(syncs.total_ns));
        all.iter()
            .take(MOST_SYNCERS)
            .map(|syncs| (syncs.program.clone(), typical_ns(&syncs.times)))
            .collect()
    }

    /// How long a program's syncs took, if it made some most of the time.
    fn usual_sync_ns(&self, program: &Program) -> Option<f64> {
        let pasts = self.history.usual().flat_map(|past| &past.sync_ns);
        let times: Vec<_> =
            pasts.filter(|(syncer, _)| syncer == program).map(|(_, time)| *time).collect();
        if 2 * times.len() <= self.history.usual().count() {
            return None;
        }
        quantile(times.into_iter(), 0.67)
    }

    /// The light programs whose syncs are held up by a party that fills the device. Unlike the times of requests,
    /// these tell a victim from a culprit in its own tenant, and they do so from the first second.
    ///
    /// Either they take severalfold as long as they did. Or much of the culprit's data goes through during one, and
    /// single writes take long too, so that it is not just a large sync.
    pub(super) fn slowed_in_their_syncs(&self, culprit: &Party) -> Vec<Sufferer> {
        let write_ns =
            Stage::BOTH.map(|stage| typical_ns(self.epoch.latencies.get(stage, Direction::Write)));
        let are_writes_long = write_ns.iter().sum::<f64>() >= LONG_AT_ANY_DEVICE_NS;
        let mut sufferers = Vec::new();
        for (program, now) in self.sufferings().unwrap_or_default() {
            let loads = self.now.program(program).map(|sample| sample.loads).unwrap_or_default();
            let party = Party::from(&ProgramSample { program: program.clone(), loads });
            let waits_long = now.is_in_syncs
                && now.typical_ns >= LONG_NS
                && self.as_threads(now.wait_ns()) >= NOTICEABLE_SHARE;
            let is_light =
                self.now.share_of(party.load()) < RIVAL_FROM * self.now.share_of(culprit.load());
            if !waits_long || !is_light || culprit.includes(program) || program.is_the_kernels() {
                continue;
            }
            let usual_ns = self
                .usual_sync_ns(program)
                .filter(|usual_ns| now.typical_ns >= SEVERALFOLD * usual_ns);
            let is_behind =
                are_writes_long && now.typical_ns / 1e9 * culprit.load().bytes >= BYTES_AHEAD;
            if usual_ns.is_some() || is_behind {
                sufferers.push(Sufferer {
                    party,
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
