//! Carries out the guard's decisions on one device, and tells of each.

use anyhow::Result;
use blkheat_analysis::guard::{Cgroup, Decision, Guard, Policy, credit_encrypted_writes};
use blkheat_collector::host::cgroups::ACCOUNTING_REMEDY;
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{Epoch, HostEpoch};

use crate::levers::Levers;
use crate::occupations::Occupations;
use crate::{Announce, io_cost, throttle};

/// An interval that was observed for less than this share of its length says too little to act on.
const LEAST_OBSERVED_SHARE: f64 = 0.6;

pub struct Enforcer {
    guard: Guard,
    block: Block,
    tree: Option<CgroupTree>,
    /// Without `--apply` there are none, and decisions are only announced.
    levers: Option<Levers>,
    has_cost_model: bool,
    occupations: Occupations,
    announce: Announce,
}

impl Enforcer {
    /// Refuses a guard whose options name a cgroup that is not there. It only announces until `apply_through`.
    pub fn new(guard: Guard, block: Block, announce: Announce) -> Result<Self> {
        let mut enforcer = Self {
            guard,
            tree: CgroupTree::find(),
            block,
            levers: None,
            has_cost_model: false,
            occupations: Occupations::default(),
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
    pub fn apply_through(&mut self, mut levers: Levers) -> Result<()> {
        levers.release(self.announce)?;
        if self.guard.policy() == Policy::Cost {
            levers.io_cost.check_is_free()?;
        }
        self.levers = Some(levers);
        Ok(())
    }

    /// Hands the disk to io.cost, the first time that it is full.
    fn start_io_cost(&mut self, interval: &Epoch) -> Result<()> {
        let Some(model) = self.guard.cost_model(interval).filter(|_| !self.has_cost_model) else {
            return Ok(());
        };
        self.has_cost_model = true;
        let verb = if self.levers.is_some() {
            "turned"
        } else {
            "would turn"
        };
        let action = format!("{verb} io.cost on, with {model}");
        if let Some(levers) = &mut self.levers {
            levers.io_cost.turn_on(model)?;
            levers.log(&action);
        }
        (self.announce)(&format!("{} {action}. To set that without the guard:", interval.end()))?;
        let settings = io_cost::settings(&self.block.disk().number().unwrap_or_default(), model);
        settings.iter().try_for_each(|(file, line)| {
            (self.announce)(&format!("  echo '{line}' > /sys/fs/cgroup/{file}"))
        })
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
        if let Some(levers) = &mut self.levers {
            for cgroup in levers.reassert()? {
                (self.announce)(&format!(
                    "{} capped {cgroup} again: something else had overwritten its limits",
                    interval.end()
                ))?;
            }
        }
        let known_capacity = self.guard.capacity();
        self.guard.occupations = self.occupations.of(interval, self.tree.as_ref());
        let decisions = self.guard.decide(interval, &throttle::own_cgroup());
        if let Some(capacity) = self.guard.capacity()
            && Some(&capacity) != known_capacity.as_ref()
        {
            log::info!("{} serves {capacity}", interval.device.name);
        }
        self.start_io_cost(interval)?;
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
        let verb = if self.levers.is_some() {
            "capped"
        } else {
            "would cap"
        };
        let action = match limits {
            Some(limits) => format!("{verb} {tenant} at {limits}: {reason}"),
            None => format!("released {tenant}: {reason}"),
        };
        let Some(levers) = &mut self.levers else {
            // No cap is in force, so the next interval says nothing about its effect.
            self.guard.forget(cgroup);
            return Ok(Some(action));
        };
        if !levers.set(cgroup, *limits)? {
            self.guard.forget(cgroup);
            log::info!("{tenant} has gone");
            return Ok(None);
        }
        levers.log(&action);
        Ok(Some(action))
    }
}

impl Consumer for Enforcer {
    fn host_epoch(&mut self, closed: &HostEpoch) {
        let disk = self.block.disk();
        let is_elsewhere = |name: &str| {
            Block::find(name)
                .is_ok_and(|other| other.disk() != disk && !other.below().contains(&disk))
        };
        self.occupations.note_waits(closed, is_elsewhere);
    }

    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        let name = self.block.name();
        let (own, mappings): (Vec<_>, Vec<_>) =
            closed.iter().cloned().partition(|epoch| epoch.device.name == name);
        for mut interval in own {
            if interval.observed.seconds() >= LEAST_OBSERVED_SHARE * interval.grid.epoch.seconds() {
                credit_encrypted_writes(&mut interval, &mappings);
                self.act_on(&interval)?;
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        self.levers
            .as_mut()
            .map_or(Ok(()), |levers| levers.release(self.announce).map(drop))
    }
}
