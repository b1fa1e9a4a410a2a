//! Reads layouts from LVM's JSON reports, and runs `pvmove`. Names are passed as arguments, never to a shell.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use blkheat_collector::host::{Block, system_tool};
use blkheat_model::remedy::Usage;
use blkheat_model::units::Bytes;
use blkheat_model::volume::{PhysicalDisk, Segment, Step, Volume};

use crate::mover::{Layout, Mover};

pub fn is_installed() -> bool {
    system_tool("lvm").is_some()
}

/// A logical volume, known by its UUID.
pub struct LogicalVolume {
    pub uuid: String,
}

impl Mover for LogicalVolume {
    fn identity(&self) -> &str {
        &self.uuid
    }

    fn layout(&self) -> Result<Layout> {
        layout(&self.uuid)
    }

    /// With the exact ranges, `pvmove` resumes this move or finds nothing to do, and never starts another.
    fn carry_out(&self, step: &Step, volume: &Volume) -> Result<()> {
        // Without an interval, it looks only every 15 seconds whether it is done.
        let mut arguments = ["pvmove", "--interval", "1"].map(str::to_owned).to_vec();
        arguments.extend(pvmove_arguments(step, volume));
        run(&arguments).map(drop)
    }
}

/// Runs one LVM command and returns what it printed.
fn run(arguments: &[impl AsRef<std::ffi::OsStr>]) -> Result<String> {
    let mut command = system_tool("lvm")
        .context("the lvm command is not on the PATH; install lvm2, and run as root")?;
    command.args(arguments);
    log::debug!("running lvm {:?}", command.get_args().collect::<Vec<_>>());
    let output = command.output().context("cannot start lvm")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let cure = if rustix::process::geteuid().is_root() {
        ""
    } else {
        "; LVM needs root"
    };
    ensure!(
        output.status.success(),
        "lvm failed: {}{cure}",
        complaint.split_whitespace().collect::<Vec<_>>().join(" ")
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

struct Row(BTreeMap<String, String>);

impl Row {
    fn text(&self, field: &str) -> &str {
        self.0.get(field).map_or("", String::as_str)
    }

    fn number(&self, field: &str) -> Result<u64> {
        self.text(field)
            .parse()
            .with_context(|| format!("LVM's report has no number for {field}"))
    }
}

/// Runs a reporting command, and returns these fields of each row, with sizes in bytes.
fn report(verb: &[&str], fields: &str) -> Result<Vec<Row>> {
    let text = run(&[
        verb,
        &["--reportformat", "json", "--units", "b", "--nosuffix", "--options", fields],
    ]
    .concat())?;
    #[derive(serde::Deserialize)]
    struct Reports {
        report: Vec<BTreeMap<String, Vec<BTreeMap<String, String>>>>,
    }
    let reports: Reports = serde_json::from_str(&text).context("cannot read LVM's report")?;
    Ok(reports
        .report
        .into_iter()
        .flat_map(BTreeMap::into_values)
        .flatten()
        .map(Row)
        .collect())
}

/// The UUID of the logical volume that `block` is, without dashes.
pub fn volume_uuid(block: &Block) -> Result<String> {
    let uuid = block
        .text("dm/uuid")
        .and_then(|uuid| Some(uuid.strip_prefix("LVM-")?.get(32..64)?.to_owned()));
    uuid.with_context(|| format!("{} is not a logical volume", block.name()))
}

/// The layout of a recorded device, which must be a logical volume on this host.
pub fn volume_of(device: &blkheat_model::epoch::Device) -> Result<Volume> {
    let block = Block::of(device)
        .with_context(|| format!("{} is not a logical volume on this host", device.name))?;
    layout(&volume_uuid(&block)?)?.settled()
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
        volume.check_sectors_fit(disk)?;
        Ok((volume.disks[disk].name.clone(), *speed))
    };
    let speeds: HashMap<_, _> = given.iter().map(speed).collect::<Result<_>>()?;
    let mut in_use = volume.segments.iter().map(|segment| &volume.disks[segment.disk].name);
    match in_use.find(|name| !speeds.is_empty() && !speeds.contains_key(*name)) {
        Some(name) => anyhow::bail!(Usage(format!("--speed is missing for {name}"))),
        None => Ok(speeds),
    }
}

/// Fails, with the reason, for a volume whose extents `pvmove` cannot move one range at a time.
fn layout(uuid: &str) -> Result<Layout> {
    let is_it = |row: &Row| row.text("lv_uuid").replace('-', "") == uuid.replace('-', "");
    let volumes = report(
        &["lvs", "--all"],
        "lv_uuid,lv_full_name,lv_layout,lv_role,vg_uuid,vg_extent_size,vg_partial",
    )?;
    let own = volumes
        .iter()
        .find(|row| is_it(row))
        .with_context(|| format!("no logical volume on this host has the UUID {uuid}"))?;
    let name = own.text("lv_full_name");
    if own.text("lv_layout") != "linear" || own.text("lv_role") != "public" {
        bail!(
            "{name} is {} ({}); only plain linear volumes can be moved safely, since in other layouts an offset has no one place on one disk",
            own.text("lv_layout"),
            own.text("lv_role")
        );
    }
    ensure!(
        own.text("vg_partial").is_empty(),
        "the group of {name} is missing a disk; repair it first"
    );

    let mut volume = Volume {
        name: name.into(),
        uuid: own.text("lv_uuid").into(),
        unit: Bytes(own.number("vg_extent_size")?),
        disks: Vec::new(),
        segments: Vec::new(),
    };
    let mut moving = Vec::new();
    let fields = "vg_uuid,pv_name,pv_uuid,pv_allocatable,pvseg_start,pvseg_size,lv_uuid,lv_name,segtype,seg_start_pe";
    for row in report(&["pvs", "--segments"], fields)?
        .iter()
        .filter(|row| row.text("vg_uuid") == own.text("vg_uuid"))
    {
        let disk = volume
            .disks
            .iter()
            .position(|disk| disk.uuid == row.text("pv_uuid"))
            .unwrap_or_else(|| {
                volume.disks.push(PhysicalDisk {
                    name: row.text("pv_name").into(),
                    uuid: row.text("pv_uuid").into(),
                    free: Vec::new(),
                    sector_size: Bytes(0),
                });
                volume.disks.len() - 1
            });
        ensure!(Path::new(row.text("pv_name")).is_absolute(), "a disk of {name} has no device");
        let segment = Segment {
            first: row.number("seg_start_pe").unwrap_or(0),
            count: row.number("pvseg_size")?,
            disk,
            at: row.number("pvseg_start")?,
        };
        if is_it(row) {
            volume.segments.push(segment);
        } else if row.text("lv_name").trim_start_matches('[').starts_with("pvmove") {
            moving.push(segment);
        } else if row.text("segtype") == "free" && !row.text("pv_allocatable").is_empty() {
            volume.disks[disk].release(segment.on_disk());
        }
    }
    for disk in &mut volume.disks {
        let size = Block::find(&disk.name).ok().and_then(|block| block.sector_size());
        disk.sector_size =
            size.with_context(|| format!("cannot tell the sector size of {}", disk.name))?;
    }
    volume.segments.sort_by_key(|segment| segment.first);
    volume.join_segments();
    Ok(Layout { volume, moving })
}

/// The arguments of the `pvmove` that takes a step.
fn pvmove_arguments(step: &Step, volume: &Volume) -> Vec<String> {
    let place = |segment: Segment| {
        format!(
            "{}:{}-{}",
            volume.disks[segment.disk].name,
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

/// A word as a shell must be given it.
pub fn shell_word(word: &str) -> String {
    let is_plain = word
        .chars()
        .all(|letter| letter.is_ascii_alphanumeric() || "/:-_.+".contains(letter));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', "'\\''"))
    }
}

/// The `pvmove` that takes a step, as a line to paste into a shell.
pub fn pvmove_line(step: &Step, volume: &Volume) -> String {
    let words: Vec<_> =
        pvmove_arguments(step, volume).iter().map(|word| shell_word(word)).collect();
    format!("pvmove {}", words.join(" "))
}
