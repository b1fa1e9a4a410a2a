//! Carries out the guard's decisions on one device, and tells of each.

use anyhow::Result;
use blkheat_analysis::guard::{Decision, Guard};
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::Epoch;

use crate::Announce;
use crate::throttle::{self, Throttle};

/// An interval that was observed for less than this share of its length says too little to act on.
const LEAST_OBSERVED_SHARE: f64 = 0.6;

pub struct Enforcer {
    pub guard: Guard,
    /// Without `--apply` there is none, and decisions are only announced.
    pub throttle: Option<Throttle>,
    pub announce: Announce,
}

/// Puts back every limit that a guard has changed, and returns how many cgroups had one.
pub fn release(throttle: &mut Throttle, announce: Announce) -> Result<usize> {
    let released = throttle.release_all()?;
    for cgroup in &released {
        announce(&format!("released {cgroup}: its earlier limits are back"))?;
    }
    Ok(released.len())
}

impl Enforcer {
    fn act_on(&mut self, interval: &Epoch) -> Result<()> {
        let known_capacity = self.guard.capacity();
        let decisions = self.guard.decide(interval, &throttle::own_cgroup());
        if let Some(capacity) = self.guard.capacity()
            && Some(&capacity) != known_capacity.as_ref()
        {
            log::info!("{} serves {capacity}", interval.device.name);
        }
        for decision in decisions {
            if let Some(action) = self.enforce(&decision)? {
                (self.announce)(&format!("{} {action}", interval.end()))?;
            }
        }
        Ok(())
    }

    /// Returns what was done, in words, unless the tenant has gone.
    fn enforce(&mut self, decision: &Decision) -> Result<Option<String>> {
        let Decision { tenant, cgroup, limits, reason } = decision;
        let verb = if self.throttle.is_some() {
            "capped"
        } else {
            "would cap"
        };
        let action = match limits {
            Some(limits) => format!("{verb} {tenant} at {limits}: {reason}"),
            None => format!("released {tenant}: {reason}"),
        };
        let Some(throttle) = &mut self.throttle else {
            // No cap is in force, so the next interval says nothing about its effect.
            self.guard.forget(cgroup);
            return Ok(Some(action));
        };
        if !throttle.set(cgroup, *limits)? {
            self.guard.forget(cgroup);
            log::info!("{tenant} has gone");
            return Ok(None);
        }
        throttle.log(&action);
        Ok(Some(action))
    }
}

impl Consumer for Enforcer {
    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        for interval in closed {
            if interval.observed.seconds() >= LEAST_OBSERVED_SHARE * interval.grid.epoch.seconds() {
                self.act_on(interval)?;
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        if let Some(throttle) = &mut self.throttle {
            release(throttle, self.announce)?;
        }
        Ok(())
    }
}
