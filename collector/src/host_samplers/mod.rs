//! The samplers of the host's own record, one for each measure.

mod pressure;

use blkheat_model::epoch::HostMeasures;

use self::pressure::PressureSampler;

pub(crate) struct HostSamplers {
    pressure: PressureSampler,
}

impl HostSamplers {
    pub fn start() -> Self {
        Self { pressure: PressureSampler::start() }
    }

    /// Everything since the last tick.
    pub fn take(&mut self) -> HostMeasures {
        HostMeasures { pressure: self.pressure.take() }
    }
}
