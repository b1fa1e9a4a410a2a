//! Phrases for who causes a load, who suffers from it, and how to slow it down.

use blkheat_analysis::why::{Culprit, Party, Relief, Sufferer};
use blkheat_model::epoch::{Direction, Purpose, TenantLoad};
use blkheat_model::text::{latency, percent, shell_word};

use super::phrases::{cgroup_setting, device_word, file_names, load};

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

/// `pgrep` and `pkill` take a pattern, in which a name must match only itself.
pub(super) fn as_pattern(process: &str) -> String {
    let mut pattern = String::new();
    for letter in process.chars() {
        if r"\.[]{}()*+?^$|".contains(letter) {
            pattern.push('\\');
        }
        pattern.push(letter);
    }
    let options_end = if process.starts_with('-') { "-- " } else { "" };
    format!("-x {options_end}{}", shell_word(&pattern))
}

pub(super) fn pause(process: &str) -> String {
    let pattern = as_pattern(process);
    format!(
        "`pkill -STOP {pattern}` pauses every {process}, and `pkill -CONT {pattern}` lets it go on at a quieter hour."
    )
}

pub(super) fn relief(culprit: &Culprit, device: &str) -> String {
    let who = name_of(&culprit.party);
    match &culprit.relief {
        Relief::Cap { cgroup, disk_number, key, limit } => format!(
            "{} caps {}, and the same with {key}=max lifts that. `blkheat guard {}` keeps such caps by itself.",
            cgroup_setting(cgroup, "io.max", &format!("{disk_number} {key}={limit}")),
            culprit.party.tenant,
            device_word(device)
        ),
        Relief::LowPriority(process) => format!(
            "`ionice -c 3 -p $(pgrep -w {})` lets others go before every {process}. Or move its work to another hour.",
            as_pattern(process)
        ),
        Relief::Pause(process) => pause(process),
        Relief::Memory => format!(
            "Give {who} more memory, since it reads again what its cache had to drop. Do not cap it: that makes it worse."
        ),
        Relief::SharedJournal => format!(
            "Move the writes of {who} to another hour or another disk. Do not cap it: it shares the filesystem's journal, so everybody's commits would wait."
        ),
        Relief::Reschedule => {
            format!("Have {who} work more slowly, at another hour, or on another disk.")
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_process_name_stays_text_in_a_command() {
        for (name, pattern) in [
            ("tar", "-x tar"),
            ("c++", r"-x 'c\+\+'"),
            ("-9 $(id)'", r"-x -- '-9 \$\(id\)'\'''"),
        ] {
            assert_eq!(super::as_pattern(name), pattern);
        }
    }
}
