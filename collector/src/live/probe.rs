//! Loads the eBPF object and attaches its programs.

use std::io::Read;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use anyhow::{Context, Result};
use aya::maps::{Array, HashOfMaps, Map, MapData, MapError};
use aya::programs::{BtfTracePoint, Iter};
use aya::{Btf, Ebpf, EbpfLoader};
use aya_log::EbpfLogger;
use blkheat_probe::files::{DIRTIER_SLOTS, NOTES_BYTES};
use blkheat_probe::snoop::SNOOPED_BYTES;
use blkheat_probe::waits::SYNCS_BYTES;

use super::in_flight::InFlight;
use super::kernel_layout::{KernelLayout, return_freed_memory};
use super::lacks::Ability;
use super::mapping::Mapping;
use super::names::Names;
use super::optional_programs::{self, ITERATOR, named};
use super::processes::Processes;
use super::rings::{self, Rings};
use super::slots::Slots;

use super::{LiveOptions, SnoopFilter};
use crate::host::readiness::CHECKS;

/// Programs and their tracepoints. Completions attach first, so that nothing starts without being seen to end.
type Programs = &'static [(&'static str, &'static str)];
const REQUESTS: Programs = &[
    ("rq_complete", "block_rq_complete"),
    ("rq_requeue", "block_rq_requeue"),
    ("rq_issue", "block_rq_issue"),
];

const BIOS: Programs = &[("bio_complete", "block_bio_complete"), ("bio_queue", "block_bio_queue")];
const PROCESSES: Programs = &[("bio_submitter", "block_bio_queue")];

pub(super) struct Probe {
    pub ebpf: Ebpf,

    pub slots: Slots,
    logger: Option<EbpfLogger<&'static dyn log::Log>>,

    submitters: Programs,
    pub kernel: KernelLayout,
    skipped_bios: u64,
    pub in_flight: InFlight,
    pub rings: Rings,
    /// The rings of finished bios are mapped only once a device needs them.
    pub bio_rings: Option<Rings>,
    pub names: Names,
    pub names_files: bool,
    pub tables: HashOfMaps<MapData, u64>,
    /// The same map, for threads that need a handle of their own.
    pub tables_descriptor: OwnedFd,
    pub processes: Option<Processes>,
    control: Array<MapData, u64>,
}

/// The kernel's own `ENOTSUPP`, with which it says that it cannot compile a program for this processor.
const NOT_SUPPORTED: i32 = 524;

fn is_not_supported(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    causes.any(|cause| cause.raw_os_error() == Some(NOT_SUPPORTED))
}

fn refusal(error: &anyhow::Error) -> anyhow::Error {
    if is_not_supported(error) {
        return anyhow::anyhow!(
            "this kernel cannot compile the probe for this processor; boot a later one, or record with blktrace and use `blkheat view` on that"
        );
    }
    // A verifier's log runs to thousands of lines.
    let cause = error.root_cause().to_string();
    anyhow::anyhow!(
        "the kernel refused the probe ({}); a container, seccomp or a security module may forbid bpf(2): \
         run blkheat on the host, or add -v for the details",
        cause.lines().next().unwrap_or_default()
    )
}

impl Probe {
    pub fn load(options: &LiveOptions) -> Result<Self> {
        for (_, check) in CHECKS {
            check()?;
        }
        // Each parse of the kernel's BTF takes tens of megabytes, so no two are alive at once.
        let mut kernel = KernelLayout::read()?;
        loop {
            let error = match Self::load_checked(options, kernel.clone()) {
                Ok(probe) => return Ok(probe),
                Err(error) => error,
            };
            log::debug!("{error:?}");
            if kernel.cast.take().is_some() {
                // A kernel that interprets programs, for one, has the function and lets none call it.
                log::debug!("trying again without casts");
            } else if is_not_supported(&error) && std::mem::take(&mut kernel.can_exchange) {
                log::debug!("trying again without compare-and-exchange");
            } else {
                return Err(refusal(&error));
            }
        }
    }

    fn load_checked(options: &LiveOptions, mut kernel: KernelLayout) -> Result<Self> {
        let with_processes = options.processes && kernel.gives(Ability::Processes);
        let snoop_filter = options.snoop.as_ref().map(SnoopFilter::words);
        let if_snooping = |length: u32| snoop_filter.map_or(1, |_| length);
        let names_files = options.files && kernel.gives(Ability::Files);
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| error)? as u32;
        let buckets = (cpus * 256).next_power_of_two().clamp(4096, 65_536);
        let page_size = rustix::param::page_size() as u32;
        let submitters =
            if with_processes || options.snoop.is_some() && kernel.gives(Ability::Processes) {
                PROCESSES
            } else {
                &[]
            };
        let shape = rings::Shape::new(cpus);
        let verbose = log::log_enabled!(log::Level::Debug);
        let linked = kernel.cast.map(|cast| cast.linked_into(blkheat_probe::object()));
        let word_type = kernel.cast.map_or(0, |cast| cast.word_type);
        let mut ebpf = EbpfLoader::new()
            .btf(None)
            .override_global("OFFSETS", &kernel.offsets.0[..], true)
            .override_global("WORD_TYPE", &word_type, true)
            .override_global("CAN_EXCHANGE", &u32::from(kernel.can_exchange), true)
            .override_global("ZONE_APPEND", &kernel.zone_append, true)
            .override_global("HINT_BITS", &kernel.hint_bits, true)
            .override_global("PREFLUSH_FLAG", &kernel.preflush_flag, true)
            .override_global("SNOOP_FILTER", &snoop_filter.unwrap_or_default(), true)
            .override_global("BUCKET_MASK", &(buckets - 1), true)
            .override_global(aya_log::LEVEL, &if verbose { u8::MAX } else { 0 }, true)
            .override_global("WITH_FILES", &u32::from(names_files), true)
            .override_global("FIRST_RING", &shape.first_ring(), true)
            .override_global("RING_SHIFT", &shape.shift, true)
            .map_max_entries("FINISHED", shape.records())
            .map_max_entries("FINISHED_BIOS", shape.records())
            .map_max_entries("NOTES", if names_files { NOTES_BYTES } else { page_size })
            .map_max_entries("SUBMITTED", if with_processes { shape.records() } else { 1 })
            .map_max_entries("SNOOPED", if_snooping(SNOOPED_BYTES).max(page_size))
            .map_max_entries("SNOOPED_SECTORS", if_snooping(4096))
            .map_max_entries("SNOOPED_CGROUPS", if_snooping(65_536))
            .map_max_entries("SUBMITTERS", if_snooping(65_536))
            .map_max_entries("NAMED", if options.waits { 4096 } else { 1 })
            .map_max_entries("SYNCING", if options.waits { 4096 } else { 1 })
            .map_max_entries(
                "SYNCS",
                if options.waits {
                    SYNCS_BYTES
                } else {
                    page_size
                },
            )
            .map_max_entries("DIRTIERS", if with_processes { DIRTIER_SLOTS } else { 1 })
            .map_max_entries("IN_FLIGHT", buckets)
            .map_max_entries("PROCESSES", if with_processes { 16_384 } else { 1 })
            .load(linked.as_deref().map_or(blkheat_probe::object(), bytemuck::cast_slice))?;

        let btf = Btf::from_sys_fs()?;
        for (name, tracepoint) in [REQUESTS, BIOS, submitters]
            .concat()
            .into_iter()
            .filter(|(_, hook)| kernel.has_hook(hook))
        {
            named::<BtfTracePoint>(&mut ebpf, name)?.load(tracepoint, &btf)?;
        }
        if options.waits {
            optional_programs::start_waits(&mut ebpf, &btf, &mut kernel);
        }
        if with_processes {
            optional_programs::start_dirtiers(&mut ebpf, &btf, &mut kernel);
        }
        drop(btf);
        return_freed_memory();
        let logger = verbose.then(|| EbpfLogger::init(&mut ebpf)).transpose()?;
        let mut map =
            |name| ebpf.take_map(name).with_context(|| format!("the probe has no map {name}"));
        let in_flight = InFlight::of(map("IN_FLIGHT")?.try_into()?)?;
        let rings = Rings {
            mapping: Mapping::of(map("FINISHED")?.try_into()?)?,
            shape,
        };
        let names = Names::new(map("NOTES")?.try_into()?, map("FACTS")?.try_into()?, kernel.facts)?;
        let Map::HashOfMaps(tables) = map("TABLES")? else {
            anyhow::bail!("the probe's tables are of another kind")
        };
        let tables_descriptor = tables.fd().as_fd().try_clone_to_owned()?;
        let tables = Map::HashOfMaps(tables).try_into()?;
        let slots = Slots(Mapping::of(map("DISK_SLOTS")?.try_into()?)?);
        let control = map("CONTROL")?.try_into()?;
        let mut processes = None;
        if with_processes {
            let rings = Rings {
                mapping: Mapping::of(map("SUBMITTED")?.try_into()?)?,
                shape,
            };
            processes = Some(Processes::new(rings, map("PROCESSES")?.try_into()?));
        }
        Ok(Self {
            ebpf,

            slots,
            logger,
            bio_rings: None,
            names,
            names_files,
            submitters,
            kernel,
            skipped_bios: 0,
            in_flight,
            rings,
            tables,
            tables_descriptor,
            processes,
            control,
        })
    }

    pub fn take_map<T: TryFrom<Map, Error = MapError>>(&mut self, name: &str) -> Result<T> {
        Ok(self
            .ebpf
            .take_map(name)
            .with_context(|| format!("the probe has no map {name}"))?
            .try_into()?)
    }

    /// Runs the task iterator once, and returns what it has written.
    pub fn iterate_tasks(&mut self) -> Result<Vec<u8>> {
        let iterator = named::<Iter>(&mut self.ebpf, ITERATOR)?;
        let link = iterator.attach()?;
        let mut output = Vec::with_capacity(32 << 10);
        // Through `take`, the file is not first asked for a size that it does not have.
        iterator.take_link(link)?.into_file()?.take(u64::MAX).read_to_end(&mut output)?;
        Ok(output)
    }

    pub fn control(&self, word: u32) -> Result<u64> {
        Ok(self.control.get(&word, 0)?)
    }

    pub fn set_control(&mut self, word: u32, value: u64) -> Result<()> {
        Ok(self.control.set(word, value, 0)?)
    }

    fn attach_all(&mut self, programs: Programs) -> Result<()> {
        for (name, tracepoint) in programs.iter().filter(|(_, hook)| self.kernel.has_hook(hook)) {
            named::<BtfTracePoint>(&mut self.ebpf, name)?
                .attach()
                .with_context(|| format!("cannot attach to {tracepoint}"))?;
        }
        Ok(())
    }

    pub fn attach(&mut self) -> Result<()> {
        self.attach_all(REQUESTS)?;

        self.attach_all(self.submitters)
    }

    /// Each has a disk's sequence number, and whether that disk takes bios.
    pub fn watch(&self, disks: impl Iterator<Item = (u64, bool)> + Clone) {
        let all = disks.clone().map(|(sequence, _)| sequence);
        self.rings.watch(all.clone());
        all.clone().for_each(|sequence| self.slots.claim(sequence));
        if let Some(processes) = &self.processes {
            processes.rings.watch(all);
        }
        if let Some(rings) = &self.bio_rings {
            rings.watch(disks.filter_map(|(sequence, takes_bios)| takes_bios.then_some(sequence)));
        }
    }

    /// The bio programs run for every bio on the host, so they attach only once a device needs them.
    pub fn attach_to_bios(&mut self) -> Result<()> {
        let Some(map) = self.ebpf.take_map("FINISHED_BIOS") else {
            return Ok(());
        };
        let rings = Rings {
            mapping: Mapping::of(map.try_into()?)?,
            shape: self.rings.shape,
        };
        // Until the set of disks is told, nothing may be passed over.
        rings.watch(0..64);
        self.bio_rings = Some(rings);
        self.attach_all(BIOS)
    }

    #[cfg(test)]
    pub fn miss_all_completions(&mut self) -> Result<()> {
        Ok(named::<BtfTracePoint>(&mut self.ebpf, "rq_complete")?.unload()?)
    }

    pub fn forward_diagnostics(&mut self) {
        if let Some(logger) = &mut self.logger {
            logger.flush();
        }
    }

    /// How many bios the kernel has not shown to the probe since the last call, because a program would have
    /// interrupted itself. A request that is skipped so is found exactly, by the entry that it leaves in flight.
    pub fn newly_skipped_bios(&mut self) -> u64 {
        if self.bio_rings.is_none() {
            return 0;
        }
        let total = self.misses("bio_queue") + self.misses("bio_complete");
        total.saturating_sub(std::mem::replace(&mut self.skipped_bios, total))
    }

    fn misses(&self, name: &str) -> u64 {
        let read = || {
            let descriptor = self.ebpf.program(name)?.fd().ok()?.as_fd().as_raw_fd();
            let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{descriptor}")).ok()?;
            info.lines()
                .find_map(|line| line.strip_prefix("recursion_misses:")?.trim().parse().ok())
        };
        read().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_cannot_be_compiled_is_not_blamed_on_seccomp() {
        let refused = |number| {
            let error = std::io::Error::from_raw_os_error(number);
            refusal(&anyhow::Error::from(error).context("cannot load")).to_string()
        };
        assert!(refused(524).contains("cannot compile") && refused(1).contains("seccomp"));
    }
}
