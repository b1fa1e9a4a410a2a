//! From what a user names to the logical volumes whose extents can be moved.

use anyhow::{Context, Result};
use blkheat_collector::host::Block;

use super::command::report;
use super::layout::refusal;

/// A mapped device's UUID is this, then those of its group and its volume, then any suffix for its layer.
const PREFIX: &str = "LVM-";
const UUID_LENGTH: usize = 32;

/// The UUID of the logical volume that `block` is, without dashes.
pub fn volume_uuid(block: &Block) -> Result<String> {
    let own = |uuid: String| {
        Some(uuid.strip_prefix(PREFIX)?.get(UUID_LENGTH..2 * UUID_LENGTH)?.to_owned())
    };
    block
        .text("dm/uuid")
        .and_then(own)
        .with_context(|| format!("{} is not a logical volume", block.name()))
}

/// The volume that really holds a device's data: the one under an encrypted mapping, and the data volume of a
/// thin volume's pool. Other volumes are themselves.
pub fn movable_under(block: &Block) -> Result<Block> {
    let members = block.members();
    let is_thin_layer = |member: &&Block| {
        member
            .text("dm/uuid")
            .is_some_and(|uuid| uuid.ends_with("-tpool") || uuid.ends_with("-tdata"))
    };
    let below = if block.is_crypt() {
        members.first()
    } else {
        members.iter().find(is_thin_layer)
    };
    match below {
        Some(below) => movable_under(below),
        None => volume_uuid(block).map(|_| block.clone()),
    }
}

/// The active volumes of a group that can be moved, or none if no group has that name. It says why it leaves out any other.
pub fn movable_in_group(group: &str) -> Result<Option<Vec<Block>>> {
    let volumes = report(
        &["lvs", "--all"],
        "vg_name,lv_full_name,lv_layout,lv_role,lv_kernel_major,lv_kernel_minor",
    )?;
    let own: Vec<_> = volumes.iter().filter(|row| row.text("vg_name") == group).collect();
    let mut blocks = Vec::new();
    for row in &own {
        let block = Block::numbered(&format!(
            "{}:{}",
            row.text("lv_kernel_major"),
            row.text("lv_kernel_minor")
        ));
        let is_told_elsewhere =
            row.text("lv_role").contains("private") || row.text("lv_layout").contains("thin");
        match (refusal(row), block) {
            (None, Some(block)) => blocks.push(block),
            _ if is_told_elsewhere => {}
            (None, None) => {
                log::info!("{} is left out, since it is not active", row.text("lv_full_name"))
            }
            (Some(reason), _) => log::warn!("left out: {reason}"),
        }
    }
    Ok((!own.is_empty()).then_some(blocks))
}
