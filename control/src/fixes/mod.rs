//! Makes a command to paste of what a finding proposes. It changes nothing itself.
//!
//! A fix is offered only for trouble that lasts now, on this host, and only if all of these hold:
//!
//! 1. It touches the culprit alone: pids that are still its own, a cgroup that holds nothing else, or the device at fault.
//! 2. It goes through whatever owns the setting.
//! 3. The setting could be read, so that the undo puts back what is there now.

mod cgroups;
mod devices;
mod job;
mod processes;

use std::path::Path;

use blkheat_collector::host::{Block, host_name};
use blkheat_model::fix::{Fix, Intervention};
use blkheat_model::text::{printable, shell_word};
use blkheat_model::told::Told;
use blkheat_model::units::{Span, Time};

use self::job::Job;

/// A finding that has not been seen for so long says nothing about now.
const STALE: Span = Span::SECOND.times(10);

/// Fills in the fixes of a finding on `host`.
pub fn offer(host: &str, finding: &mut Told) {
    let lasts = finding.end.is_none() && Time::now() - finding.filing.last_seen < STALE;
    if lasts && finding.is_trouble() && host == host_name() {
        let fixes = finding
            .filing
            .proposal
            .interventions
            .iter()
            .filter_map(|intervention| fix_for(intervention, finding));
        finding.fixes = fixes.filter(is_shown_as_it_is).take(1).collect();
    }
}

/// A terminal shows a control character as an escape, and the pasted command would then name something else.
fn is_shown_as_it_is(fix: &Fix) -> bool {
    [&fix.command, &fix.undo].iter().all(|command| printable(command) == **command)
}

fn fix_for(intervention: &Intervention, finding: &Told) -> Option<Fix> {
    let device = || Block::find(&finding.filing.device).ok();
    let job = || Job::of(finding);
    match intervention {
        Intervention::Cap { disk, direction, bytes_per_second } => {
            cgroups::cap(&job(), &Block::find(disk).ok()?, *direction, *bytes_per_second)
        }
        Intervention::Pause => processes::pause(&job()),
        Intervention::EndFstrim => processes::end_fstrim(&device()?),
        Intervention::RaiseMemoryLimit { limit, to_bytes } => {
            cgroups::raise_memory_limit(limit, *to_bytes)
        }
        Intervention::LiftIoLimit { cgroup, disk, key } => {
            cgroups::lift_io_limit(cgroup, &Block::find(disk).ok()?, key)
        }
        Intervention::Thaw { mount } => devices::thaw(mount),
        Intervention::Resume => devices::resume(&device()?),
        Intervention::SlowMdResync => devices::slow_md_resync(&device()?.disk()),
        Intervention::SlowLvmResync => devices::slow_lvm_resync(&device()?),
        Intervention::ShrinkReadahead { disk } => {
            devices::shrink_readahead(&Block::find(disk).ok()?)
        }
        Intervention::ShrinkBtrfsReadahead => devices::shrink_btrfs_readahead(&device()?),
        Intervention::StopDiscarding { mount } => devices::stop_discarding(mount),
    }
}

/// A command that writes a line to each file. A plain redirection would be made by the user's shell, before `sudo` runs.
fn writing(lines: &[(&Path, &str)]) -> String {
    let echo = |(file, line): &(&Path, &str)| {
        format!("echo {line} > {}", shell_word(&file.to_string_lossy()))
    };
    format!("sh -c {}", shell_word(&lines.iter().map(echo).collect::<Vec<_>>().join(" && ")))
}

#[cfg(test)]
mod tests;
