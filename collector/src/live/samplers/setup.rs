//! Reads a busy device's class, settings and mount from sysfs and the mount table, twice a minute.

use std::time::{Duration, Instant};

use blkheat_model::epoch::Setup;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;

const FRESH_FOR: Duration = Duration::from_secs(30);

pub(super) struct SetupSampler {
    block: Block,
    known: Option<(Instant, Setup)>,
}

impl Sampler for SetupSampler {
    type Measure = Setup;

    fn start(block: &Block) -> Self {
        Self { block: block.clone(), known: None }
    }

    fn take(&mut self, look: &mut Look<'_>, account: &Account) -> Option<Setup> {
        if !account.is_at_work() {
            return None;
        }
        self.known.take_if(|(read_at, _)| account.time - *read_at >= FRESH_FOR);
        let (_, setup) = self.known.get_or_insert_with(|| {
            let takes_limits = look.tenants.tree().is_some_and(|tree| tree.unified);
            (account.time, self.block.setup(look.mounts, takes_limits))
        });
        Some(setup.clone())
    }
}
