//! Logical volumes: where their extents lie, and moving those with `pvmove`.

mod command;
mod layout;
mod volumes;

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use blkheat_collector::host::{Block, system_tool};
use blkheat_model::remedy::Usage;
use blkheat_model::text::shell_word;
use blkheat_model::volume::{PhysicalDisk, Segment, Step, Volume};

use crate::mover::{Layout, Mover};

pub use self::volumes::{movable_in_group, movable_under, volume_uuid};

pub fn is_installed() -> bool {
    system_tool("lvm").is_some()
}

/// LVM keeps a copy of the group's metadata from before each change, for a month. A move is several changes,
/// and autopilot makes thousands, so those are not archived. The backup of the current metadata is still
/// written. The polling daemon would end the move with the host's own settings, so `pvmove` does that itself.
const MOVE_SETTINGS: &str = "backup{archive=0} global{use_lvmpolld=0}";

/// A logical volume, known by its UUID.
pub struct LogicalVolume {
    pub uuid: String,
}

impl Mover for LogicalVolume {
    fn identity(&self) -> &str {
        &self.uuid
    }

    fn layout(&self) -> Result<Layout> {
        layout::of(&self.uuid)
    }

    /// With the exact ranges, `pvmove` resumes this move or finds nothing to do, and never starts another.
    fn carry_out(&self, step: &Step, volume: &Volume) -> Result<()> {
        // Without an interval, it looks only every 15 seconds whether it is done.
        let mut arguments = ["pvmove", "--interval", "1"].map(str::to_owned).to_vec();
        arguments.extend(pvmove_arguments(step, volume));
        command::run(&arguments, MOVE_SETTINGS).map(drop)
    }
}

/// The layout of a recorded device, which must be a logical volume on this host.
pub fn volume_of(device: &blkheat_model::epoch::Device) -> Result<Volume> {
    let block = Block::of(device)
        .with_context(|| format!("{} is not a logical volume on this host", device.name))?;
    let movable = movable_under(&block)?;
    ensure!(
        movable == block,
        "the offsets of {} are not those of a volume that can be moved; use --device {}, which lies under it",
        block.name(),
        movable.name()
    );
    layout::of(&volume_uuid(&block)?)?.settled()
}

/// The number of the disk that `typed` names, in any spelling.
pub fn find_disk(volume: &Volume, typed: &str) -> Result<usize> {
    let wanted = Block::find(typed).ok().and_then(|block| block.number());
    let is_it = |disk: &PhysicalDisk| {
        disk.name == typed
            || wanted.is_some()
                && Block::find(&disk.name).ok().and_then(|block| block.number()) == wanted
    };
    volume.disks.iter().position(is_it).with_context(|| {
        let names: Vec<_> = volume.disks.iter().map(|disk| &*disk.name).collect();
        format!(
            "{typed} is not a physical volume in the group of {}; add it with vgextend, or name one of: {}",
            volume.name,
            names.join(", ")
        )
    })
}

/// The speeds of `--speed`, by the names that LVM has for the disks.
pub fn disk_speeds(volume: &Volume, given: &[(String, f64)]) -> Result<HashMap<String, f64>> {
    let speed = |(typed, speed): &(String, f64)| {
        let disk = find_disk(volume, typed)?;
        volume.check_may_hold(disk)?;
        Ok((volume.disks[disk].name.clone(), *speed))
    };
    let speeds: HashMap<_, _> = given.iter().map(speed).collect::<Result<_>>()?;
    let mut in_use = volume.segments.iter().map(|segment| &volume.disks[segment.disk].name);
    match in_use.find(|name| !speeds.is_empty() && !speeds.contains_key(*name)) {
        Some(name) => anyhow::bail!(Usage(format!("--speed is missing for {name}"))),
        None => Ok(speeds),
    }
}

/// LVM would take a colon in a disk's name for the start of a range, and an at sign for that of a tag.
fn escaped(disk: &str) -> String {
    disk.replace(':', "\\:").replace('@', "\\@")
}

/// The command that takes back the move that is under way from one disk, and leaves all others alone.
pub fn abort_line(disk: &str) -> String {
    format!("pvmove --abort {}", shell_word(&escaped(disk)))
}

/// The arguments of the `pvmove` that takes a step.
fn pvmove_arguments(step: &Step, volume: &Volume) -> Vec<String> {
    let place = |segment: Segment| {
        format!(
            "{}:{}-{}",
            escaped(&volume.disks[segment.disk].name),
            segment.at,
            segment.on_disk().end - 1
        )
    };
    [
        "--alloc",
        "anywhere",
        "--name",
        &volume.name,
        &place(step.from),
        &place(step.to),
    ]
    .map(str::to_owned)
    .into()
}

/// The `pvmove` that takes a step, as a line to paste into a shell.
pub fn pvmove_line(step: &Step, volume: &Volume) -> String {
    let words: Vec<_> =
        pvmove_arguments(step, volume).iter().map(|word| shell_word(word)).collect();
    format!("pvmove {}", words.join(" "))
}
