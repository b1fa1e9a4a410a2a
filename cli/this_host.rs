//! Lets results name things on this host, where it is the one that was recorded.

use blkheat_analysis::spikes::Area;
use blkheat_analysis::tiering::{Advice, Choice, TierOptions};
use blkheat_collector::host::locate::Locator;
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_control::planning::{self, Advised};
use blkheat_model::epoch::Device;
use blkheat_model::series::Series;
use blkheat_report::host_facts::{Commands, HostFacts};

/// Those of each way that is worth following.
pub fn commands_of(advised: &Advised) -> Vec<Commands> {
    let mut all = vec![Commands {
        purpose: "to move these ranges once",
        lines: advised.commands.clone(),
    }];
    if !advised.advice.ways.is_empty() && advised.advice.choice != Choice::Nothing {
        let recipes = &advised.recipes;
        all.push(Commands {
            purpose: "to tier by autopilot",
            lines: recipes.autopilot_commands.clone(),
        });
        all.push(Commands {
            purpose: "to cache, with writes held on the fast disk",
            lines: recipes.cache_commands.clone(),
        });
    }
    all
}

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
    ) -> anyhow::Result<(Advice, Vec<Commands>)> {
        let advised = planning::advise_anywhere(series, options)?;
        let commands = commands_of(&advised);
        Ok((advised.advice, commands))
    }

    fn tenant_caveat(&self, device: &Device) -> Option<String> {
        CgroupTree::caveat_for(&Block::of(device)?)
    }
}
