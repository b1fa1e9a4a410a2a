//! Phrases for who waits, and for what.

use blkheat_model::account::{CauseKind, Part};
use blkheat_model::epoch::{Actor, Program, Reason, TenantLoad, Wait};
use blkheat_model::finding::Victim;
use blkheat_model::text::{latency, percent, three_digits};

use super::phrases::listed;

const VICTIMS_TOLD: usize = 3;
/// A smaller part of an account is left out of a sentence.
const TELLING_SHARE: f64 = 0.02;

/// It follows "waits".
pub fn for_what(reason: Reason) -> &'static str {
    match reason {
        Reason::Read => "for reads",
        Reason::Fault => "for mapped pages",
        Reason::Direct => "in direct I/O",
        Reason::Metadata => "for metadata",
        Reason::Sync => "in syncs",
        Reason::Journal => "for the journal",
        Reason::DirtyLimit => "at the dirty limit",
        Reason::Lock => "for a lock",
        Reason::Frozen => "on a frozen filesystem",
        Reason::Throttle => "at a limit or a full queue",
        Reason::Swap => "for swap",
        Reason::Reclaim => "for memory",
        Reason::Remote => "for a server",
        Reason::Writeback => "for writeback",
        Reason::Device => "for a discard, a flush or zeroing",
        Reason::Other => "in the kernel",
    }
}

/// A mean number of threads, as a share of the time while that is about one. A wait that began a second earlier
/// can make it somewhat more.
pub fn how_much(threads: f64) -> String {
    if threads < 1.5 {
        format!("{} of the time", percent(threads.min(1.0)))
    } else {
        format!("with {} threads on average", three_digits(threads))
    }
}

/// As in "sqlite3 waited 3 s in syncs, on /srv/db".
pub fn longest(wait: &Wait) -> String {
    let function = wait
        .function
        .as_ref()
        .map(|function| format!(" ({function})"))
        .unwrap_or_default();
    let place = wait.target.label().map(|place| format!(", on {place}")).unwrap_or_default();
    format!(
        "{} waited {} {}{function}{place}",
        wait.program.label(),
        latency(wait.longest_ns as f64),
        for_what(wait.reason)
    )
}

fn victim(victim: &Victim) -> String {
    let time = latency(victim.wait_ns as f64);
    match (&victim.process, victim.reason) {
        (Some(process), Some(reason)) => {
            let program = Program {
                tenant: victim.tenant.clone(),
                process: process.clone(),
                pid: None,
            };
            format!("{} ({time} {})", program.label(), for_what(reason))
        }
        _ => format!("{} (its requests took {time})", TenantLoad::label(&victim.tenant)),
    }
}

pub fn who_waited(victims: &[Victim]) -> Option<String> {
    (!victims.is_empty()).then(|| {
        format!("Who waited, in all: {}.", listed(victims.iter().take(VICTIMS_TOLD).map(victim)))
    })
}

/// As in "tar (pid 4711)" or "its own work".
pub fn cause(part: &Part) -> String {
    let pid = part.pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default();
    match (part.cause, part.name.as_deref()) {
        (CauseKind::Own, _) => "its own work".into(),
        (CauseKind::Actor, _) => match &part.tenant {
            Some(tenant) => format!(
                "{}{pid}",
                Actor {
                    tenant: tenant.clone(),
                    process: part.name.clone(),
                    ..Actor::default()
                }
                .label()
            ),
            None => "other processes".into(),
        },
        (CauseKind::Limit, Some("capacity")) => "its own queue on a saturated device".into(),
        (CauseKind::Limit, Some("dirty-limit")) => "the dirty limit".into(),
        (CauseKind::Limit, Some("memory")) => "too little memory".into(),
        (CauseKind::Limit, Some("readahead")) => "needless readahead".into(),
        (CauseKind::Limit, name) => name.unwrap_or("a limit").into(),
        (CauseKind::Holder, Some(holder)) if part.pid.is_some() => {
            format!("a lock of {holder}{pid}")
        }
        (CauseKind::Holder, Some("frozen")) => "a frozen filesystem".into(),
        (CauseKind::Holder, Some("remote")) => "a server".into(),
        (CauseKind::Holder, _) => "a lock".into(),
        (CauseKind::Device, name) => format!("{} being slow", name.unwrap_or("the device")),
        (CauseKind::Unexplained, Some(function)) => format!("no known cause ({function})"),
        (CauseKind::Unexplained, None) => "no known cause".into(),
    }
}

/// As in "tar (pid 4711) 96%, its own work 4%".
pub fn where_it_went(account: &[Part]) -> String {
    let all_ns: f64 = account.iter().map(|part| part.wait_ns as f64).sum();
    let telling = account.iter().filter(|part| part.wait_ns as f64 >= TELLING_SHARE * all_ns);
    Vec::from_iter(
        telling.map(|part| format!("{} {}", cause(part), percent(part.wait_ns as f64 / all_ns))),
    )
    .join(", ")
}
