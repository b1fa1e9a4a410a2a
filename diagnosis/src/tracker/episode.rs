//! One trouble, with the sums of all the epochs in which it has shown.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::account::Part;
use blkheat_model::epoch::{DeviceKey, TenantLoad};
use blkheat_model::finding::{Severity, Victim};
use blkheat_model::told::{LULL, Told};
use blkheat_model::units::{Bytes, Span, Time};

use super::bouts::Bouts;
use super::sightings::{Sightings, overlap};
use crate::culprit::{Culprit, TELLING_SHARE};
use crate::finding::{Consequence, Finding, Slowed};
use crate::rule::{Family, Rule};
use crate::symptom::{Proof, Symptom, Waited};

/// A symptom is a finding once it has shown for so long.
const PROOF_SECONDS: f64 = 2.5;
/// Until then, one that may pause is forgotten after so long a pause.
const PATIENCE: Span = Span::SECOND.times(15);
/// Whoever has lost less than this share of what the first victim has is not worth naming.
const LEAST_OF_THE_LOSS: f64 = 0.02;
const MOST_PARTIES: usize = 32;

pub struct Episode {
    /// It has one once it is a finding.
    pub id: Option<String>,
    pub device: DeviceKey,
    pub subject: BTreeSet<Arc<str>>,
    pub is_trouble: bool,
    pub start: Time,
    pub is_start_seen: bool,
    pub bouts: Bouts,
    severity: Severity,
    proof: Proof,
    is_sampled: bool,
    /// One for each kind that has explained it, with the one that has explained most first.
    kinds: Vec<Sightings>,
    culprits: Vec<Culprit>,
    victims: Vec<Waited>,
    account: Vec<Part>,
    lost_ns: f64,
    beside: Vec<Consequence>,
    /// The victims of its time in another run.
    earlier_victims: Vec<Victim>,
}

impl Episode {
    pub fn new(symptom: Symptom, epoch: &Range<Time>, seconds: f64) -> Self {
        let mut episode = Self {
            id: None,
            device: symptom.device.clone(),
            subject: BTreeSet::new(),
            is_trouble: symptom.severity != Severity::Note,
            start: symptom.explanation.start.unwrap_or(epoch.start),
            is_start_seen: false,
            bouts: Bouts::new(epoch.start),
            severity: symptom.severity,
            proof: symptom.proof,
            is_sampled: false,
            kinds: vec![Sightings::new(symptom.rule)],
            culprits: Vec::new(),
            victims: Vec::new(),
            account: Vec::new(),
            lost_ns: 0.0,
            beside: Vec::new(),
            earlier_victims: Vec::new(),
        };
        episode.add(symptom, epoch, seconds);
        episode
    }

    pub fn rule(&self) -> &'static Rule {
        self.kinds[0].rule
    }

    /// Whether it is about the same part of its device, for a trouble that is about one.
    pub fn overlaps(&self, range: Option<&Range<Bytes>>) -> bool {
        let own = self.kinds[0].typical().and_then(|typical| typical.range.as_ref());
        self.severity == Severity::Critical
            || own.zip(range).is_none_or(|(own, range)| overlap(own, range) > 0.0)
    }

    pub fn add(&mut self, symptom: Symptom, epoch: &Range<Time>, seconds: f64) {
        let lost_ns = symptom.lost_ns();
        self.bouts.add(
            &(epoch.start..symptom.explanation.end.map_or(epoch.end, |end| end.max(epoch.end))),
            seconds,
        );
        self.subject.extend(
            symptom
                .subject()
                .into_iter()
                .take(MOST_PARTIES.saturating_sub(self.subject.len())),
        );
        self.severity = self.severity.min(symptom.severity);
        self.proof = self.proof.min(symptom.proof);
        self.is_sampled |= symptom.is_sampled;
        self.lost_ns += lost_ns;
        self.account = Part::ranked([std::mem::take(&mut self.account), symptom.account].concat());
        self.add_culprits(&symptom.culprits);
        self.add_victims(symptom.victims);
        for consequence in symptom.beside {
            self.beside.retain(|known| known.kind != consequence.kind);
            self.beside.push(consequence);
        }
        let known = self.kinds.iter().position(|kind| kind.rule.kind == symptom.rule.kind);
        let sightings = match known {
            Some(position) => &mut self.kinds[position],
            None => self.kinds.push_mut(Sightings::new(symptom.rule)),
        };
        sightings.add(symptom.explanation, lost_ns);
        // A special mechanism may take some seconds to show, so it need only explain a third as much as a general one.
        let most = self
            .kinds
            .iter()
            .map(|kind| kind.lost_ns + kind.count as f64)
            .fold(0.0, f64::max);
        self.kinds
            .sort_by_key(|kind| (kind.lost_ns + (kind.count as f64) < most / 3.0, kind.rule.kind));
    }

    fn add_culprits(&mut self, later: &[Culprit]) {
        for culprit in later {
            match self
                .culprits
                .iter_mut()
                .find(|known| known.actor.has_the_job_of(&culprit.actor))
            {
                Some(sum) => sum.add(culprit),
                None => self.culprits.push(culprit.clone()),
            }
        }
        Culprit::rank(&mut self.culprits);
        self.culprits.truncate(MOST_PARTIES);
    }

    fn add_victims(&mut self, later: Vec<Waited>) {
        for more in later {
            let Some(sum) = self
                .victims
                .iter_mut()
                .find(|known| known.actor == more.actor && known.reason == more.reason)
            else {
                self.victims.push(more);
                continue;
            };
            sum.is_of_calls |= more.is_of_calls;
            sum.count += more.count;
            sum.wait_ns += more.wait_ns;
            sum.own_ns += more.own_ns;
            sum.lost_ns += more.lost_ns;
            sum.longest_ns = sum.longest_ns.max(more.longest_ns);
        }
        self.victims.sort_by(|left, right| right.lost_ns.total_cmp(&left.lost_ns));
        self.victims.truncate(MOST_PARTIES);
    }

    /// Goes on from what another run has stored.
    pub fn resume(&mut self, earlier: Told) {
        self.id = Some(earlier.id);
        self.start = earlier.start;
        self.is_start_seen = earlier.filing.is_start_seen;
        self.severity = self.severity.min(earlier.severity);
        self.lost_ns += earlier.lost_ns as f64;
        self.account.extend(earlier.account);
        self.earlier_victims = earlier.victims;
    }

    pub fn is_of_a_steady_load(&self) -> bool {
        self.rule().family == Family::Load && self.proof == Proof::WithoutABreak
    }

    pub fn is_proven(&self) -> bool {
        match self.proof {
            Proof::AtOnce => true,
            Proof::InAll => self.bouts.seconds >= PROOF_SECONDS,
            // Within one long epoch, a slow moment that was spent in one place looks like a slow place.
            Proof::WithoutABreak => {
                let has_a_range =
                    self.kinds[0].typical().is_some_and(|typical| typical.range.is_some());
                self.bouts.seconds_without_a_break >= PROOF_SECONDS
                    && self.bouts.epochs_without_a_break > u64::from(has_a_range)
            }
        }
    }

    pub fn is_over_at(&self, now: Time) -> bool {
        let pause = now - self.bouts.last_seen();
        match (&self.id, self.proof) {
            (Some(_), _) => pause > LULL,
            (None, Proof::InAll) => pause > PATIENCE,
            (None, _) => pause > Span::ZERO,
        }
    }

    fn slowed(&self) -> Option<Slowed> {
        let first = self.victims.first()?;
        let worst = self.victims.iter().find(|victim| {
            victim.actor == first.actor && victim.count > 0.0 && victim.lost_ns > 0.0
        })?;
        Some(Slowed {
            victim: worst.actor.clone(),
            reason: worst.reason,
            is_an_fsync: worst.is_of_calls,
            now_ns: worst.wait_ns / worst.count,
            own_ns: worst.own_ns / worst.count,
        })
    }

    /// As it stands at some time, if it has become one.
    pub fn finding(&self, now: Time) -> Option<Finding> {
        let (id, typical) = (self.id.clone()?, self.kinds[0].typical()?.clone());
        let mut culprits = self.culprits.clone();
        culprits.truncate(
            culprits
                .iter()
                .take_while(|culprit| culprit.share >= TELLING_SHARE)
                .count()
                .max(1),
        );
        let least_ns = self.victims.first().map_or(0.0, |first| first.lost_ns * LEAST_OF_THE_LOSS);
        let victims = self
            .victims
            .iter()
            .filter(|victim| victim.lost_ns >= least_ns)
            .map(Waited::victim);
        let (first, last_seen) = (culprits.first(), self.bouts.last_seen());
        let (kind, tenant) = (self.rule().kind, first.map(|culprit| culprit.actor.tenant.clone()));
        Some(Finding {
            id,
            kind,
            severity: self.severity,
            device: self.device.clone(),
            subject: self.subject.clone(),
            start: self.start,
            is_start_seen: self.is_start_seen,
            end: (!self.bouts.lasts_at(now)).then_some(last_seen),
            last_seen,
            is_over: now == Time::MAX,
            period: self.bouts.period(),
            evidence: typical.evidence,
            range: typical.range,
            member: typical.member,
            tenant: tenant.filter(|tenant| &**tenant != TenantLoad::UNKNOWN).or(typical.tenant),
            process: first.and_then(|culprit| culprit.actor.process.clone()).or(typical.process),
            path: typical.path.or(first.and_then(Culprit::place).map(|place| place.path)),
            is_sampled: self.is_sampled,
            victims: Victim::ranked(victims.chain(self.earlier_victims.iter().cloned()).collect()),
            account: self.account.clone(),
            lost_ns: self.lost_ns as u64,
            slowed: self.slowed(),
            consequences: self.beside.iter().filter(|other| other.kind != kind).cloned().collect(),
            culprits,
        })
    }
}
