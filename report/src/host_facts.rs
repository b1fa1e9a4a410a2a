//! What only the recorded host can add to a result, if blkheat is running on it.

use blkheat_analysis::spikes::Area;
use blkheat_model::epoch::Device;

pub trait HostFacts: Sync {
    /// Whether the device is on this host now.
    fn has(&self, device: &Device) -> bool;
    /// Fills in the partition, volume and mount point of each area.
    fn locate(&self, device: &Device, areas: &mut [Area]);
    /// What this host cannot tell about tenants, and how to mend that.
    fn tenant_caveat(&self, device: &Device) -> Option<String>;
}
