//! Phrases for who causes a load, who suffers from it, and how to slow it down.

use blkheat_analysis::why::{Culprit, Party, Relief, Sufferer};
use blkheat_model::epoch::{Direction, Purpose, TenantLoad};
use blkheat_model::text::{latency, percent};

use super::phrases::{file_names, load};

const SUFFERERS_TOLD: usize = 3;

pub(super) fn name_of(party: &Party) -> String {
    match (party.program(), &*party.tenant) {
        (Some(program), _) => program.label(),
        (None, "/") => "the root cgroup".into(),
        (None, TenantLoad::UNKNOWN) => "an unknown program".into(),
        (None, tenant) => tenant.into(),
    }
}

fn doing(direction: Direction, purpose: Option<Purpose>) -> &'static str {
    match (direction, purpose) {
        (Direction::Read, Some(Purpose::Readahead)) => "streams reads",
        (Direction::Read, Some(Purpose::Metadata)) => "reads folders and inodes",
        (Direction::Read, Some(Purpose::Swap)) => "swaps in",
        (Direction::Read, _) => "reads",
        (Direction::Write, Some(Purpose::Writeback)) => "writes through the page cache",
        (Direction::Write, Some(Purpose::Sync)) => "writes and syncs",
        (Direction::Write, Some(Purpose::Metadata | Purpose::Journal)) => "changes metadata",
        (Direction::Write, Some(Purpose::Swap)) => "swaps out",
        (Direction::Write, _) => "writes",
    }
}

/// As in "reads from /srv/a, with 90 requests (45 MiB) a second, about 80% of the device's time".
pub(super) fn what_it_does(culprit: &Culprit) -> String {
    let files = match culprit.direction {
        _ if culprit.files.iter().all(|file| file.name.path.is_none()) => String::new(),
        Direction::Read => format!(" from {}", file_names(&culprit.files)),
        Direction::Write => format!(" to {}", file_names(&culprit.files)),
    };
    format!(
        "{}{files}, with {}: about {} of the device's time",
        doing(culprit.direction, culprit.purpose),
        load(culprit.party.load()),
        percent(culprit.share)
    )
}

/// A sentence that starts with a blank, or nothing where there is nobody to name.
pub(super) fn most_of_the_load(culprit: Option<&Culprit>) -> String {
    match culprit {
        Some(culprit) if culprit.party.has_a_name() => {
            format!(" Of that, {} {}.", name_of(&culprit.party), what_it_does(culprit))
        }
        Some(culprit) => super::phrases::where_requests_go(&culprit.files),
        None => String::new(),
    }
}

fn how_it_waits(sufferer: &Sufferer) -> String {
    let start = format!(
        "{} waits {} a {}",
        name_of(&sufferer.party),
        latency(sufferer.wait_ns),
        if sufferer.is_in_syncs {
            "sync"
        } else {
            sufferer.direction.name()
        }
    );
    match sufferer.usual_ns {
        Some(usual_ns) => format!("{start}, where it waited {}", latency(usual_ns)),
        None if sufferer.waits_before_the_device() => {
            format!("{start}, of which the device takes {}", latency(sufferer.device_ns))
        }
        None => start,
    }
}

/// A sentence that starts with a blank, or nothing.
pub(super) fn who_suffers(sufferers: &[Sufferer]) -> String {
    if sufferers.is_empty() {
        return String::new();
    }
    let told: Vec<_> = sufferers.iter().take(SUFFERERS_TOLD).map(how_it_waits).collect();
    format!(" Behind that, {}.", told.join("; "))
}

pub(super) fn relief(culprit: &Culprit) -> String {
    let who = name_of(&culprit.party);
    match culprit.relief {
        Relief::Memory => format!(
            "Give {who} more memory, since it reads again what its cache had to drop. Do not cap it: that makes it worse."
        ),
        Relief::SharedJournal => format!(
            "Move the writes of {who} to another hour or another disk. Do not cap it: it shares the filesystem's journal, so everybody's commits would wait."
        ),
        Relief::SlowDown => {
            format!("Run {who} at a lower rate, at another hour, or on another disk.")
        }
    }
}
