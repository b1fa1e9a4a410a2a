//! A finding in one short line: who suffers, how badly, and because of whom.

use blkheat_model::epoch::{Device, Reason, TenantLoad};
use blkheat_model::finding::Blamed;
use blkheat_model::text::{counted, latency, shortened};
use blkheat_model::told::Told;

/// With a mark of its severity before it, it fits a terminal of 80 columns.
pub const LONGEST_HEADLINE: usize = 76;
const LONGEST_NAME: usize = 32;
const SHORTEST_NAME: usize = 4;

/// The figures that say how long one wait takes, each with the one that says how long it should.
const TIMES: [(&str, &str); 8] = [
    ("after_ns", "before_ns"),
    ("member_ns", "peers_ns"),
    ("region_ns", "elsewhere_ns"),
    ("flush_ns", "before_ns"),
    ("victim_wait_ns", ""),
    ("longest_ns", ""),
    ("quiet_ns", ""),
    ("oldest_ns", ""),
];

/// It goes by the kind's name, so that it also serves findings which were stored long ago.
fn cause(finding: &Told, who: &str, device: &str) -> Option<String> {
    let reason = finding.victims.first().and_then(|victim| victim.reason);
    Some(match (finding.kind.as_str(), reason) {
        ("errors", _) => {
            let errors = finding.evidence.get("errors").copied().unwrap_or(0.0);
            format!("{device} fails {}", counted(errors as u64, "request"))
        }
        ("stall", _) => format!("{device} hangs"),
        ("blocked", Some(Reason::Frozen)) => "its filesystem is frozen".into(),
        ("blocked", Some(Reason::Remote)) => "its server does not answer".into(),
        ("blocked", Some(Reason::Lock)) => format!("{who} holds the lock"),
        ("blocked", _) => "it hangs in the kernel".into(),
        ("throttled", _) => format!("{who} is at its io.max"),
        ("resync", _) => format!("{device} is being copied or checked"),
        ("slow-member", _) => format!("{device} is slower than its peers"),
        ("discards", _) => format!("{who} fills {device} with discards"),
        ("writeback", _) => format!("{who} fills {device} with writes"),
        ("dirty-limit", _) => format!("{who} has too much to write"),
        ("readahead", _) => format!("{who} reads ahead in vain"),
        ("thrashing", _) => format!("{who} is short of memory"),
        ("slow-region", _) => format!("one range of {device} is slow"),
        ("sync-heavy", _) => format!("{who} commits in small pieces"),
        ("slow-flush", _) => format!("{device} is slow to flush"),
        ("swap", _) => format!("{who} swaps to {device}"),
        ("metadata", _) => format!("{who} walks over many folders"),
        ("neighbour", _) => format!("{who} hogs {device}"),
        ("capped", _) => format!("{device} is at its cap"),
        ("surge", _) => format!("{who} asks more of {device}"),
        ("health", _) => format!("{device} reports that it is unwell"),
        ("slow-device", _) => format!("{device} is slow for its kind"),
        ("slower", _) => format!("{device} has become slower"),
        ("saturated", _) => format!("{who} saturates {device}"),
        ("unexplained", _) => "the cause is not known".into(),
        _ => return None,
    })
}

fn name<'a>(process: Option<&'a str>, tenant: Option<&'a str>) -> Option<&'a str> {
    let tenant = tenant.filter(|tenant| !["/", TenantLoad::UNKNOWN].contains(tenant));
    process.or(tenant.map(|tenant| tenant.strip_suffix(".service").unwrap_or(tenant)))
}

fn how_bad(finding: &Told) -> Option<String> {
    let figure = |name: &str| finding.evidence.get(name).copied().filter(|time| *time > 0.0);
    for (now, usual) in TIMES {
        match (figure(now), figure(usual)) {
            (Some(now), Some(usual)) if usual < now => {
                return Some(format!("{}, not {}", latency(now), latency(usual)));
            }
            (Some(now), _) => return Some(latency(now)),
            (None, _) => {}
        }
    }
    Some(format!("{} in all", latency(finding.victims.first()?.wait_ns as f64)))
}

fn with_names_of(finding: &Told, most: usize) -> String {
    let script = finding
        .culprits
        .first()
        .filter(|culprit| culprit.short_lived)
        .and_then(|culprit| culprit.parent.as_deref());
    let culprit = name(script.or(finding.process.as_deref()), finding.tenant.as_deref());
    let mut culprit = culprit.map_or("somebody".to_owned(), |name| shortened(name, most));
    match &finding.culprits[..] {
        [_, second] => {
            culprit += &format!(
                " with {}",
                shortened(
                    name(second.process.as_deref(), Some(&second.tenant)).unwrap_or("another"),
                    most
                )
            )
        }
        [_, more @ ..] if !more.is_empty() => culprit += &format!(" with {} more", more.len()),
        // Only its id tells it from its victim.
        [Blamed { pid: Some(pid), process, .. }]
            if script.is_none()
                && ["neighbour", "writeback"].contains(&&*finding.kind)
                && finding.victims.first().is_some_and(|victim| victim.process == *process) =>
        {
            culprit += &format!(" {pid}");
        }
        _ => {}
    }
    let device = Device::in_words(&shortened(finding.place(), most)).into_owned();
    let cause = cause(finding, &culprit, &device)
        .unwrap_or_else(|| format!("{} on {device}", finding.kind));
    let Some(how_bad) = how_bad(finding) else {
        return cause;
    };
    let waits = match finding.end {
        None => "waits",
        Some(_) => "waited",
    };
    let victim = finding
        .victims
        .first()
        .and_then(|victim| name(victim.process.as_deref(), Some(&victim.tenant)));
    let victim = victim.map_or("I/O".to_owned(), |name| shortened(name, most));
    format!("{victim} {waits} {how_bad}: {cause}")
}

/// Names are shortened only as far as they must be.
pub fn headline(finding: &Told) -> String {
    let mut lines = (SHORTEST_NAME..=LONGEST_NAME).rev().map(|most| with_names_of(finding, most));
    lines
        .find(|line| line.chars().count() <= LONGEST_HEADLINE)
        .unwrap_or_else(|| shortened(&with_names_of(finding, SHORTEST_NAME), LONGEST_HEADLINE))
}

#[cfg(test)]
mod tests {
    use blkheat_diagnosis::kinds;
    use blkheat_model::testing::told;

    use super::*;

    #[test]
    fn every_kind_has_a_headline_that_keeps_both_names_however_long() {
        let mut finding = told(0, 9);
        finding.evidence =
            [("after_ns".to_owned(), 586e6), ("before_ns".to_owned(), 1.25e6)].into();
        assert_eq!(headline(&finding), "db waited 586 ms, not 1.25 ms: tar hogs disk");
        finding.process = Some("culprit-".repeat(20).into());
        finding.victims[0].tenant = "victim-".repeat(20).into();
        finding.filing.device = "device-".repeat(20).into();
        for kind in kinds::all() {
            finding.kind = kind.name().into();
            let whole = cause(&finding, "WHO", "DEVICE").unwrap();
            let line = headline(&finding);
            assert!(line.chars().count() <= LONGEST_HEADLINE && line.starts_with('v'), "{line}");
            assert!(
                line.contains("586 ms, not 1.25 ms: ")
                    && line.contains(": c") == whole.starts_with("WHO"),
                "{line}"
            );
        }
    }
}
