//! Carries out the guard's decisions on one device, and tells of each.

use anyhow::Result;
use blkheat_analysis::guard::{Cgroup, Decision, Guard};
use blkheat_collector::host::CgroupTree;
use blkheat_collector::host::cgroups::ACCOUNTING_REMEDY;
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::Epoch;

use crate::Announce;
use crate::throttle::{self, Throttle};

/// An interval that was observed for less than this share of its length says too little to act on.
const LEAST_OBSERVED_SHARE: f64 = 0.6;

pub struct Enforcer {
    guard: Guard,
    tree: Option<CgroupTree>,
    /// Without `--apply` there is none, and decisions are only announced.
    throttle: Option<Throttle>,
    announce: Announce,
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
    /// Refuses a guard whose options name a cgroup that is not there. It only announces until `apply_through`.
    pub fn new(guard: Guard, announce: Announce) -> Result<Self> {
        let mut enforcer = Self {
            guard,
            tree: CgroupTree::find(),
            throttle: None,
            announce,
        };
        if let Some(caveat) = CgroupTree::caveat(enforcer.tree.as_ref()) {
            log::warn!("{caveat}");
        }
        enforcer.guard.check_names(&enforcer.cgroups())?;
        enforcer.follow_names();
        Ok(enforcer)
    }

    /// Lifts what an earlier guard has left, and from now on really sets limits.
    pub fn apply_through(&mut self, mut throttle: Throttle) -> Result<()> {
        release(&mut throttle, self.announce)?;
        self.throttle = Some(throttle);
        Ok(())
    }

    fn cgroups(&self) -> Vec<Cgroup> {
        let named = self
            .tree
            .iter()
            .filter(|_| self.guard.has_names())
            .flat_map(CgroupTree::named_paths);
        named.map(|(path, tenant)| Cgroup { path, tenant }).collect()
    }

    /// Services come and go, so the names are looked up again before each decision.
    fn follow_names(&mut self) {
        for cgroup in self.guard.look_at(self.cgroups()) {
            let Some(tree) = &self.tree else { return };
            let credited = tree.credited_to(&cgroup.path);
            if credited != cgroup.path {
                log::warn!(
                    "the requests of {} count as those of {credited}, so what you said of it holds for all of {credited}; to tell them apart, {ACCOUNTING_REMEDY}",
                    cgroup.tenant.as_ref().unwrap_or(&cgroup.path)
                );
            }
        }
    }

    fn act_on(&mut self, interval: &Epoch) -> Result<()> {
        self.follow_names();
        if let Some(throttle) = &mut self.throttle {
            for cgroup in throttle.reassert()? {
                (self.announce)(&format!(
                    "{} capped {cgroup} again: something else had overwritten its limits",
                    interval.end()
                ))?;
            }
        }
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
