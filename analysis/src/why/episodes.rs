//! Follows the symptoms of one device over time, and makes findings of those that persist.

use std::collections::BTreeMap;

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Span, Time};

use super::checks::Symptom;
use super::finding::{Consequence, Finding, Kind, Severity};
use super::sightings::{Sightings, overlap};

/// A finding rests on so many requests at least.
const LEAST_SUPPORT: u64 = 24;
/// A finding has ended when it has not shown for so long.
const PATIENCE: Span = Span::SECOND.times(3);
const MOST_ENDED: usize = 1000;
const MOST_CONSEQUENCES: usize = 8;

/// For so many seconds a symptom must show. Loads are uneven, so one that compares them needs longest.
fn least_seconds(kind: Kind) -> f64 {
    match kind {
        Kind::Errors | Kind::Stall => 0.0,
        Kind::Throttled | Kind::Resync | Kind::SlowMember | Kind::Swap => 1.5,
        _ => 2.5,
    }
}

struct Episode {
    /// In the words of its worst epoch, or for a slow range in those of a typical one.
    finding: Finding,
    strength: f64,
    sightings: Sightings,
    support: u64,
    seconds: f64,
    epochs: u64,
    /// For how long it was more than a note.
    grave_seconds: f64,
    last_seen: Time,
}

impl Episode {
    fn is_established(&self) -> bool {
        // Within one long epoch, a slow moment that was spent in one place looks like a slow place.
        let has_recurred = self.finding.kind != Kind::SlowRegion || self.epochs >= 2;
        has_recurred
            && self.support >= LEAST_SUPPORT
            && self.seconds >= least_seconds(self.finding.kind)
    }

    /// Whether a symptom of this kind is about the same range.
    fn is_continued_by(&self, later: &Finding) -> bool {
        later.kind != Kind::SlowRegion || overlap(&self.finding, later) > 0.0
    }

    /// Takes the words of a later epoch, if they tell it better.
    fn reword(&mut self, later: Finding, strength: f64) {
        let is_worse = later.severity < self.finding.severity
            || later.severity == self.finding.severity && strength >= self.strength;
        let better = if later.kind == Kind::SlowRegion {
            self.sightings.add(later, strength);
            self.sightings.most_typical().cloned()
        } else {
            is_worse.then_some(later)
        };
        if let Some(better) = better {
            self.finding = Finding {
                start: self.finding.start,
                consequences: std::mem::take(&mut self.finding.consequences),
                ..better
            };
            self.strength = strength;
        }
    }

    fn told(&self, end: Option<Time>) -> Finding {
        let has_been_grave = self.grave_seconds >= least_seconds(self.finding.kind);
        Finding {
            end: end.map(|end| self.finding.end.map_or(end, |own| own.max(end))),
            severity: if has_been_grave {
                self.finding.severity
            } else {
                Severity::Note
            },
            ..self.finding.clone()
        }
    }
}

#[derive(Default)]
pub struct Episodes {
    open: BTreeMap<Kind, Episode>,
    ended: Vec<Finding>,
    /// The end of the latest epoch.
    reached: Time,
}

impl Episodes {
    pub fn record(&mut self, symptom: Symptom, epoch: &Epoch) {
        let Symptom { mut finding, support, strength } = symptom;
        let kind = finding.kind;
        if self.open.get(&kind).is_some_and(|episode| !episode.is_continued_by(&finding)) {
            self.close(kind);
        }
        finding.start = finding.start.min(if kind == Kind::Stall {
            epoch.end()
        } else {
            epoch.start
        });
        let episode = self.open.entry(kind).or_insert_with(|| Episode {
            finding: finding.clone(),
            strength,
            sightings: Sightings::default(),
            support: 0,
            seconds: 0.0,
            epochs: 0,
            grave_seconds: 0.0,
            last_seen: epoch.end(),
        });
        episode.support = episode.support.saturating_add(support);
        episode.epochs += 1;
        episode.seconds += epoch.observed.seconds();
        episode.grave_seconds += if finding.is_trouble() {
            epoch.observed.seconds()
        } else {
            0.0
        };
        episode.last_seen = epoch.end();
        episode.reword(finding, strength);
    }

    /// Folds a consequence under the episode of its cause.
    pub fn attach(&mut self, cause: Kind, consequence: Consequence) {
        let Some(episode) = self.open.get_mut(&cause) else {
            return;
        };
        let known = &mut episode.finding.consequences;
        if known.len() < MOST_CONSEQUENCES
            && known
                .iter()
                .all(|known| (&known.device, known.kind) != (&consequence.device, consequence.kind))
        {
            known.push(consequence);
        }
    }

    /// Withdraws an episode that has turned out to follow from a cause which began at about the same time.
    pub fn withdraw(&mut self, kind: Kind, cause_start: Time) {
        if self
            .open
            .get(&kind)
            .is_some_and(|episode| episode.finding.start + PATIENCE >= cause_start)
        {
            self.open.remove(&kind);
        }
    }

    /// The findings that last now.
    pub fn established(&self) -> impl Iterator<Item = &Finding> {
        self.open
            .values()
            .filter(|episode| episode.is_established())
            .map(|episode| &episode.finding)
    }

    /// Ends what this epoch did not show. A symptom that is no finding yet must show without a break.
    pub fn advance(&mut self, epoch: &Epoch) {
        self.reached = epoch.end();
        let is_over = |episode: &Episode| {
            let absence = epoch.end() - episode.last_seen;
            absence >= PATIENCE
                || absence < Span::ZERO
                || absence > Span::ZERO && !episode.is_established()
        };
        let over: Vec<_> = self
            .open
            .iter()
            .filter(|(_, episode)| is_over(episode))
            .map(|(kind, _)| *kind)
            .collect();
        for kind in over {
            self.close(kind);
        }
    }

    /// For a gap in the recording, and for a device that has gone.
    pub fn close_all(&mut self) {
        for &kind in Kind::ALL {
            self.close(kind);
        }
    }

    fn close(&mut self, kind: Kind) {
        let episode = self.open.remove(&kind).filter(Episode::is_established);
        self.ended.extend(episode.map(|episode| episode.told(Some(episode.last_seen))));
        if self.ended.len() > MOST_ENDED {
            self.ended
                .sort_by_key(|finding| (finding.severity, std::cmp::Reverse(finding.start)));
            self.ended.truncate(MOST_ENDED * 3 / 4);
        }
    }

    /// The gravest first. One that has missed only the last second still lasts.
    pub fn findings(&self) -> Vec<Finding> {
        let end_of = |episode: &Episode| {
            (self.reached - episode.last_seen > Span::SECOND).then_some(episode.last_seen)
        };
        let open = self
            .open
            .values()
            .filter(|episode| episode.is_established())
            .map(|episode| episode.told(end_of(episode)));
        let mut findings: Vec<_> = open.chain(self.ended.iter().cloned()).collect();
        findings.sort_by_key(Finding::rank);
        findings
    }
}
