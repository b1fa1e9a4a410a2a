//! The volumes that one autopilot looks after. It learns and plans for all of them as for one, so the
//! fast disk goes to the hottest extents, whosever they are.

use std::sync::Arc;

use anyhow::{Context, Result};
use blkheat_collector::host::Block;
use blkheat_collector::stop::Stop;
use blkheat_model::epoch::{Cell, Device, Epoch, Grid};
use blkheat_model::units::{Bytes, Span, Time};
use blkheat_model::volume::{Group, Step, Volume};

use crate::migrator::Migrator;

pub struct Member {
    pub block: Block,
    pub migrator: Migrator,
    /// The layout. Without `--apply`, it is the layout as it would be by now.
    pub volume: Volume,
}

pub struct Volumes {
    pub grid: Grid,
    group: Group,
    /// Each with the identity of its device. One that has been removed leaves its place empty.
    members: Vec<Option<(Option<String>, Member)>>,
    device: Arc<Device>,
}

impl Volumes {
    /// `members` are volumes of one group.
    pub fn new(members: Vec<Member>, grid: Grid) -> Result<Self> {
        let unit = members.first().context("no volume there can be moved")?.volume.unit;
        let capacity = members.iter().map(|member| member.volume.size()).sum();
        Ok(Self {
            grid,
            group: Group::new(unit, grid.extent),
            members: members
                .into_iter()
                .map(|member| Some((member.block.identity(), member)))
                .collect(),
            device: Arc::new(Device { capacity, ..Device::default() }),
        })
    }

    fn members(&self) -> impl Iterator<Item = (usize, &Member)> {
        self.members
            .iter()
            .enumerate()
            .filter_map(|(position, member)| Some((position, &member.as_ref()?.1)))
    }

    pub fn applies(&self) -> bool {
        self.members().any(|(_, member)| member.migrator.manner.apply)
    }

    /// When each copy on any of them was begun, and its size.
    pub fn copies(&self) -> Vec<(Time, Bytes)> {
        self.members().flat_map(|(_, member)| member.migrator.copies()).collect()
    }

    pub fn joint(&self) -> Result<Volume> {
        let volumes = self.members().map(|(position, member)| (position, &member.volume));
        self.group.joined(volumes).context("no volume is left to look after")
    }

    /// The cells of one epoch of each volume, as those of the joint one.
    pub fn joint_epoch(&self, epochs: &[Epoch]) -> Option<Epoch> {
        let first = epochs.first()?;
        let mut joint = Epoch::idle(self.device.clone(), self.grid, first.start, first.observed);
        for (position, member) in self.members.iter().enumerate() {
            let is_its = |epoch: &&Epoch| {
                member.as_ref().is_some_and(|(identity, _)| *identity == epoch.device.identity)
            };
            let cells = epochs.iter().filter(is_its).flat_map(|epoch| &epoch.cells);
            joint.cells.extend(cells.map(|cell| Cell {
                extent: self.group.extent_of(position, cell.extent),
                ..cell.clone()
            }));
        }
        Some(joint)
    }

    /// Reads each layout again, since somebody may have used LVM meanwhile.
    pub fn look_again(&mut self) -> Result<()> {
        for place in &mut self.members {
            if let Some((_, gone)) =
                place.take_if(|(identity, member)| member.block.identity() != *identity)
            {
                log::warn!("{} is no longer active, and is left out from now on", gone.volume.name);
            }
            if let Some((_, member)) = place {
                member.volume = member.migrator.volume()?;
            }
        }
        Ok(())
    }

    /// Takes steps of the joint volume, or only tells of them.
    pub fn take_all(&mut self, steps: &[Step], stop: &Stop) -> Result<()> {
        let own: Vec<_> = steps.iter().map(|step| self.group.own_step(step)).collect();
        for run in own.chunk_by(|left, right| left.0 == right.0).take_while(|_| !stop.requested()) {
            let Some((_, member)) = &mut self.members[run[0].0] else {
                continue;
            };
            (member.migrator.manner.announce)(&format!(
                "{} {}:",
                Time::now().floor(Span::SECOND),
                member.volume.name
            ))?;
            let steps: Vec<_> = run.iter().map(|(_, step)| step.clone()).collect();
            member.migrator.take_all(&steps, &mut member.volume, stop)?;
            // They all draw on the same free space.
            let disks = member.volume.disks.clone();
            for (_, other) in self.members.iter_mut().flatten() {
                other.volume.disks = disks.clone();
            }
        }
        Ok(())
    }
}
