//! All that a guard may change for one device, taken over and put back together.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use blkheat_collector::host::Block;
use blkheat_model::limits::Limits;

use crate::Announce;
use crate::io_cost::IoCost;
use crate::throttle::Throttle;

pub struct Levers {
    /// For the device, and then for each encrypted mapping above it. Writes through those have their tenant only there.
    throttles: Vec<Throttle>,
    pub(crate) io_cost: IoCost,
}

impl Levers {
    pub fn open(state_folder: &Path, block: &Block, mappings: &[Block]) -> Result<Self> {
        let throttles = [block]
            .into_iter()
            .chain(mappings)
            .map(|block| Throttle::open(state_folder, block));
        Ok(Self {
            throttles: throttles.collect::<Result<_>>()?,
            io_cost: IoCost::open(state_folder, block)?,
        })
    }

    /// Puts back all that a guard has changed, and says whether there was anything.
    pub fn release(&mut self, announce: Announce) -> Result<bool> {
        let mut released = BTreeSet::new();
        for throttle in &mut self.throttles {
            released.extend(throttle.release_all()?);
        }
        let had_io_cost = self.io_cost.release()?;
        for cgroup in &released {
            announce(&format!("released {cgroup}: its earlier limits are back"))?;
        }
        if had_io_cost {
            announce("turned io.cost off: its earlier settings are back")?;
        }
        Ok(had_io_cost || !released.is_empty())
    }

    /// Returns false for a cgroup that has gone.
    pub(crate) fn set(&mut self, cgroup: &str, limits: Option<Limits>) -> Result<bool> {
        let mut exists = true;
        for throttle in &mut self.throttles {
            exists &= throttle.set(cgroup, limits)?;
        }
        Ok(exists)
    }

    /// Sets the caps again that something has overwritten, and returns those cgroups.
    pub(crate) fn reassert(&mut self) -> Result<BTreeSet<String>> {
        let renewed =
            self.throttles.iter_mut().map(Throttle::reassert).collect::<Result<Vec<_>>>()?;
        Ok(renewed.into_iter().flatten().collect())
    }

    pub(crate) fn log(&self, action: &str) {
        self.throttles[0].log(action);
    }
}
