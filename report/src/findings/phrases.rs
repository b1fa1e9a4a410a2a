//! Phrases that several kinds of finding share. Those that are whole sentences start with a blank, or are empty.

use blkheat_analysis::why::{FileInUse, Load, LongestWaiter, Obstacle};
use blkheat_model::text::{latency, percent, short};
use blkheat_model::units::Bytes;

pub(super) fn reason(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::NoLatencies => "the source has no latencies",
        Obstacle::NoTenants => "the source has no tenants",
        Obstacle::NoFiles => "the source has no files",
        Obstacle::NoWaits => "waits were not recorded",

        Obstacle::NoWriteback => "it was not recorded whose writes were written back",
        Obstacle::NoPast => "it needs some seconds of the usual load before the trouble",
        Obstacle::NotRecorded => "the source does not record what that needs",
        Obstacle::MembersNotWatched => "the members of the array were not watched",
        Obstacle::LostRequests => "the trace has lost requests",
    }
}

/// `a, b and c`.
pub(super) fn listed<Name: AsRef<str>>(names: impl IntoIterator<Item = Name>) -> String {
    let mut names: Vec<_> = names.into_iter().map(|name| name.as_ref().to_owned()).collect();
    let last = names.pop().unwrap_or_default();
    if names.is_empty() {
        last
    } else {
        format!("{} and {last}", names.join(", "))
    }
}

pub(super) fn load(load: Load) -> String {
    format!("{} requests ({}) a second", short(load.requests), Bytes(load.bytes as u64))
}

pub(super) fn who_waits(waiter: Option<&LongestWaiter>) -> String {
    match waiter {
        Some(LongestWaiter { tenant, wait_ns }) => {
            format!(" The tenant {tenant} waits most, {} a request.", latency(*wait_ns))
        }
        None => String::new(),
    }
}

pub(super) fn where_requests_go(files: &[FileInUse]) -> String {
    if files.is_empty() {
        return String::new();
    }
    let named = files
        .iter()
        .map(|file| format!("{} ({})", file.name.label(), percent(file.share)));
    format!(" The requests go to {}.", listed(named))
}
