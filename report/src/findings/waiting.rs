//! Phrases for who waits, and for what.

use blkheat_model::epoch::{Program, Reason, TenantLoad, Wait};
use blkheat_model::finding::Victim;
use blkheat_model::text::{latency, percent, three_digits};

use super::phrases::listed;

const VICTIMS_TOLD: usize = 3;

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
