//! Requests that fail, and requests that hang.

use std::collections::BTreeSet;

use blkheat_model::epoch::Waiting;
use blkheat_model::text::{counted, grouped, latency};
use blkheat_model::units::{Bytes, Span, Time};

use super::{Case, NO_TIMES, NOT_RECORDED, Symptom, Verdict};
use crate::why::finding::{Finding, Kind, Severity};
use crate::why::sample::quantile;

const STALL_NS: u64 = 2_000_000_000;
/// One request that waits so many times the usual is stuck, and not just at the end of a long queue.
const FAR_LONGER: f64 = 10.0;

pub fn errors(case: &Case<'_>) -> Verdict {
    let epoch = case.epoch;
    if !epoch.device.origin.sees_events() {
        return Err(NOT_RECORDED);
    }
    let health = &epoch.health;
    let detailed = health
        .statuses
        .0
        .iter()
        .fold(0u64, |sum, (_, count)| sum.saturating_add(*count));
    let errors = epoch.events.errors.saturating_sub(health.excused).max(detailed);
    // The count and the details of a request can fall into different seconds. Where there are details, they decide.
    let lacks_details =
        health.waiting.is_some() && detailed == 0 && (errors == 1 || health.excused > 0);
    if errors == 0 || lacks_details {
        return Ok(None);
    }
    let statuses: Vec<_> = health
        .statuses
        .0
        .iter()
        .map(|(status, count)| format!("{status}: {}", grouped(*count)))
        .collect();
    let mut text =
        format!("Requests fail on {}: {} in {}", case.name(), grouped(errors), epoch.grid.epoch);
    text += &if statuses.is_empty() {
        ".".to_owned()
    } else {
        format!(" ({}).", statuses.join(", "))
    };
    let ranges = health.failed.iter().filter_map(|request| {
        request.offset.map(|offset| (offset, offset.saturating_add(request.length)))
    });
    let hit = ranges.reduce(|all, next| (all.0.min(next.0), all.1.max(next.1)));
    if let Some((first, end)) = hit {
        text += &format!(" They lie between {} and {}.", Bytes(first), Bytes(end));
    }
    let files: BTreeSet<_> = health
        .failed
        .iter()
        .filter_map(|request| Some(request.file.as_ref()?.label()))
        .collect();
    if !files.is_empty() {
        text += &format!(" They hit {}.", files.into_iter().take(3).collect::<Vec<_>>().join(", "));
    }
    let remedy = "Read the kernel's log (dmesg) and the disk's own (smartctl -a). Copy what can still be read, and replace the disk or its path.";
    let finding = Finding {
        severity: Severity::Critical,
        offset: hit.map(|(first, _)| Bytes(first)),
        length: hit.map(|(first, end)| Bytes(end - first)),
        tenant: health.failed.iter().find_map(|request| request.tenant.clone()),
        ..Finding::new(Kind::Errors, text, remedy)
    };
    Ok(Some(Symptom::certain(finding.with([("errors", errors as f64)]), errors as f64)))
}

pub fn stall(case: &Case<'_>) -> Verdict {
    let health = &case.epoch.health;
    if health.waiting.is_none() && case.needs_times().is_err() {
        return Err(NO_TIMES);
    }
    let medians = case
        .history
        .usual()
        .map(|sample| sample.sides[sample.main_direction()].device_ns);
    let usual_ns =
        quantile(medians.flatten(), 0.5).or(case.now.sides[case.now.main_direction()].device_ns);
    let is_stuck = |nanoseconds: u64| {
        nanoseconds >= STALL_NS && nanoseconds as f64 >= FAR_LONGER * usual_ns.unwrap_or(0.0)
    };
    if let Some(waiting) = health
        .waiting
        .as_ref()
        .filter(|waiting| waiting.quiet_ns >= STALL_NS || is_stuck(waiting.oldest_ns))
    {
        return Ok(Some(hanging(case, waiting)));
    }

    // A discard of half a disk takes long by its nature.
    let slowest = health.slowest.iter().find(|request| request.length < 1 << 26);
    let Some((request, nanoseconds)) = slowest
        .and_then(|request| Some((request, request.latency_ns.filter(|&time| is_stuck(time))?)))
    else {
        return Ok(None);
    };
    let whose = request
        .tenant
        .as_ref()
        .map(|tenant| format!(" of {tenant}"))
        .unwrap_or_default();
    let text = format!(
        "A {}{whose} hung on {} for {}.",
        request.operation.name(),
        case.name(),
        latency(nanoseconds as f64)
    );
    // A trace tells when a request began. A recorder tells the second in which it ended.
    let start = Time(request.time_us)
        - if health.waiting.is_some() {
            Span(nanoseconds as i64 / 1000) - Span::SECOND
        } else {
            Span::ZERO
        };
    let finding = Finding {
        severity: Severity::Critical,
        start,
        end: Some(start + Span(nanoseconds as i64 / 1000)),
        tenant: request.tenant.clone(),
        ..Finding::new(Kind::Stall, text, LOOK_BELOW)
    };
    // What was seen while it hung says more, so this counts for little.
    Ok(Some(Symptom::certain(
        finding.with([("oldest_ns", nanoseconds as f64)]),
        nanoseconds as f64 / 1e6,
    )))
}

const LOOK_BELOW: &str = "Look in the kernel's log (dmesg) for timeouts and resets, then check the disk, its cable or path, or the storage behind it.";

fn hanging(case: &Case<'_>, waiting: &Waiting) -> Symptom {
    let name = case.name();
    let longest = latency(waiting.longest_ns() as f64);
    let mut text = match &waiting.held {
        Some(state) => format!("{name} is {state}, and has served nothing for at least {longest}."),
        None if waiting.quiet_ns >= STALL_NS / 2 => {
            format!("{name} hangs: it has completed nothing for at least {longest}.")
        }
        None => format!("A request has been stuck on {name} for {longest}, while others complete."),
    };
    if waiting.requests > 0 {
        text += &format!(" It has {} waiting", counted(waiting.requests, "request"));
        text += &waiting
            .tenant
            .as_ref()
            .map_or(".".to_owned(), |tenant| format!(", and the oldest is from {tenant}."));
    }
    let remedy = match waiting.held.as_deref() {
        Some("suspended") => format!(
            "Find what has suspended it, such as an LVM command or a snapshot that hangs. `dmsetup resume {name}` lets it go on."
        ),
        _ => LOOK_BELOW.to_owned(),
    };
    let finding = Finding {
        severity: if waiting.requests > 0 {
            Severity::Critical
        } else {
            Severity::Warning
        },
        start: Time(waiting.time_us).clamp(Time::MIN, Time::MAX)
            - Span(waiting.longest_ns() as i64 / 1000),
        tenant: waiting.tenant.clone(),
        ..Finding::new(Kind::Stall, text, remedy)
    };
    let evidence = [
        ("waiting", waiting.requests as f64),
        ("oldest_ns", waiting.oldest_ns as f64),
        ("quiet_ns", waiting.quiet_ns as f64),
    ];
    Symptom::certain(finding.with(evidence), waiting.longest_ns() as f64)
}
