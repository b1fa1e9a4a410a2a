//! What only the recorded host can add to a result, if blkheat is running on it.

use blkheat_analysis::spikes::Area;
use blkheat_analysis::tiering::{Advice, TierOptions};
use blkheat_model::epoch::Device;
use blkheat_model::series::Series;

/// Commands to paste into a shell, and what they are for.
pub struct Commands {
    pub purpose: &'static str,
    pub lines: Vec<String>,
    /// Which of their words the reader must replace.
    pub stand_ins: Option<&'static str>,
}

pub trait HostFacts: Sync {
    /// Whether the device is on this host now.
    fn has(&self, device: &Device) -> bool;
    /// Fills in the partition, volume and mount point of each area.
    fn locate(&self, device: &Device, areas: &mut [Area]);
    /// The advice for a device, with the commands that carry it out.
    fn advise(
        &self,
        series: &Series,
        options: TierOptions,
    ) -> anyhow::Result<(Advice, Option<Commands>)>;
    /// What this host cannot tell about tenants, and how to mend that.
    fn tenant_caveat(&self, device: &Device) -> Option<String>;
}
