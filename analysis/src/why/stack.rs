//! The devices of one host in one epoch, and which lies on which.

use std::sync::Arc;

use blkheat_model::epoch::{DeviceClass, Epoch, HostEpoch, Layout};

use super::lately::Lately;
use super::sample::Sample;

/// No real stack is this deep. It stops a damaged archive whose members form a ring.
const DEEPEST: usize = 12;

pub struct Neighbourhood<'a> {
    /// The host's own record, where the source has one.
    pub record: Option<&'a HostEpoch>,
    pub lately: Lately,
    pub devices: Vec<(&'a Epoch, Sample)>,
}

/// A disk that is built from no others.
#[derive(Clone, Debug)]
pub struct Hardware {
    pub name: Arc<str>,
    pub class: DeviceClass,
}

/// The other members of the array that a device belongs to.
pub struct Peers<'a> {
    pub array: &'a Epoch,
    /// What the array calls the device, which may be one of its partitions.
    pub member: &'a Arc<str>,
    pub samples: Vec<&'a Sample>,
}

impl<'a> Neighbourhood<'a> {
    fn named(&self, name: &str) -> Option<&(&'a Epoch, Sample)> {
        self.devices.iter().find(|(epoch, _)| epoch.device.label() == name)
    }

    /// The watched devices directly below one.
    fn members_of<'s>(&'s self, epoch: &'s Epoch) -> impl Iterator<Item = &'s (&'a Epoch, Sample)> {
        epoch
            .health
            .stack()
            .members
            .iter()
            .filter_map(|member| self.named(&member.name).or_else(|| self.named(&member.disk)))
    }

    /// The disk of a partition, if that is watched too.
    fn disk_of(&self, epoch: &Epoch) -> Option<&(&'a Epoch, Sample)> {
        let setup = epoch.health.setup();
        if setup.is_partition {
            self.named(&setup.disk)
        } else {
            None
        }
    }

    pub fn sample_of(&self, name: &str) -> Option<&Sample> {
        self.named(name).map(|(_, sample)| sample)
    }

    /// The one disk that can be asked about this device's trouble: itself, or the only one below it.
    pub fn hardware_of(&self, epoch: &Epoch) -> Option<Hardware> {
        let is_a_disk = |epoch: &&Epoch| {
            epoch.device.alias.is_none() && epoch.health.stack().members.is_empty()
        };
        let below = self.all_below(&epoch.device.label()).into_iter().map(|(lower, _)| *lower);
        let mut disks = std::iter::once(epoch)
            .chain(below)
            .filter(is_a_disk)
            .filter(|disk| self.disk_of(disk).is_none());
        match (disks.next(), disks.next()) {
            (Some(only), None) => Some(Hardware {
                name: only.device.name.as_str().into(),
                class: only.health.setup().class,
            }),
            _ => None,
        }
    }

    /// A device below this one whose load is not known.
    pub fn unwatched_below(&self, epoch: &Epoch) -> Option<Arc<str>> {
        let setup = epoch.health.setup();
        if setup.is_partition && self.disk_of(epoch).is_none() {
            return Some(setup.disk.clone());
        }
        let mut members = epoch.health.stack().members.iter();
        members
            .find(|member| self.named(&member.disk).is_none())
            .map(|member| member.disk.clone())
    }

    /// Whether the disks below a device work more for others than for it, even if it lies on a mirror. They are
    /// then judged by themselves.
    pub fn shares_its_disks(&self, epoch: &Epoch, now: &Sample) -> bool {
        let below: f64 =
            self.disks_below(&epoch.device.label()).iter().map(|disk| disk.load.bytes).sum();
        below > 2.5 * (now.sides.read.load.bytes + now.sides.write.load.bytes * self.copies(epoch))
    }

    /// The watched devices at any depth below one.
    fn all_below(&self, name: &str) -> Vec<&(&'a Epoch, Sample)> {
        let mut found: Vec<&(&Epoch, Sample)> = Vec::new();
        let mut layer: Vec<_> = self.named(name).into_iter().collect();
        for _ in 0..DEEPEST {
            layer = layer
                .into_iter()
                .flat_map(|(epoch, _)| self.members_of(epoch).chain(self.disk_of(epoch)))
                .collect();
            layer.retain(|member| {
                let is_new = found.iter().all(|known| !std::ptr::eq(*known, *member));
                found.extend(is_new.then_some(*member));
                is_new
            });
        }
        found
    }

    pub fn lies_on(&self, upper: &str, lower: &str) -> bool {
        self.all_below(upper).iter().any(|(epoch, _)| epoch.device.label() == lower)
    }

    pub fn disks_below(&self, name: &str) -> Vec<&Sample> {
        self.all_below(name)
            .into_iter()
            .filter(|(epoch, _)| {
                epoch.health.stack().members.is_empty() && self.disk_of(epoch).is_none()
            })
            .map(|(_, sample)| sample)
            .collect()
    }

    /// How many times a write to this device is written below it.
    pub fn copies(&self, epoch: &Epoch) -> f64 {
        let stack = epoch.health.stack();
        if stack.layout == Layout::Mirror {
            stack.members.len() as f64
        } else {
            1.0
        }
    }

    pub fn lacks_members_of(&self, epoch: &Epoch) -> bool {
        let stack = epoch.health.stack();
        stack.layout.has_peers() && self.members_of(epoch).count() < stack.members.len()
    }

    pub fn are_peers(&self, one: &str, other: &str) -> bool {
        let arrays = self.peers_of(one).zip(self.peers_of(other));
        arrays.is_some_and(|(one, other)| std::ptr::eq(one.array, other.array))
    }

    pub fn peers_of(&self, name: &str) -> Option<Peers<'_>> {
        self.devices
            .iter()
            .filter(|(array, _)| array.health.stack().layout.has_peers())
            .find_map(|(array, _)| {
                // LVM's RAID keeps its own records in small volumes beside the images, and those are no peers.
                let is_data = |name: &str| !name.contains("_rmeta_");
                let member = array.health.stack().members.iter().find(|member| {
                    is_data(name) && (*member.name == *name || *member.disk == *name)
                })?;
                let others = self
                    .members_of(array)
                    .filter(|(peer, _)| peer.device.label() != name && is_data(&peer.device.name));
                Some(Peers {
                    array,
                    member: &member.name,
                    samples: others.map(|(_, sample)| sample).collect(),
                })
            })
    }
}
