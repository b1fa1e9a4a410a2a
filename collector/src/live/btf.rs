//! Looks up the running kernel's field offsets.

use anyhow::{Context, Result};
use blkheat_probe::layout::{FIELD_COUNT, FIELD_PATHS, FIRST_CGROUP_FIELD, Offsets};
use btf_rs::{Btf, Struct, Type};

use crate::host::readiness::BTF_PATH;

pub(super) struct KernelLayout {
    pub offsets: Offsets,
    pub zone_append: u32,
}

impl KernelLayout {
    pub fn read() -> Result<Self> {
        let btf = Btf::from_file(BTF_PATH).with_context(|| format!("cannot read {BTF_PATH}"))?;
        let mut offsets = [0; FIELD_COUNT];
        for (position, path) in FIELD_PATHS.iter().enumerate() {
            match offset_of(&btf, path) {
                Some(offset) => offsets[position] = offset,
                None if position >= FIRST_CGROUP_FIELD => {
                    offsets[FIRST_CGROUP_FIELD..].fill(0);
                    break;
                }
                None => anyhow::bail!(
                    "this kernel has no field {path}; blkheat needs Linux 5.15 or later"
                ),
            }
        }
        log::debug!("kernel offsets: {:?}", FIELD_PATHS.iter().zip(offsets).collect::<Vec<_>>());
        Ok(Self {
            offsets: Offsets(offsets),
            zone_append: zone_append(&btf).unwrap_or(u32::MAX),
        })
    }
}

/// The byte offset of a path like `bio.bi_iter.bi_size`.
fn offset_of(btf: &Btf, path: &str) -> Option<u32> {
    let mut names = path.split('.');
    let mut current =
        btf.resolve_types_by_name(names.next()?).ok()?.into_iter().find_map(as_record);
    let mut bits = 0;
    for name in names {
        let (offset, kind) = member(btf, &current?, name)?;
        bits += offset;
        current = as_record(kind);
    }
    Some(bits / 8)
}

fn as_record(kind: Type) -> Option<Struct> {
    match kind {
        Type::Struct(record) | Type::Union(record) => Some(record),
        _ => None,
    }
}

/// A member's bit offset and type, looking into anonymous members too.
fn member(btf: &Btf, record: &Struct, wanted: &str) -> Option<(u32, Type)> {
    record.members.iter().find_map(|candidate| {
        let kind = btf.resolve_chained_type(candidate).ok()?;
        match btf.resolve_name(candidate).unwrap_or_default().as_str() {
            name if name == wanted => Some((candidate.bit_offset(), kind)),
            "" => member(btf, &as_record(kind)?, wanted)
                .map(|(offset, kind)| (candidate.bit_offset() + offset, kind)),
            _ => None,
        }
    })
}

fn zone_append(btf: &Btf) -> Option<u32> {
    let mut kinds = ["req_op", "req_opf"]
        .into_iter()
        .flat_map(|name| btf.resolve_types_by_name(name).unwrap_or_default());
    kinds.find_map(|kind| {
        let Type::Enum(operations) = kind else {
            return None;
        };
        let mut members = operations.members.iter();
        members
            .find(|member| btf.resolve_name(*member).is_ok_and(|name| name == "REQ_OP_ZONE_APPEND"))
            .map(|member| member.val())
    })
}
