//! A seeded, made-up load: a database on a mirror of two disks, and a quiet system disk, for days on end.
//!
//! The load at any moment is a function of the seed and the time, so history and live ticks join up.
//! Shortly before the demo starts, one disk of the mirror is slow for a while. Then a backup holds the database up.

mod serving;
mod streams;

use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Device, DeviceClass, Epoch, Grid, Layout, Member, Mounted, Origin, Setup, Stack,
    TenantLoad,
};
use blkheat_model::units::{Bytes, Span, Time};
use fastrand::Rng;

use self::streams::{Stream, TENANTS};
use crate::pipeline::{Moment, Ticker};

pub const HOST: &str = "demo";
const HISTORY: Span = Span::DAY.times(3);
const EXTENTS: u64 = 2048;
/// These times are in minutes from the demo's start.
const SLOW_DISK: Range<i64> = -18..-10;
const SLOWNESS: f64 = 12.0;
const BACKUP: Range<i64> = -2..8;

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

fn setup_of(device: &Device) -> Setup {
    let (number, mount) = match device.name.as_str() {
        "data" => ("9:0", "/srv"),
        "sda" => ("8:0", "/srv"),
        "sdb" => ("8:16", "/srv"),
        _ => ("8:32", "/"),
    };
    Setup {
        disk: device.name.as_str().into(),
        disk_number: number.into(),
        class: DeviceClass::Ssd,
        takes_limits: true,
        mounted: Some(Mounted {
            point: Some(mount.into()),
            filesystem: "ext4".into(),
            discards: false,
        }),
        ..Setup::default()
    }
}

#[derive(Clone)]
pub struct Demo {
    seed: u64,
    /// The end of the history.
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
        range: Range<Time>,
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
        let during = |minutes: Range<i64>, zero: Time| {
            (Span::MINUTE.times(minutes.start)..Span::MINUTE.times(minutes.end))
                .contains(&(start - zero))
        };
        let data = self.data_streams(seconds, during(BACKUP, self.now));
        let filled = |device: &Arc<Device>, streams: &[Stream], service| {
            let grid = Grid {
                extent: Bytes(device.capacity.0 / EXTENTS),
                epoch: length,
            };
            let mut epoch =
                self.fill(Epoch::idle(device.clone(), grid, start, observed), streams, service);
            epoch.health.setup = Some(setup_of(device));
            epoch
        };
        // In whole minutes, so that the story does not depend on the second at which the demo starts.
        let slow = if during(SLOW_DISK, self.now.floor(Span::MINUTE)) {
            SLOWNESS
        } else {
            1.0
        };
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
