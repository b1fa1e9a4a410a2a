//! Lets results name things on this host, where it is the one that was recorded.

use blkheat_analysis::spikes::Area;
use blkheat_collector::host::locate::Locator;
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_model::epoch::Device;
use blkheat_report::host_facts::HostFacts;

pub struct ThisHost;

impl HostFacts for ThisHost {
    fn has(&self, device: &Device) -> bool {
        Block::of(device).is_some()
    }

    fn locate(&self, device: &Device, areas: &mut [Area]) {
        let Some(block) = Block::of(device) else {
            return;
        };
        let locator = Locator::of(&block);
        for area in areas {
            area.location = locator.describe(area.offset..area.offset + area.length);
        }
    }

    fn tenant_caveat(&self, device: &Device) -> Option<String> {
        CgroupTree::caveat_for(&Block::of(device)?)
    }
}
