//! Reads from LVM's reports where a volume's extents lie.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use blkheat_collector::host::Block;
use blkheat_model::units::Bytes;
use blkheat_model::volume::{PhysicalDisk, Segment, Striping, Volume};

use super::command::{Row, report};
use crate::mover::Layout;

/// Why `pvmove` cannot move a volume one range at a time, if it cannot.
pub(super) fn refusal(volume: &Row) -> Option<String> {
    let layout = volume.text("lv_layout");
    let role = volume.text("lv_role");
    let is_plain = layout.split(',').all(|word| ["linear", "striped"].contains(&word));
    let reason = match role {
        "public" | "private,thin,pool,data" if is_plain => return None,
        _ if layout.contains("cache") => "its cache decides by itself what lies on the fast disk",
        _ if layout.contains("raid") || layout.contains("mirror") => {
            "moving a part of it could put two copies on one disk"
        }
        _ if role.contains("origin") || role.contains("snapshot") => {
            "LVM would have to suspend its snapshots for each move"
        }
        _ => "an offset in it has no one place on a disk",
    };
    Some(format!(
        "{} is {layout} ({role}), and cannot be moved range by range, since {reason}",
        volume.text("lv_full_name")
    ))
}

/// Fails, with the reason, for a volume that cannot be moved.
pub(super) fn of(uuid: &str) -> Result<Layout> {
    let is_it = |row: &&Row| row.text("lv_uuid").replace('-', "") == uuid.replace('-', "");
    let volumes = report(
        &["lvs", "--all"],
        "lv_uuid,lv_full_name,lv_layout,lv_role,vg_uuid,vg_extent_size,vg_partial",
    )?;
    let own = volumes
        .iter()
        .find(is_it)
        .with_context(|| format!("no logical volume on this host has the UUID {uuid}"))?;
    let name = own.text("lv_full_name").replace(['[', ']'], "");
    if let Some(reason) = refusal(own) {
        bail!(reason);
    }
    ensure!(
        own.text("vg_partial").is_empty(),
        "the group of {name} is missing a disk; repair it first"
    );

    let fields = "vg_uuid,pv_name,pv_uuid,pv_allocatable,pvseg_start,pvseg_size,lv_uuid,lv_name,segtype,seg_start_pe,stripes,seg_pe_ranges";
    let mut rows = report(&["pvs", "--segments"], fields)?;
    rows.retain(|row| row.text("vg_uuid") == own.text("vg_uuid"));
    let mut volume = Volume {
        name,
        uuid: own.text("lv_uuid").into(),
        unit: Bytes(own.number("vg_extent_size")?),
        disks: Vec::new(),
        segments: Vec::new(),
        stripings: stripings(rows.iter().filter(is_it))?,
    };
    let mut moving = Vec::new();
    for row in &rows {
        let disk = match volume.disks.iter().position(|disk| disk.uuid == row.text("pv_uuid")) {
            Some(known) => known,
            None => {
                volume.disks.push(disk(row)?);
                volume.disks.len() - 1
            }
        };
        let piece = Segment {
            first: 0,
            count: row.number("pvseg_size")?,
            disk,
            at: row.number("pvseg_start")?,
        };
        if is_it(&row) {
            volume.segments.push(Segment {
                first: first_unit(row, &volume.stripings)?,
                ..piece
            });
        } else if row.text("lv_name").trim_start_matches('[').starts_with("pvmove") {
            moving.push(piece);
        } else if row.text("segtype") == "free" && !row.text("pv_allocatable").is_empty() {
            volume.disks[disk].release(piece.on_disk());
        }
    }
    volume.segments.sort_by_key(|segment| segment.first);
    volume.join_segments();
    Ok(Layout { volume, moving })
}

fn disk(row: &Row) -> Result<PhysicalDisk> {
    let name = row.text("pv_name");
    ensure!(Path::new(name).is_absolute(), "a disk of the group has no device");
    let block = Block::find(name)?;
    Ok(PhysicalDisk {
        name: name.into(),
        uuid: row.text("pv_uuid").into(),
        free: Vec::new(),
        sector_size: block
            .sector_size()
            .with_context(|| format!("cannot tell the sector size of {name}"))?,
        is_encrypted: block.is_encrypted(),
        is_redundant: block.is_redundant(),
    })
}

/// Each move cuts one of LVM's segments in pieces. Neighbours with as many stripes are joined again here, so
/// that the numbers of the units stay the same.
fn stripings<'a>(rows: impl Iterator<Item = &'a Row>) -> Result<Vec<Striping>> {
    let mut segments = BTreeMap::new();
    for row in rows {
        let first = row.number("seg_start_pe")?;
        segments.insert(
            first,
            Striping {
                first,
                rows: row.number("pvseg_size")?,
                stripes: row.number("stripes")?,
            },
        );
    }
    let mut parts = Vec::<Striping>::new();
    for segment in segments.into_values().filter(|segment| segment.stripes > 1) {
        match parts
            .last_mut()
            .filter(|last| last.stripes == segment.stripes && last.end() == segment.first)
        {
            Some(last) => last.rows += segment.rows,
            None => parts.push(segment),
        }
    }
    Ok(parts)
}

/// The number of the first unit of a piece of the volume.
fn first_unit(row: &Row, stripings: &[Striping]) -> Result<u64> {
    let start = row.number("seg_start_pe")?;
    let Some(part) = stripings.iter().find(|part| (part.first..part.end()).contains(&start)) else {
        return Ok(start);
    };
    let own = format!("{}:{}-", row.text("pv_name"), row.text("pvseg_start"));
    let stripe = row
        .text("seg_pe_ranges")
        .split([' ', ','])
        .position(|range| range.starts_with(&own));
    let stripe = stripe
        .with_context(|| format!("cannot tell which stripe lies on {}", row.text("pv_name")))?;
    Ok(part.unit(stripe as u64, (start - part.first) / part.stripes))
}
