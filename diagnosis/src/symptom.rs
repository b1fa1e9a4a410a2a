//! What one epoch shows of a finding: a trouble with its explanation, or a fault that needs no victim.

use std::collections::BTreeSet;
use std::sync::Arc;

use blkheat_model::account::Part;
use blkheat_model::epoch::{Actor, Basis, DeviceKey, Reason};
use blkheat_model::finding::{Severity, Victim};

use crate::account::{Cause, Entry, Limit};
use crate::culprit::{Culprit, TELLING_SHARE};
use crate::finding::Consequence;
use crate::harm::Ground;
use crate::host::{Device, Host};
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

/// How long a symptom must show before it is a finding.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Proof {
    AtOnce,
    /// Bursts come and go, and samples miss some pauses of a writer, so its seconds add up across pauses.
    InAll,
    WithoutABreak,
}

/// One victim's waits of one sort.
#[derive(Clone)]
pub struct Waited {
    pub actor: Actor,
    pub reason: Reason,
    /// Whether `count` is of fsyncs, and not of requests.
    pub is_of_calls: bool,
    pub count: f64,
    pub wait_ns: f64,
    pub own_ns: f64,
    pub lost_ns: f64,
    pub longest_ns: u64,
}

impl Waited {
    fn of(entry: &Entry<'_>, lost_ns: f64) -> Self {
        let own = entry.parts.iter().filter(|(cause, _)| matches!(cause, Cause::Own));
        Self {
            actor: entry.actor.job(),
            reason: entry.reason,
            is_of_calls: entry.basis == Basis::Calls,
            count: entry.count,
            wait_ns: entry.wait_ns(),
            own_ns: own.map(|(_, part_ns)| part_ns).sum(),
            lost_ns,
            longest_ns: entry.longest_ns,
        }
    }

    pub fn victim(&self) -> Victim {
        Victim {
            tenant: self.actor.tenant.clone(),
            process: self.actor.process.clone(),
            reason: self.actor.process.is_some().then_some(self.reason),
            wait_ns: self.wait_ns as u64,
            longest_ns: (self.longest_ns > 0).then_some(self.longest_ns),
        }
    }
}

pub struct Symptom {
    pub rule: &'static Rule,
    pub explanation: Explanation,
    pub device: DeviceKey,
    pub severity: Severity,
    pub proof: Proof,
    pub is_sampled: bool,
    pub culprits: Vec<Culprit>,
    pub victims: Vec<Waited>,
    pub account: Vec<Part>,
    /// What else is true of the same trouble.
    pub beside: Vec<Consequence>,
}

impl Symptom {
    fn new(
        rule: &'static Rule,
        explanation: Explanation,
        device: Option<&Device<'_>>,
        victims: &[(&Entry<'_>, f64)],
    ) -> Self {
        Self {
            rule,
            device: device.map(|device| device.epoch.device.key()).unwrap_or_default(),
            severity: explanation.severity.unwrap_or(Severity::Warning),
            proof: Proof::AtOnce,
            is_sampled: device
                .is_some_and(|device| device.epoch.health.sampling().unexamined() > 0),
            culprits: Vec::new(),
            victims: victims.iter().map(|&(entry, lost_ns)| Waited::of(entry, lost_ns)).collect(),
            account: victims.iter().flat_map(|(entry, _)| entry.named_parts()).collect(),
            beside: Vec::new(),
            explanation,
        }
    }

    /// By the first kind that can explain it. A mere load may have none.
    fn of_a_trouble(rules: &'static [Rule], trouble: &Trouble<'_>) -> Option<Self> {
        let device_of = |explanation: &Explanation| {
            explanation
                .device
                .map(|position| &trouble.host.devices[position])
                .or(trouble.device)
        };
        let mut explained = rules.iter().filter_map(|rule| match rule.check {
            Check::Explains(explain) => Some((rule, explain(trouble)?)),
            Check::Fault(_) => None,
        });
        let (rule, explanation) = explained.next()?;
        let mut symptom =
            Self::new(rule, explanation.clone(), device_of(&explanation), &trouble.victims);
        if !trouble.is_harm {
            symptom.severity = Severity::Note;
        }
        symptom.culprits = Culprit::all_of(trouble);
        symptom.proof = match trouble.ground {
            _ if trouble.is_acute() => Proof::AtOnce,
            Ground::Crowding | Ground::Limit(Limit::Dirty) => Proof::InAll,
            _ => Proof::WithoutABreak,
        };
        // That the device is at a limit is worth knowing, whoever has brought it there.
        for (rule, explanation) in
            explained.filter(|(_, explanation)| explanation.evidence.limit().is_some())
        {
            let device = device_of(&explanation)
                .map(|device| device.label.as_ref().into())
                .unwrap_or_default();
            symptom.beside.push(Consequence {
                kind: rule.kind,
                device,
                evidence: explanation.evidence,
            });
        }
        Some(symptom)
    }

    pub fn lost_ns(&self) -> f64 {
        self.victims.iter().map(|victim| victim.lost_ns).sum()
    }

    /// The kernel's threads work for whoever is to blame, so they tell no trouble from another.
    pub fn subject(&self) -> BTreeSet<Arc<str>> {
        if self.rule.family != Family::Load || self.explanation.subject.is_some() {
            return self.explanation.subject.iter().cloned().collect();
        }
        let telling = self.culprits.iter().filter(|culprit| {
            culprit.share >= TELLING_SHARE
                && !culprit.actor.is_the_kernels()
                && culprit.has_a_name()
        });
        telling.map(|culprit| culprit.actor.label().into()).collect()
    }
}

fn is_at_or_above(upper: Option<&Device<'_>>, device: &Device<'_>) -> bool {
    upper.is_some_and(|upper| {
        upper.position == device.position || upper.below.contains(&device.position)
    })
}

/// A fault shows on every layer above its own too, and counts on the lowest.
fn faults<'a>(rule: &'static Rule, host: &'a Host<'a>) -> Vec<(&'a Device<'a>, Explanation)> {
    let Check::Fault(check) = rule.check else {
        return Vec::new();
    };
    let found: Vec<_> = host
        .active()
        .filter_map(|device| Some((device, check(host, device)?)))
        .collect();
    let is_lowest = |(device, _): &&(&Device<'_>, _)| {
        found.iter().all(|(other, _)| !device.below.contains(&other.position))
    };
    found.iter().filter(is_lowest).cloned().collect()
}

/// A fault that has lasted, as a stall has, takes over the troubles of those who wait for its device.
pub fn symptoms<'a>(
    rules: &'static [Rule],
    host: &'a Host<'a>,
    mut troubles: Vec<Trouble<'a>>,
) -> Vec<Symptom> {
    let mut symptoms = Vec::new();
    for rule in rules {
        for (device, explanation) in faults(rule, host) {
            let is_its_doing = |trouble: &mut Trouble<'_>| {
                explanation.start.is_some()
                    && trouble.ground != Ground::Holder
                    && trouble.layers().any(|layer| is_at_or_above(Some(layer), device))
            };
            let victims: Vec<_> = troubles
                .extract_if(.., is_its_doing)
                .filter(|trouble| trouble.is_harm)
                .flat_map(|trouble| trouble.victims)
                .collect();
            symptoms.push(Symptom::new(rule, explanation, Some(device), &victims));
        }
    }
    symptoms.extend(troubles.iter().filter_map(|trouble| Symptom::of_a_trouble(rules, trouble)));
    symptoms
}
