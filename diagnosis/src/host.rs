//! The devices of one host in one epoch, each beside its past, and which lies on which.

use std::borrow::Cow;
use std::sync::Arc;

use blkheat_model::epoch::{
    ActorLoad, ByDirection, DeviceClass, Epoch, FileFlow, FileKind, Files, HostEpoch, HostMeasures,
    Layout, Purpose, Queueing, Wait,
};
use blkheat_model::price::Price;

use crate::account::{Saturation, Slowdown};
use crate::late_files::LateDetails;
use crate::lately::Lately;
use crate::past::Past;
use crate::rereads::Rereads;
use crate::sample::Sample;

/// A disk that is built from no others.
#[derive(Clone, Debug)]
pub struct Hardware {
    pub name: Arc<str>,
    pub class: DeviceClass,
}

pub struct Device<'a> {
    /// Among the host's devices.
    pub position: usize,
    pub epoch: &'a Epoch,
    pub label: Cow<'a, str>,
    pub now: &'a Sample,
    pub past: &'a Past,
    pub rereads: &'a Rereads,
    pub details: LateDetails<'a>,
    /// If not, nothing has happened on it or waited for it.
    pub is_active: bool,
    pub price: Price,
    /// As it was measured, or else as it is estimated from the epoch's means.
    pub queueing: Cow<'a, Queueing>,
    /// The positions of the watched devices at any depth below it.
    pub below: Vec<usize>,
    pub slowdown: Option<Slowdown>,
    pub saturation: Option<Saturation>,
}

impl Device<'_> {
    /// Whether it is built from no other.
    /// Archives of earlier releases know that only from the kinds of their files.
    pub fn swapping(&self) -> ByDirection<FileFlow> {
        let mut sum = ByDirection::<FileFlow>::default();
        let mut add = |flows: &ByDirection<FileFlow>| sum.add_with(flows, FileFlow::add);
        match &self.epoch.health.purposes {
            Some(purposes) => purposes
                .0
                .iter()
                .filter(|load| load.purpose == Purpose::Swap)
                .for_each(|load| add(&load.flows)),
            None => self
                .epoch
                .files
                .0
                .iter()
                .filter(|load| load.name.kind == FileKind::Swap)
                .for_each(|load| add(&load.flows)),
        }
        sum
    }

    pub fn is_a_disk(&self) -> bool {
        self.below.is_empty() && self.epoch.health.stack().members.is_empty()
    }

    pub fn is_measured(&self) -> bool {
        matches!(self.queueing, Cow::Borrowed(_))
    }

    /// The epoch's files with their names. Asking for them can be costly.
    pub fn files(&self) -> &Files {
        &self.details.of(self.epoch).files
    }

    /// A discard has no data to price it by, so it counts as the requests that take as long.
    pub fn discard_weight(&self, load: &ActorLoad) -> f64 {
        let request_ns = self.now.main_side().any_mean_ns().unwrap_or(f64::INFINITY);
        (load.discard_ns as f64 / load.discards.max(1) as f64 / request_ns).max(1.0)
    }

    /// In a second.
    pub fn work_of(&self, load: &ActorLoad) -> f64 {
        let requests = load.requests.read as f64
            + load.requests.write as f64
            + load.discards as f64 * self.discard_weight(load);
        let bytes = load.bytes.read as f64 + load.bytes.write as f64;
        self.price.work(requests, bytes) / self.now.seconds.max(1e-3)
    }

    /// The most that it has done in a second, of late.
    pub fn peak_work(&self) -> f64 {
        self.past
            .window(self.now)
            .map(|epoch| epoch.load.work(self.price))
            .fold(0.0, f64::max)
    }

    pub fn all_work(&self) -> f64 {
        self.queueing.actors.iter().map(|load| self.work_of(load)).sum()
    }

    /// How many times a write to it is written below it.
    pub fn copies(&self) -> f64 {
        let stack = self.epoch.health.stack();
        if stack.layout == Layout::Mirror {
            stack.members.len() as f64
        } else {
            1.0
        }
    }

    /// A loop device is known by the path of its file.
    pub fn backing_file(&self) -> Option<&str> {
        self.epoch
            .device
            .identity
            .as_deref()
            .filter(|identity| identity.starts_with('/'))
    }
}

pub struct Host<'a> {
    /// The host's own record, where the source has one.
    pub record: Option<&'a HostEpoch>,
    pub lately: &'a Lately,
    pub devices: Vec<Device<'a>>,
}

impl<'a> Host<'a> {
    pub fn measures(&self) -> Option<&'a HostMeasures> {
        Some(&self.record?.measures)
    }

    /// Those that were sampled in this epoch.
    pub fn waits(&self) -> &'a [Wait] {
        self.measures().map_or(&[], |measures| &measures.waits().rows.0)
    }

    pub fn active(&self) -> impl Iterator<Item = &Device<'a>> {
        self.devices.iter().filter(|device| device.is_active)
    }

    pub fn named(&self, label: &str) -> Option<&Device<'a>> {
        self.devices.iter().find(|device| device.label == label)
    }

    /// The watched members of a device.
    pub fn members_of<'s>(
        &'s self,
        device: &'s Device<'a>,
    ) -> impl Iterator<Item = &'s Device<'a>> {
        let members = device.epoch.health.stack().members.iter();
        members.filter_map(|member| self.named(&member.name).or_else(|| self.named(&member.disk)))
    }

    /// The disk of a partition, if that is watched too.
    fn disk_of(&self, device: &Device<'a>) -> Option<&Device<'a>> {
        let setup = device.epoch.health.setup();
        if setup.is_partition {
            self.named(&setup.disk)
        } else {
            None
        }
    }

    /// Fills in what lies below each active device. Each is listed once, so members that form a ring do no harm.
    pub fn find_the_stacks(&mut self) {
        for position in 0..self.devices.len() {
            let mut found = vec![position];
            let mut next = 0;
            while self.devices[position].is_active
                && let Some(&upper) = found.get(next)
            {
                let upper = &self.devices[upper];
                for lower in self.members_of(upper).chain(self.disk_of(upper)) {
                    if !found.contains(&lower.position) {
                        found.push(lower.position);
                    }
                }
                next += 1;
            }
            self.devices[position].below = found.split_off(1);
        }
    }

    /// The device itself comes first.
    pub fn at_or_below<'s>(
        &'s self,
        device: &'s Device<'a>,
    ) -> impl DoubleEndedIterator<Item = &'s Device<'a>> + Clone {
        std::iter::once(device).chain(device.below.iter().map(|&position| &self.devices[position]))
    }

    pub fn above<'s>(&'s self, device: &'s Device<'a>) -> impl Iterator<Item = &'s Device<'a>> {
        self.devices.iter().filter(|upper| upper.below.contains(&device.position))
    }

    /// The lowest of the watched devices that it lies on, or else itself.
    pub fn bottom_of<'s>(
        &'s self,
        device: &'s Device<'a>,
    ) -> impl Iterator<Item = &'s Device<'a>> + Clone {
        self.at_or_below(device).filter(|lower| lower.below.is_empty())
    }

    /// The device that a loop device's file is being read from or written to.
    pub fn backing_of(&self, device: &Device<'a>) -> Option<&Device<'a>> {
        let file = device.backing_file()?;
        self.active().find(|other| {
            other.queueing.actors.iter().any(|load| load.path.as_deref() == Some(file))
        })
    }

    /// The one disk that can be asked about this device's trouble: itself, or the only one below it.
    pub fn hardware_of(&self, device: &Device<'a>) -> Option<Hardware> {
        let mut disks = self
            .at_or_below(device)
            .filter(|disk| disk.is_a_disk() && disk.epoch.device.alias.is_none());
        match (disks.next(), disks.next()) {
            (Some(only), None) => Some(Hardware {
                name: only.epoch.device.name.as_str().into(),
                class: only.now.class,
            }),
            _ => None,
        }
    }

    /// A device below this one whose load is not known.
    pub fn unwatched_below(&self, device: &Device<'a>) -> Option<Arc<str>> {
        let setup = device.epoch.health.setup();
        if setup.is_partition && self.disk_of(device).is_none() {
            return Some(setup.disk.clone());
        }
        let mut members = device.epoch.health.stack().members.iter();
        members
            .find(|member| self.named(&member.disk).is_none())
            .map(|member| member.disk.clone())
    }

    /// The share of the bytes on the disks below a device that are its own, if those are watched.
    pub fn own_share_below(&self, device: &Device<'a>) -> Option<f64> {
        let lowest = self
            .bottom_of(device)
            .filter(|disk| disk.position != device.position)
            .chain(self.backing_of(device));
        let below: f64 = lowest.map(|disk| disk.now.load.bytes).sum();
        let own =
            device.now.sides.read.load.bytes + device.now.sides.write.load.bytes * device.copies();
        (below > 0.0).then(|| (own / below).min(1.0))
    }

    /// Whether the disks below a device work more for others than for it. They are then judged by themselves.
    pub fn shares_its_disks(&self, device: &Device<'a>) -> bool {
        self.own_share_below(device).is_some_and(|share| share < 0.4)
    }
}
