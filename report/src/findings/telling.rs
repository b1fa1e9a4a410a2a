//! Puts a finding into words.

use std::collections::{BTreeMap, BTreeSet};

use blkheat_diagnosis::{Culprit, Finding};
use blkheat_model::epoch::Device;
use blkheat_model::fix::Proposal;
use blkheat_model::text::three_digits;
use blkheat_model::told::{Consequence, Filing, Pathless, Told};

use super::words::{Paths, words_of};
use super::{blame, phrases, waiting};

fn wording(finding: &Finding, paths: Paths) -> Pathless {
    let mut finding = finding.clone();
    if paths == Paths::Hidden {
        finding.culprits.iter_mut().for_each(Culprit::hide_paths);
    }
    let words = words_of(&finding, paths);
    let mut text = words.text(&finding) + &blame::how_slowed(&finding);
    if let Some(period) = finding.period {
        text += &format!(" It comes back about every {} s.", three_digits(period.seconds()));
    }
    let remedy = words.remedy(&finding);
    // The culprits have been told already.
    finding.culprits.clear();
    let mut consequences = Vec::new();
    for effect in std::mem::take(&mut finding.consequences) {
        (finding.evidence, finding.device.label) = (effect.evidence, effect.device.to_string());
        let text = words_of(&finding, paths).text(&finding);
        consequences.push(Consequence {
            device: effect.device,
            kind: effect.kind.name().into(),
            text,
        });
    }
    Pathless { text, remedy, consequences }
}

pub(super) fn tell(finding: Finding) -> Told {
    let mut evidence = BTreeMap::new();
    for (name, number) in finding.figures() {
        if let Some(number) = number.filter(|number| number.is_finite()) {
            evidence.insert(name.to_owned(), number);
        }
    }
    let Pathless { text, remedy, consequences } = wording(&finding, Paths::Shown);
    let filing = Filing {
        device: finding.device.label.as_str().into(),
        identity: finding.device.identity.clone(),
        last_seen: finding.last_seen,
        is_over: finding.is_over,
        is_start_seen: finding.is_start_seen,
        subject: finding.subject.clone(),
        has_safe_remedy: true,
        proposal: Proposal {
            interventions: finding.evidence.interventions(&finding),
            pids: finding.culprits.first().map(|culprit| culprit.pids.clone()).unwrap_or_default(),
        },
        pathless: wording(&finding, Paths::Hidden),
    };
    Told {
        id: finding.id,
        kind: finding.kind.name().into(),
        severity: finding.severity,
        start: finding.start,
        end: finding.end,
        text,
        remedy,
        fixes: Vec::new(),
        sampled: finding.is_sampled,
        evidence,
        offset: finding.range.as_ref().map(|range| range.start),
        length: finding.range.as_ref().map(|range| range.end - range.start),
        limit: finding.evidence.limit(),
        consequences,
        tenant: finding.tenant,
        member: finding.member,
        process: finding.process,
        path: finding.path,
        lost_ns: finding.lost_ns,
        period_seconds: finding.period.map(|period| period.seconds()),
        culprits: finding.culprits.iter().map(Culprit::blamed).collect(),
        victims: finding.victims,
        account: finding.account,
        filing,
    }
}

/// The sentences that follow a finding's text: who waited, where that time went, and what else is true of it.
pub fn details(finding: &Told) -> Vec<String> {
    let mut sentences = Vec::from_iter(waiting::who_waited(&finding.victims));
    if finding.is_trouble() && !finding.account.is_empty() {
        sentences.push(format!("That time went to: {}.", waiting::where_it_went(&finding.account)));
    }
    // 9e6ee9a stored as many as eight, and no account.
    if finding.account.is_empty() {
        sentences.extend(what_follows(finding));
    } else {
        sentences.extend(finding.consequences.iter().map(|effect| effect.text.clone()));
    }
    sentences
}

/// A sentence on the consequences, if there are any.
fn what_follows(finding: &Told) -> Option<String> {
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
