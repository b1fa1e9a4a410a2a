//! Lets results name things on this host, where it is the one that was recorded.

use blkheat_analysis::spikes::Area;
use blkheat_analysis::tiering::{Advice, TierOptions};
use blkheat_collector::host::locate::Locator;
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_control::planning;
use blkheat_model::epoch::Device;
use blkheat_model::series::Series;
use blkheat_report::host_facts::{Commands, HostFacts};

use crate::carrying_out;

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

    fn advise(
        &self,
        series: &Series,
        options: TierOptions,
    ) -> anyhow::Result<(Advice, Option<Commands>)> {
        let advised = planning::advise_anywhere(series, options)?;
        let commands = carrying_out::commands(&advised, series, "ARCHIVE", None);
        Ok((advised.advice, commands))
    }

    fn tenant_caveat(&self, device: &Device) -> Option<String> {
        CgroupTree::caveat_for(&Block::of(device)?)
    }
}
