//! Follows the symptoms of one device over time, and makes findings of those that persist.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::Epoch;
use blkheat_model::finding::{Finding, Kind, Severity, Victim};
use blkheat_model::told::LULL;
use blkheat_model::units::{Span, Time};

use super::kinds::rule_of;
use super::rule::{Nature, Rule, Symptom};
use super::sightings::{Sightings, overlap};

/// A finding has ended when it has not shown for so long.
const PATIENCE: Span = Span::SECOND.times(3);
/// A note that has been no more than that for so long has ended when trouble begins, which thus has its own start.
const CALM_BEFORE_TROUBLE: Span = Span::SECOND.times(3);
const MOST_ENDED: usize = 1000;
const MOST_CONSEQUENCES: usize = 8;

/// Whoever has waited less than this share of what the first victim has is not worth naming.
const LEAST_OF_THE_WAITING: f64 = 0.02;

/// The time of a tenant's requests stands in for single seconds in which it was not seen asleep, too. That is
/// of no interest once it has been.
fn worth_naming(victims: &[Victim]) -> Vec<Victim> {
    let least_ns = victims.first().map_or(0.0, |first| first.wait_ns as f64 * LEAST_OF_THE_WAITING);
    let has_slept = |tenant: &str| {
        victims
            .iter()
            .any(|victim| victim.reason.is_some() && &*victim.tenant == tenant)
    };
    let mut named = victims.to_vec();
    named.retain(|victim| {
        victim.wait_ns as f64 >= least_ns && (victim.reason.is_some() || !has_slept(&victim.tenant))
    });
    named
}

struct Episode {
    rule: &'static Rule,
    /// With the evidence of its worst epoch, or for a slow range that of a typical one.
    finding: Finding,
    strength: f64,
    sightings: Sightings,
    support: u64,
    seconds: f64,
    epochs: u64,
    /// For how long it was more than a note.
    grave_seconds: f64,
    /// The end of the last epoch in which it was more than a note, or else its start.
    last_grave: Time,
    /// The end of the last epoch that blamed whom it blames.
    culprit_last_seen: Time,
    last_seen: Time,
}

impl Episode {
    fn is_established(&self) -> bool {
        let proof = self.rule.proof;
        self.epochs >= proof.epochs
            && self.support >= proof.requests
            && self.seconds >= proof.seconds
    }

    fn is_trouble(&self) -> bool {
        self.finding.is_trouble() && self.grave_seconds >= self.rule.proof.seconds
    }

    /// Once it is a finding, it keeps its culprit.
    fn blames_another_than(&self, later: &Finding) -> bool {
        let differ = |own: &Option<Arc<str>>, other: &Option<Arc<str>>| {
            own.is_some() && other.is_some() && own != other
        };
        self.rule.nature == Nature::Load
            && self.is_established()
            && (differ(&self.finding.tenant, &later.tenant)
                || differ(&self.finding.process, &later.process))
    }

    /// Where it has ended, if a symptom of its kind in a later epoch is another matter.
    fn end_before(&self, later: &Finding, epoch: &Epoch) -> Option<Time> {
        let calm = epoch.start - self.last_grave;
        if self.rule.nature == Nature::SlowRange && overlap(&self.finding, later) == 0.0 {
            Some(self.last_seen)
        } else if self.blames_another_than(later)
            && epoch.end() - self.culprit_last_seen >= PATIENCE
        {
            Some(self.culprit_last_seen)
        } else if self.is_trouble() {
            (calm >= LULL).then_some(self.last_grave)
        } else {
            (later.is_trouble() && calm >= CALM_BEFORE_TROUBLE).then_some(self.last_seen)
        }
    }

    /// Takes the evidence of a later epoch, if that tells it better.
    fn revise(&mut self, later: Finding, strength: f64) {
        self.finding.roams |=
            self.finding.path.is_some() && later.path.is_some() && self.finding.path != later.path;
        let is_sampled = self.finding.is_sampled || later.is_sampled;
        // Processes end, so a fix needs the latest that were seen.
        let pids = if later.pids.culprits.is_empty() {
            self.finding.pids.clone()
        } else {
            later.pids.clone()
        };
        let is_worse = later.severity < self.finding.severity
            || later.severity == self.finding.severity && strength >= self.strength;
        let better = if self.rule.nature == Nature::SlowRange {
            self.sightings.add(later, strength);
            self.sightings.most_typical().cloned()
        } else {
            is_worse.then_some(later)
        };
        if let Some(better) = better {
            self.finding = Finding {
                start: self.finding.start,
                roams: self.finding.roams,
                consequences: std::mem::take(&mut self.finding.consequences),
                victims: std::mem::take(&mut self.finding.victims),
                ..better
            };
            self.strength = strength;
        }
        self.finding.is_sampled = is_sampled;
        self.finding.pids = pids;
    }

    fn told(&self, end: Option<Time>) -> Finding {
        Finding {
            end: end.map(|end| self.finding.end.map_or(end, |own| own.max(end))),
            severity: if self.is_trouble() {
                self.finding.severity
            } else {
                Severity::Note
            },
            victims: worth_naming(&self.finding.victims),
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
        let Symptom { mut finding, support, strength, .. } = symptom;
        let victims = std::mem::take(&mut finding.victims);
        let kind = finding.kind;
        if let Some(episode) = self.open.get_mut(&kind)
            && let Some(end) = episode.end_before(&finding, epoch)
        {
            episode.last_seen = end;
            self.close(kind);
        }
        let episode = self.open.entry(kind).or_insert_with(|| Episode {
            rule: rule_of(kind),
            finding: finding.clone(),
            strength,
            sightings: Sightings::default(),
            support: 0,
            seconds: 0.0,
            epochs: 0,
            grave_seconds: 0.0,
            last_grave: epoch.start,
            culprit_last_seen: epoch.end(),
            last_seen: epoch.end(),
        });
        if episode.blames_another_than(&finding) {
            // If the other goes on, that becomes a finding of its own.
            episode.last_seen = epoch.end();
            return;
        }
        episode.culprit_last_seen = epoch.end();
        episode.support = episode.support.saturating_add(support);
        episode.epochs += 1;
        episode.seconds += epoch.observed.seconds();
        if finding.is_trouble() {
            episode.grave_seconds += epoch.observed.seconds();
            episode.last_grave = epoch.end();
        }
        episode.last_seen = epoch.end();
        episode.revise(finding, strength);
        episode.finding.victims =
            Victim::ranked([std::mem::take(&mut episode.finding.victims), victims].concat());
    }

    /// Folds a consequence under the episode of its cause.
    pub fn attach(&mut self, cause: Kind, consequence: &Finding) {
        let Some(episode) = self.open.get_mut(&cause) else {
            return;
        };
        let known = &mut episode.finding.consequences;
        if known.len() < MOST_CONSEQUENCES
            && known
                .iter()
                .all(|known| (&known.device, known.kind) != (&consequence.device, consequence.kind))
        {
            known.push(consequence.clone());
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
        for kind in Vec::from_iter(self.open.keys().copied()) {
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

    /// The findings that may yet go on. One that has missed only the last second has no end.
    pub fn current(&self) -> impl Iterator<Item = Finding> {
        self.open.values().filter(|episode| episode.is_established()).map(|episode| {
            let has_paused = self.reached - episode.last_seen > Span::SECOND;
            episode.told(has_paused.then_some(episode.last_seen))
        })
    }

    /// The gravest first.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings: Vec<_> = self.current().chain(self.ended.iter().cloned()).collect();
        findings.sort_by_key(Finding::rank);
        findings
    }

    /// Those that have ended since the last call.
    pub fn take_ended(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.ended)
    }
}
