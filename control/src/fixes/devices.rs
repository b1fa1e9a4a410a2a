//! The fixes for trouble that a device or a filesystem causes by its own state or settings.

use std::path::{Path, PathBuf};

use blkheat_collector::host::blocks::{children, read_line};
use blkheat_collector::host::mounts::{self, Mount};
use blkheat_collector::host::{Block, dmsetup};
use blkheat_model::fix::Fix;
use blkheat_model::text::shell_word;

use super::writing;

/// In KiB a second: md's own least rate.
const SLOW_RESYNC: &str = "1000";
const SMALL_READAHEAD_KIB: u64 = 16;
const RISK_OF_A_SLOW_RESYNC: &str = "A rebuild that is slowed leaves the data at risk for longer.";

/// The one that is on top, if several are mounted there.
fn mounted_at(point: &str) -> Option<Mount> {
    mounts::all().into_iter().rfind(|mount| mount.point == Path::new(point))
}

fn in_sysfs(device: &Block, file: &str) -> PathBuf {
    Path::new("/sys/block").join(device.kernel_name()).join(file)
}

pub(super) fn thaw(mount: &str) -> Option<Fix> {
    mounted_at(mount)?;
    Some(Fix {
        command: format!("fsfreeze --unfreeze {}", shell_word(mount)),
        undo: format!("fsfreeze --freeze {}", shell_word(mount)),
        text: "This thaws the filesystem for good. A snapshot that is under way would no longer be consistent.".into(),
    })
}

pub(super) fn resume(device: &Block) -> Option<Fix> {
    let name = shell_word(&device.text("dm/name")?);
    (device.text("dm/suspended")? == "1").then(|| Fix {
        command: format!("dmsetup resume {name}"),
        undo: format!("dmsetup suspend {name}"),
        text: "This resumes the device for good. Run it only if no LVM command or snapshot is still at work on it.".into(),
    })
}

pub(super) fn slow_md_resync(array: &Block) -> Option<Fix> {
    let [least, most] =
        ["md/sync_speed_min", "md/sync_speed_max"].map(|file| in_sysfs(array, file));
    // Each reads "1000 (system)" or "5000 (local)".
    let now = |file: &Path| match read_line(file)?.split_once(' ')? {
        (_, "(system)") => Some("system".to_owned()),
        (rate, _) => Some(rate.to_owned()),
    };
    Some(Fix {
        command: writing(&[(&least, SLOW_RESYNC), (&most, SLOW_RESYNC)]),
        undo: writing(&[(&least, &now(&least)?), (&most, &now(&most)?)]),
        text: format!(
            "This slows the copying on {} to 1 MiB/s, until the array is stopped. {RISK_OF_A_SLOW_RESYNC}",
            array.name()
        ),
    })
}

pub(super) fn slow_lvm_resync(volume: &Block) -> Option<Fix> {
    let table = dmsetup("table", &volume.name())?;
    let now =
        |key: &str| table.split_whitespace().skip_while(|word| *word != key).nth(1).unwrap_or("0");
    let setting = |least: &str, most: &str| {
        format!(
            "lvchange --minrecoveryrate {least}k --maxrecoveryrate {most}k {}",
            shell_word(&format!("/dev/mapper/{}", volume.name()))
        )
    };
    Some(Fix {
        command: setting("0", SLOW_RESYNC),
        undo: setting(now("min_recovery_rate"), now("max_recovery_rate")),
        text: format!(
            "This slows the copying on {} to 1 MiB/s until you undo it, also after a reboot. {RISK_OF_A_SLOW_RESYNC}",
            volume.name()
        ),
    })
}

fn lower_readahead(file: &Path, device: &Block) -> Option<Fix> {
    let now: u64 = read_line(file)?.parse().ok()?;
    (now > SMALL_READAHEAD_KIB).then(|| Fix {
command: writing(&[(file, &SMALL_READAHEAD_KIB.to_string())]),
undo: writing(&[(file, &now.to_string())]),
text: format!(
"This lowers the readahead of {} to {SMALL_READAHEAD_KIB} KiB for files that are opened from now on, until the next reboot. It also slows sequential reads there.",
device.name()
),
})
}

pub(super) fn shrink_readahead(disk: &Block) -> Option<Fix> {
    lower_readahead(&in_sysfs(disk, "queue/read_ahead_kb"), disk)
}

pub(super) fn shrink_btrfs_readahead(device: &Block) -> Option<Fix> {
    let is_it = |member: &PathBuf| {
        let name = member.file_name().unwrap_or_default().to_string_lossy();
        Block::find(&name).is_ok_and(|member| member == *device || member.disk() == *device)
    };
    let filesystem = children("/sys/fs/btrfs")
        .into_iter()
        .find(|folder| children(folder.join("devices")).iter().any(is_it))?;
    lower_readahead(&filesystem.join("bdi/read_ahead_kb"), device)
}

/// XFS ignores the option in a remount, and reports success.
pub(super) fn stop_discarding(point: &str) -> Option<Fix> {
    let mount = mounted_at(point).filter(|mount| ["ext4", "btrfs"].contains(&&*mount.kind))?;
    let option = mount.options.split(',').find(|option| option.starts_with("discard"))?;
    Some(Fix {
        command: format!("mount -o remount,nodiscard {}", shell_word(point)),
        undo: format!("mount -o remount,{option} {}", shell_word(point)),
        text: "This stops discarding what is deleted there, until it is unmounted.".into(),
    })
}
