//! The samplers of the host's own record, one for each measure.

mod calls;
mod faults;
mod memory;
mod naming;
mod pace;
mod pressure;
mod reasons;
mod syncs;
mod waits;
mod writeback;

use anyhow::Result;
use blkheat_model::epoch::{Epoch, HostMeasures, Reason};

use self::faults::FaultSampler;
use self::memory::MemorySampler;
pub(super) use self::naming::{Naming, Targets};
use self::pressure::PressureSampler;
use self::syncs::SyncSampler;
pub(super) use self::waits::Stuck;
use self::waits::WaitSampler;
use self::writeback::WritebackSampler;
use super::LiveOptions;
use super::actors::Slept;
use super::lacks::Ability;
use super::probe::Probe;

pub(super) struct HostSamplers {
    pressure: PressureSampler,
    memory: MemorySampler,
    faults: FaultSampler,
    pub waits: Option<WaitSampler>,
    pub syncs: Option<SyncSampler>,
    pub writeback: Option<WritebackSampler>,
}

impl HostSamplers {
    pub fn start(probe: &mut Probe, options: &LiveOptions) -> Result<Self> {
        let mut samplers = Self {
            pressure: PressureSampler::start(),
            memory: MemorySampler::start(),
            faults: FaultSampler::default(),
            waits: None,
            syncs: None,
            writeback: None,
        };
        if options.waits && probe.kernel.gives(Ability::Waits) {
            samplers.waits = Some(WaitSampler::start(probe, options.is_brief)?);
        }
        if options.waits && probe.kernel.gives(Ability::Syncs) {
            samplers.syncs = Some(SyncSampler::start(probe)?);
        }
        if probe.processes.is_some() && probe.kernel.gives(Ability::Writeback) {
            samplers.writeback = Some(WritebackSampler::default());
        }
        Ok(samplers)
    }

    /// Only the devices' ticks tell whose memory and whose faults are worth reading.
    pub fn note_readers(&mut self, ticks: &[Epoch]) {
        self.memory.note_readers(ticks);
        self.faults.note_readers(ticks);
    }

    /// The single waits since the last tick, for the devices that they were for.
    pub fn take_slept(&mut self, naming: &mut Naming<'_>) -> Vec<Slept> {
        let mut slept = Vec::new();
        if let Some(syncs) = &mut self.syncs {
            syncs.empty_ring(naming);
            slept = std::mem::take(&mut syncs.slept);
        }
        if let Some(waits) = &mut self.waits {
            slept.append(&mut waits.slept);
        }
        slept
    }

    /// Everything since the last tick.
    pub fn take(&mut self, naming: &mut Naming<'_>) -> HostMeasures {
        let waits = self.waits.as_mut().and_then(WaitSampler::take);
        let is_paused = waits
            .iter()
            .flat_map(|waits| &waits.rows.0)
            .any(|wait| wait.reason == Reason::DirtyLimit);
        HostMeasures {
            pressure: self.pressure.take(),
            memory: self.memory.take(naming.tenants.tree()),
            faults: self.faults.take(),
            waits,
            syncs: self.syncs.as_mut().map(|syncs| syncs.take(naming)),
            writeback: self.writeback.as_mut().map(|writeback| writeback.take(is_paused)),
        }
    }
}
