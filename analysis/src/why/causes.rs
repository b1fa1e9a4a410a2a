//! Which finding explains which, by what their kinds declare and by how their devices lie.

use blkheat_model::epoch::DeviceKey;
use blkheat_model::finding::{Finding, Kind, Severity};

use super::kinds::{RULES, rule_of};
use super::rule::Nature;
use super::stack::Neighbourhood;

/// A finding or a symptom, with its device.
pub struct Suspect {
    pub device: DeviceKey,
    pub finding: Finding,
}

/// The cause of `effect` among `suspects`, then the cause of that, and so on.
pub fn chain<'a>(
    host: &Neighbourhood<'_>,
    suspects: &'a [Suspect],
    effect: &Finding,
) -> Vec<(&'a DeviceKey, Kind)> {
    let mut causes = Vec::new();
    let mut latest = effect;
    // The bounds stop two that explain each other.
    while causes.len() < RULES.len()
        && let Some(cause) =
            suspects.iter().find(|suspect| explains(host, &suspect.finding, latest))
        && (&cause.finding.device, cause.finding.kind) != (&effect.device, effect.kind)
    {
        causes.push((&cause.device, cause.finding.kind));
        latest = &cause.finding;
    }
    causes
}

fn explains(host: &Neighbourhood<'_>, cause: &Finding, effect: &Finding) -> bool {
    let explains = &rule_of(cause.kind).explains;
    let nature = rule_of(effect.kind).nature;
    let is_same_kind = cause.kind == effect.kind;
    // A note cannot account for real trouble.
    if cause.severity == Severity::Note && effect.is_trouble() && !is_same_kind {
        return false;
    }
    let is_another_process =
        cause.process.is_some() && effect.process.is_some() && cause.process != effect.process;
    if explains.only_its_own_load && (cause.tenant != effect.tenant || is_another_process) {
        return false;
    }
    // A program that is merely slow does not make another one's load.
    if rule_of(cause.kind).nature == Nature::Slowness && is_another_process {
        return false;
    }
    if cause.device == effect.device {
        return cause.kind < effect.kind && explains.here.contains(&nature);
    }
    if host.lies_on(&effect.device, &cause.device) {
        return is_same_kind || explains.above.contains(&nature);
    }
    if is_same_kind && explains.its_like_on_peers && cause.device < effect.device {
        return cause.tenant == effect.tenant && host.are_peers(&cause.device, &effect.device);
    }
    host.lies_on(&cause.device, &effect.device) && explains.below.contains(&nature)
}
