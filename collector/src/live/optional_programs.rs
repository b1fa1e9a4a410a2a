//! Loads and attaches the programs for waits, syncs and writeback. A kernel that refuses one loses only its measure.

use anyhow::{Context, Result};
use aya::programs::{BtfTracePoint, FEntry, FExit, Iter, Program};
use aya::{Btf, Ebpf};

use super::kernel_layout::KernelLayout;
use super::lacks::{Ability, Lack};

pub(super) const ITERATOR: &str = "sample_task";
const DIRTIER: &str = "page_dirtied";
/// How the kernel's functions for system calls begin.
const CALL_PREFIX: &str = if cfg!(target_arch = "aarch64") {
    "__arm64_sys_"
} else {
    "__x64_sys_"
};
/// The start of the names of two programs, and the system call that they time.
const SYNCS: [(&str, Option<&str>); 3] =
    [("fsync", Some("fsync")), ("fdatasync", Some("fdatasync")), ("range", None)];

pub(super) fn named<'a, Kind>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut Kind>
where
    &'a mut Kind: TryFrom<&'a mut Program, Error = aya::programs::ProgramError>,
{
    Ok(ebpf
        .program_mut(name)
        .with_context(|| format!("the probe has no program {name}"))?
        .try_into()?)
}

fn load_syncs(ebpf: &mut Ebpf, btf: &Btf) -> Result<()> {
    for (name, call) in SYNCS {
        let function = call.map_or("vfs_fsync_range".into(), |call| format!("{CALL_PREFIX}{call}"));
        named::<FExit>(ebpf, &format!("{name}_ends"))?.load(&function, btf)?;
        named::<FEntry>(ebpf, &format!("{name}_begins"))?.load(&function, btf)?;
    }
    Ok(())
}

/// The ends come first, so that no sync begins without being seen to end.
fn attach_syncs(ebpf: &mut Ebpf) -> Result<()> {
    for (name, _) in SYNCS {
        named::<FExit>(ebpf, &format!("{name}_ends"))?.attach()?;
        named::<FEntry>(ebpf, &format!("{name}_begins"))?.attach()?;
    }
    Ok(())
}

fn start_tracepoint(ebpf: &mut Ebpf, btf: &Btf, name: &str, tracepoint: &str) -> Result<()> {
    let program = named::<BtfTracePoint>(ebpf, name)?;
    program.load(tracepoint, btf)?;
    program.attach()?;
    Ok(())
}

fn start_syncs_of(ebpf: &mut Ebpf, btf: &Btf, filesystem: &str) -> Result<()> {
    start_tracepoint(
        ebpf,
        btf,
        &format!("{filesystem}_ends"),
        &format!("{filesystem}_sync_file_exit"),
    )?;
    start_tracepoint(
        ebpf,
        btf,
        &format!("{filesystem}_begins"),
        &format!("{filesystem}_sync_file_enter"),
    )
}

fn has_started(outcome: Result<()>) -> bool {
    outcome.inspect_err(|error| log::debug!("{error:#}")).is_ok()
}

pub(super) fn start_waits(ebpf: &mut Ebpf, btf: &Btf, kernel: &mut KernelLayout) {
    if kernel.gives(Ability::Waits)
        && !has_started(
            named::<Iter>(ebpf, ITERATOR).and_then(|program| Ok(program.load("task", btf)?)),
        )
    {
        kernel.lacks.push(Lack {
            measure: Ability::Waits,
            missing: "task iterator that takes the probe",
        });
    }
    if !kernel.gives(Ability::Syncs)
        || has_started(load_syncs(ebpf, btf).and_then(|()| attach_syncs(ebpf)))
    {
        return;
    }
    let measure = match ["ext4", "btrfs"]
        .map(|filesystem| has_started(start_syncs_of(ebpf, btf, filesystem)))
    {
        [true, true] => Ability::SyncsBeyond("ext4 and btrfs"),
        [true, false] => Ability::SyncsBeyond("ext4"),
        [false, true] => Ability::SyncsBeyond("btrfs"),
        [false, false] => Ability::Syncs,
    };
    kernel.lacks.push(Lack {
        measure,
        missing: "hooks on functions (fentry) that blkheat may use",
    });
}

pub(super) fn start_dirtiers(ebpf: &mut Ebpf, btf: &Btf, kernel: &mut KernelLayout) {
    if kernel.gives(Ability::Writeback)
        && !has_started(start_tracepoint(ebpf, btf, DIRTIER, kernel.dirtying_hook))
    {
        kernel.lacks.push(Lack {
            measure: Ability::Writeback,
            missing: "hook on dirty pages that takes the probe",
        });
    }
}
