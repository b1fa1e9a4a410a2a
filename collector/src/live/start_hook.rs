//! The hook at the start of requests, which comes and goes, and the sweep that stands in for it.

use anyhow::{Context, Result};
use aya::programs::tp_btf::BtfTracePointLinkId;
use aya::programs::{BtfTracePoint, RawTracePoint, RawTracePointRunOptions, TestRun};
use blkheat_probe::layout::in_flight::{ENTRY_WORDS, Entry};

use super::mapping::Mapping;
use super::optional_programs::named;
use super::probe::Probe;

pub(super) const PROGRAM: &str = "rq_issue";
pub(super) const TRACEPOINT: &str = "block_rq_issue";
const SWEEP: &str = "sweep";

#[derive(Default)]
enum Sweep {
    /// Most hosts are never busy enough to need it.
    #[default]
    NotLoaded,
    Refused,
    Loaded(Mapping<[u64; ENTRY_WORDS]>),
}

#[derive(Default)]
pub(super) struct StartHook {
    link: Option<BtfTracePointLinkId>,
    sweep: Sweep,
}

impl Probe {
    pub fn sees_starts(&self) -> bool {
        self.start_hook.link.is_some() || !self.has_relied_on_stamps()
    }

    /// If so, some requests may be in flight that the probe knows nothing of.
    pub fn has_relied_on_stamps(&self) -> bool {
        matches!(self.start_hook.sweep, Sweep::Loaded(_))
    }

    pub fn see_starts(&mut self) -> Result<()> {
        if self.start_hook.link.is_none() && self.kernel.has_hook(TRACEPOINT) {
            let link = named::<BtfTracePoint>(&mut self.ebpf, PROGRAM)?.attach();
            self.start_hook.link =
                Some(link.with_context(|| format!("cannot attach to {TRACEPOINT}"))?);
        }
        Ok(())
    }

    fn load_sweep(&mut self) -> Result<Sweep> {
        anyhow::ensure!(self.kernel.can_sweep(), "this kernel lacks a field");
        named::<RawTracePoint>(&mut self.ebpf, SWEEP)?.load()?;
        // A kernel may load a program and yet not run it on request.
        self.run_sweep(0)?;
        Ok(Sweep::Loaded(Mapping::of(self.take_map("SWEPT")?)?))
    }

    /// Drops the hook for the disks with these sequence numbers, unless a stall could then go unseen.
    pub fn rely_on_stamps(&mut self, sequences: impl Iterator<Item = u64>) -> Result<()> {
        if matches!(self.start_hook.sweep, Sweep::NotLoaded) {
            self.start_hook.sweep = self.load_sweep().unwrap_or_else(|error| {
                log::debug!("queues cannot be swept, so {TRACEPOINT} stays: {error:#}");
                Sweep::Refused
            });
        }
        if !self.has_relied_on_stamps() {
            return Ok(());
        }
        for sequence in sequences {
            self.slots.trust_stamps(sequence);
        }
        if let Some(link) = self.start_hook.link.take() {
            named::<BtfTracePoint>(&mut self.ebpf, PROGRAM)?.detach(link)?;
        }
        Ok(())
    }

    fn run_sweep(&mut self, sequence: u64) -> Result<usize> {
        let mut options = RawTracePointRunOptions::new();
        options.args[0] = sequence;
        Ok(named::<RawTracePoint>(&mut self.ebpf, SWEEP)?.test_run(options)?.return_value as usize)
    }

    /// The requests that a disk's driver holds now, by the kernel's own tags and stamps.
    pub fn sweep(&mut self, sequence: u64) -> Vec<Entry> {
        let listed = self.run_sweep(sequence).unwrap_or(0);
        let Sweep::Loaded(list) = &self.start_hook.sweep else {
            return Vec::new();
        };
        let (entries, _) = list.lines().as_flattened().as_chunks();
        entries.iter().take(listed).map(super::in_flight::read_entry).collect()
    }
}
