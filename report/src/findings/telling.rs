//! Puts a finding into words.

use std::collections::{BTreeMap, BTreeSet};

use blkheat_model::epoch::Device;
use blkheat_model::finding::Finding;
use blkheat_model::fix::Proposal;
use blkheat_model::told::{Consequence, Filing, Pathless, Told};
use blkheat_model::units::{Span, Time};

use super::phrases;
use super::words::{Paths, words_of};

/// What the diagnosis has seen of a host so far.
pub(super) struct Teller<'a> {
    pub host: &'a str,
    pub began: Time,
    pub reached: Time,
}

fn consequences(finding: &Finding, paths: Paths) -> Vec<Consequence> {
    let consequence = |effect: &Finding| Consequence {
        device: effect.device.clone(),
        kind: effect.kind.name().into(),
        text: words_of(effect, paths).text(&effect.device),
    };
    finding.consequences.iter().map(consequence).collect()
}

impl Teller<'_> {
    /// `identity` is that of the finding's device.
    pub fn tell(&self, finding: Finding, identity: Option<String>) -> Told {
        let device = &finding.device;
        let words = words_of(&finding, Paths::Shown);
        let hidden = words_of(&finding, Paths::Hidden);
        let mut evidence = BTreeMap::new();
        for (name, number) in finding.evidence.figures() {
            if let Some(number) = number.filter(|number| number.is_finite()) {
                evidence.insert(name.to_owned(), number);
            }
        }
        let last_seen = finding.end.unwrap_or(self.reached);
        let filing = Filing {
            device: device.clone(),
            identity,
            rank: finding.kind.rank(),
            last_seen,
            is_over: false,
            is_start_seen: finding.start > self.began + Span::SECOND,
            is_about_a_load: words.is_about_a_load(),
            sameness: words.sameness(),
            roams: finding.roams,
            worded_seconds: (last_seen - finding.start).seconds(),
            has_safe_remedy: true,
            proposal: Proposal {
                interventions: finding.evidence.interventions(),
                pids: finding.pids.clone(),
            },
            pathless: Pathless {
                text: hidden.text(device),
                remedy: hidden.remedy(device),
                consequences: consequences(&finding, Paths::Hidden),
            },
        };
        Told {
            id: Told::id_of(self.host, device, finding.kind.name(), finding.start),
            kind: finding.kind.name().into(),
            severity: finding.severity,
            start: finding.start,
            end: finding.end,
            text: words.text(device),
            remedy: words.remedy(device),
            fixes: Vec::new(),
            sampled: finding.is_sampled,
            evidence,
            offset: finding.range.as_ref().map(|range| range.start),
            length: finding.range.as_ref().map(|range| range.end - range.start),
            limit: finding.evidence.limit(),
            consequences: consequences(&finding, Paths::Shown),
            tenant: finding.tenant,
            member: finding.member,
            process: finding.process,
            path: finding.path,
            victims: finding.victims,
            filing,
        }
    }
}

/// A sentence on the consequences, if there are any.
pub fn what_follows(finding: &Told) -> Option<String> {
    let mut devices = BTreeMap::<_, BTreeSet<_>>::new();
    for effect in &finding.consequences {
        devices.entry(&effect.kind).or_default().insert(&*effect.device);
    }
    let mut effects = Vec::new();
    for (kind, devices) in devices {
        effects.push(format!("{kind} on {}", phrases::listed(devices)));
    }
    (!effects.is_empty()).then(|| format!("It also explains: {}.", effects.join("; ")))
}

/// Its severity, its kind and its place.
pub fn title(finding: &Told) -> String {
    format!(
        "{}: {} on {}",
        finding.severity.name().to_uppercase(),
        finding.kind,
        Device::in_words(finding.place())
    )
}
