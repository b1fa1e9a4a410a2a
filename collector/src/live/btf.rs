//! Looks up the running kernel's field offsets.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use blkheat_probe::files::{ABSENT, FACT_PATHS, FIRST_OPTIONAL_FACT, MODULES};
use blkheat_probe::layout::{FIELD_COUNT, FIELD_PATHS, Offsets, fields};
use btf_rs::{Btf, Struct, Type};

use super::cast::Cast;
use super::lacks::{Lack, Measure, OPTIONAL_HOOKS};
use crate::host::readiness::{BTF_PATH, TOO_OLD};

pub(super) type FactValues = [u32; FACT_PATHS.len()];

#[derive(Clone)]
pub(super) struct KernelLayout {
    pub offsets: Offsets,
    pub zone_append: u32,
    pub readahead_flag: u32,
    pub preflush_flag: u32,
    pub facts: FactValues,
    pub cast: Option<Cast>,
    pub lacks: Vec<Lack>,
}

impl KernelLayout {
    pub fn read() -> Result<Self> {
        let btf = Btf::from_file(BTF_PATH).with_context(|| format!("cannot read {BTF_PATH}"))?;
        let found: [_; FIELD_COUNT] =
            std::array::from_fn(|field| offset_of(&btf, FIELD_PATHS[field]));
        let missing_in = |mut fields: Range<usize>| {
            fields.find(|&field| found[field].is_none()).map(|field| FIELD_PATHS[field])
        };
        let has_hook = |hook: &str| {
            btf.resolve_types_by_name(&format!("btf_trace_{hook}"))
                .is_ok_and(|types| !types.is_empty())
        };
        if let Some(missing) =
            missing_in(fields::NEEDED).or(Some("block_rq_complete").filter(|hook| !has_hook(hook)))
        {
            anyhow::bail!(
                "this kernel has no {missing}, without which nothing can be counted; {TOO_OLD}"
            );
        }
        let mut offsets = found.map(Option::unwrap_or_default);
        let hooks = OPTIONAL_HOOKS.into_iter().filter(|(hook, _)| !has_hook(hook));
        let mut lacks: Vec<_> = hooks.map(|(missing, measure)| Lack { measure, missing }).collect();
        for (fields, measure) in [
            (fields::QUEUE_TIME, Measure::QueueTime),
            (fields::FILES, Measure::Files),
            (fields::PROCESSES, Measure::Processes),
            (fields::TENANTS, Measure::Tenants),
        ] {
            if let Some(missing) = missing_in(fields.clone()) {
                offsets[fields].fill(0);
                lacks.push(Lack { measure, missing });
            }
        }
        let facts = facts(&btf);
        lacks.extend(missing_fact(&facts).map(|missing| Lack { measure: Measure::Files, missing }));
        log::debug!("kernel offsets: {:?}", FIELD_PATHS.iter().zip(offsets).collect::<Vec<_>>());
        let flag = |name| {
            enumerator(&btf, "req_flag_bits", name)
                .and_then(|bit| 1u32.checked_shl(bit))
                .unwrap_or(0)
        };
        Ok(Self {
            offsets: Offsets(offsets),
            zone_append: ["req_op", "req_opf"]
                .into_iter()
                .find_map(|name| enumerator(&btf, name, "REQ_OP_ZONE_APPEND"))
                .unwrap_or(u32::MAX),
            readahead_flag: flag("__REQ_RAHEAD"),
            preflush_flag: flag("__REQ_PREFLUSH"),
            facts,
            cast: Cast::find(&btf),
            lacks,
        })
    }

    pub fn gives(&self, measure: Measure) -> bool {
        self.lacks.iter().all(|lack| lack.measure != measure)
    }

    pub fn has_hook(&self, hook: &str) -> bool {
        self.lacks.iter().all(|lack| lack.missing != hook)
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
        current = as_record(unqualified(btf, kind)?);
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

fn unqualified(btf: &Btf, kind: Type) -> Option<Type> {
    match kind {
        Type::Const(constant) => btf.resolve_chained_type(&constant).ok(),
        kind => Some(kind),
    }
}

fn enumerator(btf: &Btf, enumeration: &str, wanted: &str) -> Option<u32> {
    btf.resolve_types_by_name(enumeration).ok()?.into_iter().find_map(|kind| {
        let Type::Enum(found) = kind else { return None };
        found
            .members
            .iter()
            .find(|member| btf.resolve_name(*member).is_ok_and(|name| name == wanted))
            .map(|member| member.val())
    })
}

/// The BTF files of those loaded modules that may hold facts.
pub(super) fn modules() -> Vec<PathBuf> {
    MODULES
        .iter()
        .map(|name| Path::new(BTF_PATH).with_file_name(name))
        .filter(|path| path.exists())
        .collect()
}

fn facts(kernel: &Btf) -> FactValues {
    let mut values = [ABSENT; FACT_PATHS.len()];
    let mut look_in = |btf: &Btf| {
        let find = |path: &str| {
            offset_of(btf, path).or_else(|| {
                path.split_once('.').and_then(|(name, member)| enumerator(btf, name, member))
            })
        };
        for (value, paths) in
            values.iter_mut().zip(FACT_PATHS).filter(|(value, _)| **value == ABSENT)
        {
            *value = paths.split(' ').find_map(find).unwrap_or(ABSENT);
        }
    };
    look_in(kernel);
    for module in modules().iter().filter_map(|path| Btf::from_split_file(path, kernel).ok()) {
        look_in(&module);
    }
    log::debug!("kernel facts: {:?}", FACT_PATHS.iter().zip(values).collect::<Vec<_>>());
    values
}

/// A field that this kernel lacks, and without which no file can be named.
fn missing_fact(values: &FactValues) -> Option<&'static str> {
    values[..FIRST_OPTIONAL_FACT]
        .iter()
        .position(|&value| value == ABSENT)
        .map(|position| FACT_PATHS[position])
}

/// The C library would keep the megabytes that parsing BTF took, for as long as the recording lasts.
#[allow(unsafe_code)]
pub(super) fn return_freed_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call touches no memory that is in use.
    unsafe {
        libc::malloc_trim(0);
    }
}
