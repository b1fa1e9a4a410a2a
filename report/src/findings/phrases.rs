//! Phrases that several kinds of finding share.

use blkheat_diagnosis::{Hardware, Load, Obstacle};
use blkheat_model::epoch::DeviceClass;
use blkheat_model::text::{shell_word, short};
use blkheat_model::units::Bytes;

pub(super) fn reason(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::NoLatencies => "the source has no latencies",
        Obstacle::NoTenants => "the source has no tenants",

        Obstacle::NoWaits => "waits were not recorded",
        Obstacle::NoMemory => "refaults and page faults were not recorded",
        Obstacle::NoFiles => "the source has no files",
        Obstacle::NoPurposes => "the source does not say what requests were for",
        Obstacle::NoDriveLog => "the drive has no health log that could be read",
        Obstacle::NoWriteback => "it was not recorded whose writes were written back",
        Obstacle::NoPast => "it needs some seconds of the usual load before the trouble",
        Obstacle::NoProcesses
        | Obstacle::NoErrors
        | Obstacle::NoLimits
        | Obstacle::NoStack
        | Obstacle::NoDiscards
        | Obstacle::NoFlushes
        | Obstacle::NoSetup => "the source does not record what that needs",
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
    format!("{} IOPS and {}/s", short(load.requests), Bytes(load.bytes as u64))
}

/// A device's name as a command takes it, without what tells it from a namesake.
pub(super) fn device_word(label: &str) -> String {
    shell_word(label.split(" (").next().unwrap_or(label))
}

/// Only a real drive has SMART data.
pub(super) fn is_a_drive(disk: &Hardware) -> bool {
    matches!(disk.class, DeviceClass::Nvme | DeviceClass::Ssd | DeviceClass::HardDisk)
}

/// The commands that show what the kernel and a disk itself have to say. A device may be built from several disks, or
/// from none that was watched.
pub(super) fn ask_the_disk(disk: Option<&Hardware>) -> String {
    let Some(disk) = disk else {
        return "`dmesg`, and `lsblk --inverse` for the disks below".into();
    };
    // Timeouts and resets are logged under the controller, such as nvme0.
    let in_the_log = match disk.name.strip_prefix("nvme").and_then(|rest| rest.split_once('n')) {
        Some((controller, _)) => format!("nvme{controller}"),
        None => disk.name.to_string(),
    };
    let log = format!("`dmesg | grep -F {}`", shell_word(&in_the_log));
    if is_a_drive(disk) {
        format!("{log} and `smartctl -x /dev/{}`", shell_word(&disk.name))
    } else {
        log
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_is_asked_only_what_it_can_answer() {
        for (name, class, commands) in [
            (
                "nvme1n2",
                DeviceClass::Nvme,
                "`dmesg | grep -F nvme1` and `smartctl -x /dev/nvme1n2`",
            ),
            ("nvme0n1", DeviceClass::Virtual, "`dmesg | grep -F nvme0`"),
            ("loop3", DeviceClass::Unknown, "`dmesg | grep -F loop3`"),
        ] {
            assert_eq!(ask_the_disk(Some(&Hardware { name: name.into(), class })), commands);
        }
    }
}
