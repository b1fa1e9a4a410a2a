//! Looks up the running kernel's field offsets.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use blkheat_probe::files::{
    ABSENT, FACT_PATHS, FIRST_FACT_OF_WAITS, FIRST_OPTIONAL_FACT, Fact, LAST_FACT_OF_WAITS, MODULES,
};
use blkheat_probe::layout::{FIELD_COUNT, FIELD_PATHS, Offsets, fields};
use blkheat_probe::record::hint;

use super::btf::{Btf, TypeKind};
use super::cast::Cast;
use super::hooks::Hooks;
use super::lacks::{Ability, Lack};
use super::quirks::Quirks;
use crate::host::readiness::{BTF_PATH, TOO_OLD};

pub(super) type FactValues = [u32; FACT_PATHS.len()];

#[derive(Clone)]
pub(super) struct KernelLayout {
    pub offsets: Offsets,
    pub zone_append: u32,
    /// The number of each hint's bit, one a byte.
    pub hint_bits: u32,
    pub preflush_flag: u32,
    pub facts: FactValues,
    pub cast: Option<Cast>,
    /// Whether programs may compare and exchange. Some kernels accept that and then cannot compile it.
    pub can_exchange: bool,
    /// The tracepoint at which a page becomes dirty.
    pub dirtying_hook: &'static str,
    pub lacks: Vec<Lack>,
}

impl KernelLayout {
    pub fn read() -> Result<Self> {
        let failure = || format!("cannot read {BTF_PATH}");
        let bytes = std::fs::read(BTF_PATH).with_context(failure)?;
        let btf = Btf::parse(&bytes, None).with_context(failure)?;
        Quirks::learn(&btf);
        let found: [_; FIELD_COUNT] =
            std::array::from_fn(|field| btf.offset_of(FIELD_PATHS[field]));
        let missing_in = |mut fields: Range<usize>| {
            fields.find(|&field| found[field].is_none()).map(|field| FIELD_PATHS[field])
        };
        let has_hook =
            |hook: &str| btf.number_of(TypeKind::Typedef, &format!("btf_trace_{hook}")).is_some();
        let hooks = missing_in(fields::NEEDED).map_or_else(|| Hooks::choose(has_hook), Err);
        let Hooks { dirtying: dirtying_hook, mut lacks } = hooks.map_err(|missing| {
            anyhow!("this kernel has no {missing}, without which nothing can be counted; {TOO_OLD}")
        })?;
        let mut offsets = found.map(Option::unwrap_or_default);
        for (fields, measure) in [
            (fields::QUEUE_TIME, Ability::QueueTime),
            (fields::FILES, Ability::Files),
            (fields::PROCESSES, Ability::Processes),
            (fields::TENANTS, Ability::Tenants),
        ] {
            if let Some(missing) = missing_in(fields.clone()) {
                offsets[fields].fill(0);
                lacks.push(Lack { measure, missing });
            }
        }
        let facts = facts(&btf);
        lacks.extend(missing_fact(&facts).map(|missing| Lack { measure: Ability::Files, missing }));
        if let Some(position) =
            (FIRST_FACT_OF_WAITS..=LAST_FACT_OF_WAITS).find(|&position| facts[position] == ABSENT)
        {
            let measures = [Ability::Waits, Ability::Syncs, Ability::Writeback];
            lacks.extend(measures.map(|measure| Lack { measure, missing: FACT_PATHS[position] }));
        }
        log::debug!("kernel offsets: {:?}", FIELD_PATHS.iter().zip(offsets).collect::<Vec<_>>());
        Ok(Self {
            offsets: Offsets(offsets),
            zone_append: ["req_op", "req_opf"]
                .into_iter()
                .find_map(|name| btf.enumerator(name, "REQ_OP_ZONE_APPEND"))
                .unwrap_or(u32::MAX),
            hint_bits: u32::from_le_bytes(hint::KERNEL_NAMES.map(|name| request_bit(&btf, name))),
            preflush_flag: request_flag(&btf, "__REQ_PREFLUSH"),
            facts,
            cast: Cast::find(&btf),
            can_exchange: std::env::var_os("BLKHEAT_WITHOUT_EXCHANGE").is_none(),
            dirtying_hook,
            lacks,
        })
    }

    pub fn gives(&self, measure: Ability) -> bool {
        self.lacks.iter().all(|lack| lack.measure != measure)
    }

    pub fn has_hook(&self, hook: &str) -> bool {
        self.lacks.iter().all(|lack| lack.missing != hook)
    }
}

/// A bit of a request's flags, or none where the kernel has no such flag.
fn request_flag(btf: &Btf<'_>, name: &str) -> u32 {
    btf.enumerator("req_flag_bits", name)
        .and_then(|bit| 1u32.checked_shl(bit))
        .unwrap_or(0)
}

/// For a flag that the kernel lacks, this gives the last bit, which no kernel uses.
fn request_bit(btf: &Btf<'_>, name: &str) -> u8 {
    request_flag(btf, name).trailing_zeros().min(31) as u8
}

/// The BTF files of those loaded modules that may hold facts.
pub(super) fn modules() -> Vec<PathBuf> {
    MODULES
        .iter()
        .map(|name| Path::new(BTF_PATH).with_file_name(name))
        .filter(|path| path.exists())
        .collect()
}

/// Whether the kernel or one of the modules that are loaded by now has a field. This takes tens of milliseconds.
pub(super) fn has_field_now(path: &str) -> bool {
    let bytes = std::fs::read(BTF_PATH).unwrap_or_default();
    let Ok(kernel) = Btf::parse(&bytes, None) else {
        return false;
    };
    let is_in = |module: &PathBuf| {
        let bytes = std::fs::read(module).unwrap_or_default();
        Btf::parse(&bytes, Some(&kernel)).is_ok_and(|module| module.offset_of(path).is_some())
    };
    kernel.offset_of(path).is_some() || modules().iter().any(is_in)
}

/// A fact is the offset of a field, the value of an enumerator, or the size of a structure.
fn fact(btf: &Btf<'_>, path: &str) -> Option<u32> {
    let Some((name, member)) = path.split_once('.') else {
        return btf.size_of(path);
    };
    btf.offset_of(path).or_else(|| btf.enumerator(name, member))
}

fn fill_absent(values: &mut FactValues, btf: &Btf<'_>) {
    for (value, paths) in values.iter_mut().zip(FACT_PATHS) {
        if *value == ABSENT {
            *value = paths.split(' ').find_map(|path| fact(btf, path)).unwrap_or(ABSENT);
        }
    }
}

fn facts(kernel: &Btf<'_>) -> FactValues {
    let mut values = [ABSENT; FACT_PATHS.len()];
    fill_absent(&mut values, kernel);
    for path in modules() {
        // The module may have been unloaded meanwhile.
        let bytes = std::fs::read(&path).unwrap_or_default();
        match Btf::parse(&bytes, Some(kernel)) {
            Ok(module) => fill_absent(&mut values, &module),
            Err(error) => log::debug!("cannot read {}: {error}", path.display()),
        }
    }
    if cfg!(target_arch = "aarch64") && values[Fact::SecondRegister as usize] != ABSENT {
        values[Fact::SecondRegister as usize] += size_of::<u64>() as u32;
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
