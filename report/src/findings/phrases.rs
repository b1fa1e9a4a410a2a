//! Phrases that several kinds of finding share. Those that are whole sentences start with a blank, or are empty.

use blkheat_analysis::why::{FileInUse, Load, LongestWaiter, Obstacle};
use blkheat_model::epoch::TenantLoad;
use blkheat_model::text::{latency, shell_word, short};
use blkheat_model::units::Bytes;

pub(super) fn reason(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::NoLatencies => "the source has no latencies",
        Obstacle::NoTenants => "the source has no tenants",
        Obstacle::NoFiles => "the source has no files",
        Obstacle::NoWaits => "waits were not recorded",
        Obstacle::NoMemory => "refaults and page faults were not recorded",
        Obstacle::NoPurposes => "the source does not say what requests were for",
        Obstacle::NoDriveLog => "the drive has no health log that could be read",
        Obstacle::NoWriteback => "it was not recorded whose writes were written back",
        Obstacle::NoPast => "it needs some seconds of the usual load before the trouble",
        Obstacle::NotRecorded => "the source does not record what that needs",
        Obstacle::MembersNotWatched => "the members of the array were not watched",
        Obstacle::DisksNotWatched => "the disks below were not watched",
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
        Some(LongestWaiter { tenant, wait_ns })
            if !["/", TenantLoad::UNKNOWN].contains(&&**tenant) =>
        {
            format!(" The tenant {tenant} waits most, {} a request.", latency(*wait_ns))
        }
        _ => String::new(),
    }
}

pub(super) fn file_names(files: &[FileInUse]) -> String {
    listed(files.iter().map(|file| file.name.label()))
}

pub(super) fn where_requests_go(files: &[FileInUse]) -> String {
    if files.is_empty() {
        return String::new();
    }
    format!(" Most of its time goes to {}.", file_names(files))
}

/// A device's name as a command takes it, without what tells it from a namesake.
pub(super) fn device_word(label: &str) -> String {
    shell_word(label.split(" (").next().unwrap_or(label))
}

/// A command that writes one line to a file of a cgroup.
pub(super) fn cgroup_setting(cgroup: &str, file: &str, line: &str) -> String {
    format!(
        "`echo {} > {}`",
        shell_word(line),
        shell_word(&format!("/sys/fs/cgroup{cgroup}/{file}"))
    )
}

/// A device may be built from several disks, or from none that was watched.
pub(super) fn ask_its_disk(disk: Option<&str>) -> String {
    disk.map_or("`dmesg`, and `lsblk --inverse` for the disks below".into(), ask_the_disk)
}

/// The commands that show what the kernel and a disk itself have to say of it.
pub(super) fn ask_the_disk(label: &str) -> String {
    let name = device_word(label);
    format!("`dmesg | grep -F {name}` and `smartctl -x /dev/{name}`")
}
