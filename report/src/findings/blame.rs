//! Phrases for who causes a load, who suffers from it, and how to slow it down. Whole sentences start with a blank.

use blkheat_diagnosis::{Culprit, Finding, Relief};
use blkheat_model::epoch::{Direction, Purpose, Reason};
use blkheat_model::text::{latency, percent};

use super::phrases::{listed, load};

/// As in "tar (pid 4711)", or "dd, which backup.sh (pid 12) starts again and again,".
fn introduced(culprit: &Culprit) -> String {
    let label = culprit.actor.label();
    match (&culprit.actor.parent, culprit.actor.pid) {
        (Some(parent), _) if culprit.is_short_lived() => {
            format!(
                "{label}, which {} (pid {}) starts again and again,",
                parent.process, parent.pid
            )
        }
        (_, Some(pid)) if culprit.pids.culprits.len() <= 1 => format!("{label} (pid {pid})"),
        _ => label,
    }
}

/// The name of the first culprit.
pub(super) fn who(finding: &Finding) -> String {
    finding
        .culprits
        .first()
        .map_or("a program".into(), |culprit| culprit.actor.label())
}

/// Its file, or its folder with a slash.
pub(super) fn place(culprit: &Culprit) -> Option<String> {
    let place = culprit.place()?;
    Some(format!("{}{}", place.path, if place.is_a_folder { "/" } else { "" }))
}

/// As in "tar (pid 4711) reads /srv/a at 90 IOPS and 45 MiB/s".
fn what_it_does(culprit: &Culprit) -> String {
    let (verb, preposition, how) = match (culprit.direction(), culprit.purpose()) {
        (Direction::Read, Purpose::Metadata) => ("reads folders and inodes", " in", ""),
        (Direction::Read, _) => ("reads", "", ""),
        (Direction::Write, Purpose::Writeback) => ("writes", " to", " through the page cache"),
        (Direction::Write, _) => ("writes", " to", ""),
    };
    let place = place(culprit).map(|place| format!("{preposition} {place}")).unwrap_or_default();
    format!("{} {verb}{place}{how} at {}", introduced(culprit), load(culprit.load()))
}

/// A sentence for each culprit.
pub(super) fn what_they_do(finding: &Finding) -> String {
    let sentence = |culprit: &Culprit| match finding.culprits.len() {
        1 => format!(
            " {}: about {} of the device's work.",
            what_it_does(culprit),
            percent(culprit.device_share)
        ),
        _ => format!(" {}: {} of the time lost.", what_it_does(culprit), percent(culprit.share)),
    };
    finding.culprits.iter().map(sentence).collect()
}

/// Who makes the load of a device that is full, where that is known.
pub(super) fn most_of_the_load(finding: &Finding) -> String {
    match finding.culprits.first() {
        Some(culprit) if culprit.has_a_name() => what_they_do(finding),
        Some(culprit) => place(culprit)
            .map(|place| format!(" Most of it goes to {place}."))
            .unwrap_or_default(),
        None => String::new(),
    }
}

/// As in "postgres waits behind tar and rsync on sda."
pub(super) fn who_waits_behind_whom(finding: &Finding) -> String {
    let victim = finding.slowed.as_ref().map(|slowed| slowed.victim.label());
    let victim = victim.or(finding
        .victims
        .first()
        .and_then(|victim| victim.process.as_deref().map(Into::into)));
    let name = |culprit: &Culprit| match culprit.actor.label() {
        label if Some(&label) == victim.as_ref() => format!("another process of {label}"),
        label => label,
    };
    let culprits = listed(finding.culprits.iter().map(name));
    format!(
        "{} waits behind {culprits} on {}.",
        victim.as_deref().unwrap_or("A program"),
        finding.device.label
    )
}

/// What one wait of the first victim takes, and what of that is its own work.
pub(super) fn how_slowed(finding: &Finding) -> String {
    let Some(slowed) = finding.slowed.as_ref().filter(|slowed| slowed.own_ns > 0.0) else {
        return String::new();
    };
    let one = match slowed.reason {
        _ if slowed.is_an_fsync => "An fsync",
        Reason::Sync => "A write in an fsync",
        Reason::Direct => "A write",
        _ => "A read",
    };
    format!(
        " {one} of {} takes {}, and would take about {} without this.",
        slowed.victim.label(),
        latency(slowed.now_ns),
        latency(slowed.own_ns)
    )
}

pub(super) fn relief(finding: &Finding) -> String {
    let job = |culprit: &Culprit| match (&culprit.actor.parent, culprit.actor.pid) {
        (Some(parent), _) if culprit.is_short_lived() => parent.process.to_string(),
        (_, Some(_))
            if finding.victims.iter().any(|victim| victim.process == culprit.actor.process) =>
        {
            format!("that process of {}", culprit.actor.label())
        }
        _ => culprit.actor.label(),
    };
    let programs = finding
        .culprits
        .iter()
        .filter(|culprit| culprit.has_a_name() && !culprit.actor.is_the_kernels());
    let who = match listed(programs.map(job)) {
        names if names.is_empty() => "that work".into(),
        names => names,
    };
    match finding.culprits.iter().map(Culprit::relief).min() {
        Some(Relief::Memory) => format!(
            "Give {who} more memory, since it reads again what its cache had to drop. Do not cap it: that makes it worse."
        ),
        Some(Relief::SharedJournal) => format!(
            "Run {who} at a lower rate, at another hour, or on another disk. Do not cap it from outside: its writes share the filesystem's journal, so everybody's commits would wait."
        ),
        _ => format!("Run {who} at a lower rate, at another hour, or on another disk."),
    }
}
