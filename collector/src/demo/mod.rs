//! A seeded, made-up load: a database on a mirror of two disks, and a quiet system disk, for days on end.
//!
//! The load at any moment is a function of the seed and the time, so history and live ticks join up.
//! Around the moment at which the demo starts, one disk of the mirror turns slow.

mod serving;
mod streams;

use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Device, Epoch, Grid, Layout, Member, Origin, Stack, TenantLoad,
};
use blkheat_model::units::{Bytes, Span, Time};
use fastrand::Rng;

use self::streams::{Stream, TENANTS};
use crate::pipeline::{Moment, Ticker};

pub const HOST: &str = "demo";
const HISTORY: Span = Span::DAY.times(3);
const EXTENTS: u64 = 2048;
/// The incident lasts so long on either side of the demo's start.
const INCIDENT_REACH: Span = Span::MINUTE.times(6);
const INCIDENT_SLOWNESS: f64 = 12.0;

/// How one device serves its streams.
#[derive(Clone, Copy)]
struct Service {
    /// The part of the reads that it gets. The disks of a mirror share them.
    read_share: f64,
    /// How many times its usual time it takes.
    slowness: ByDirection<f64>,
}

impl Service {
    const USUAL: Self = Self {
        read_share: 1.0,
        slowness: ByDirection { read: 1.0, write: 1.0 },
    };
}

#[derive(Clone)]
pub struct Demo {
    seed: u64,
    /// The end of the history, and the middle of the incident.
    now: Time,
    /// The mirror, its two disks, and the system disk.
    devices: [Arc<Device>; 4],
    tenants: [TenantLoad; 5],
}

impl Demo {
    pub fn new(seed: u64, now: Time) -> Self {
        let device = |name: &str, capacity: Bytes| {
            Arc::new(Device {
                host: HOST.to_owned(),
                name: name.to_owned(),
                capacity,
                capacity_known: true,
                origin: Origin::Demo,
                ..Device::default()
            })
        };
        let large = Bytes::GIB.times(EXTENTS);
        Self {
            seed,
            now,
            devices: [
                device("data", large),
                device("sda", large),
                device("sdb", large),
                device("system", Bytes::GIB.times(64)),
            ],
            tenants: TENANTS.map(|(name, cgroup)| TenantLoad {
                name: name.into(),
                cgroup: cgroup.into(),
                ..TenantLoad::default()
            }),
        }
    }

    /// The days before the start, each step with all devices: by the minute, then the last minutes by the second.
    pub fn history(&self) -> impl Iterator<Item = Vec<Epoch>> + use<> {
        let now = self.now;
        let recent = now.floor(Span::MINUTE) - Span::MINUTE.times(20);
        self.steps((now - HISTORY).floor(Span::DAY)..recent, Span::MINUTE)
            .chain(self.steps(recent..now, Span::SECOND))
    }

    /// The whole steps within `range`.
    pub fn steps(
        &self,
        range: std::ops::Range<Time>,
        step: Span,
    ) -> impl Iterator<Item = Vec<Epoch>> + use<> {
        let demo = self.clone();
        let starts = range.start.floor(step).0..range.end.floor(step).0;
        starts
            .step_by(step.0 as usize)
            .map(move |start| demo.epochs(Time(start), step, step))
    }

    fn epochs(&self, start: Time, length: Span, observed: Span) -> Vec<Epoch> {
        let seconds = (start.0 / Span::SECOND.0) as f64;
        let data = self.data_streams(seconds);
        let filled = |device: &Arc<Device>, streams: &[Stream], service| {
            let grid = Grid {
                extent: Bytes(device.capacity.0 / EXTENTS),
                epoch: length,
            };
            self.fill(Epoch::idle(device.clone(), grid, start, observed), streams, service)
        };
        let is_incident = (self.now - INCIDENT_REACH..self.now + INCIDENT_REACH).contains(&start);
        let slow = if is_incident { INCIDENT_SLOWNESS } else { 1.0 };
        let of_disk = |times| Service {
            read_share: 0.5,
            slowness: ByDirection { read: times, write: times },
        };
        // A read goes to either disk, and a write waits for both.
        let of_mirror = Service {
            slowness: ByDirection { read: (1.0 + slow) / 2.0, write: slow },
            ..Service::USUAL
        };

        let [mirror, first, second, system] = &self.devices;
        let mut array = filled(mirror, &data, of_mirror);
        let members = [first, second].map(|disk| Member {
            name: disk.name.as_str().into(),
            disk: disk.name.as_str().into(),
        });
        array.health.stack = Some(Stack {
            layout: Layout::Mirror,
            members: members.into(),
            resync: None,
        });
        vec![
            array,
            filled(first, &data, of_disk(1.0)),
            filled(second, &data, of_disk(slow)),
            filled(system, &self.system_streams(seconds), Service::USUAL),
        ]
    }

    /// The same dice for the same purpose and period.
    fn dice(&self, purpose: u64, period: f64) -> Rng {
        Rng::with_seed(Rng::with_seed(self.seed ^ purpose << 48 ^ period as u64).u64(..))
    }
}

impl Ticker for Demo {
    fn tick(&mut self, moment: Moment) -> Vec<Epoch> {
        self.epochs(moment.second, Span::SECOND, moment.observed)
    }
}
