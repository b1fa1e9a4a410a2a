//! A seeded, made-up load: a database volume and a quiet system disk, for days on end.
//!
//! The load at any moment is a function of the seed and the time, so history and live ticks join up.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use blkheat_model::epoch::Direction::{self, Read, Write};
use blkheat_model::epoch::{
    ByDirection, Cell, Device, Epoch, FileExtent, FileFlow, FileKind, FileLoad, FileName,
    FileTally, Files, Grid, Lead, Notable, Occupancy, Origin, Stage, TenantFlow, TenantLoad,
};
use blkheat_model::units::{Bytes, Extent, Span, Time};
use fastrand::Rng;

use crate::pipeline::{Moment, Ticker};

pub const HOST: &str = "demo";
const HISTORY: Span = Span::DAY.times(3);
const EXTENTS: u64 = 2048;
/// Streams are placed on a scale of 1,024.
const EXTENTS_A_PLACE: f64 = 2.0;

/// Name and cgroup.
const TENANTS: [(&str, &str); 5] = [
    ("postgresql.service", "/system.slice/postgresql.service"),
    ("container search", "/system.slice/docker-search.scope"),
    ("backup.service", "/system.slice/backup.service"),
    ("vm batch", "/machine.slice/machine-qemu-1-batch.scope"),
    ("systemd-journald.service", "/system.slice/systemd-journald.service"),
];
const DATABASE: usize = 0;
const SEARCH: usize = 1;
const BACKUP: usize = 2;
const GREEDY: usize = 3;
const JOURNAL: usize = 4;

/// Requests around one place.
#[derive(Clone, Copy)]
struct Stream {
    tenant: usize,
    direction: Direction,
    kibibytes: u64,
    centre: f64,
    /// In extents, to either side.
    reach: u64,
    per_second: f64,
}

impl Stream {
    /// Each tenant's files lie side by side, a few dozen extents each.
    fn file(&self) -> FileName {
        let number = self.centre as u64 / 16;
        match self.tenant {
            DATABASE if self.centre < 32.0 => {
                FileName::file("/srv/postgres/pg_wal/00000001000000A700000042")
            }
            DATABASE | BACKUP => {
                FileName::file(format!("/srv/postgres/base/16384/{}", 24_576 + 3 * number))
            }
            SEARCH => FileName::file(format!("/srv/search/index/segment-{number}.dat")),
            GREEDY => FileName::file("/srv/images/batch.qcow2"),
            _ if self.centre == 512.0 => FileName::pathless(FileKind::Journal),
            _ => FileName::file("/var/log/journal/system.journal"),
        }
    }
}

#[derive(Clone)]
pub struct Demo {
    seed: u64,
    devices: [(Arc<Device>, Bytes); 2],
    tenants: [TenantLoad; 5],
}

impl Demo {
    pub fn new(seed: u64) -> Self {
        let device = |name: &str, extent: Bytes| {
            let host = HOST.to_owned();
            let name = name.to_owned();
            let capacity = extent.times(EXTENTS);
            (
                Arc::new(Device {
                    host,
                    name,
                    capacity,
                    capacity_known: true,
                    origin: Origin::Demo,
                    ..Device::default()
                }),
                extent,
            )
        };
        Self {
            seed,
            devices: [device("data", Bytes::GIB), device("system", Bytes::MIB.times(32))],
            tenants: TENANTS.map(|(name, cgroup)| TenantLoad {
                name: name.into(),
                cgroup: cgroup.into(),
                ..TenantLoad::default()
            }),
        }
    }

    /// The days before `now`, each step with all devices: by the minute, then the last minutes by the second.
    pub fn history(&self, now: Time) -> impl Iterator<Item = Vec<Epoch>> + use<> {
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
        let loads = [self.data_streams(seconds), self.system_streams(seconds)];
        let devices = self.devices.iter().zip(loads);
        devices
            .map(|((device, extent), streams)| {
                self.fill(
                    Epoch::idle(
                        device.clone(),
                        Grid { extent: *extent, epoch: length },
                        start,
                        observed,
                    ),
                    &streams,
                )
            })
            .collect()
    }

    /// The same dice for the same purpose and period.
    fn dice(&self, purpose: u64, period: f64) -> Rng {
        Rng::with_seed(Rng::with_seed(self.seed ^ purpose << 48 ^ period as u64).u64(..))
    }

    fn data_streams(&self, seconds: f64) -> Vec<Stream> {
        let hour = seconds / 3600.0 % 24.0;
        let day = 0.6 - 0.4 * (TAU * (hour - 2.0) / 24.0).cos();
        let stream = |tenant, direction, kibibytes, centre: f64, reach, per_second| Stream {
            tenant,
            direction,
            kibibytes,
            centre,
            reach,
            per_second,
        };
        let mut streams = vec![
            stream(DATABASE, Write, 16, 20.0 + seconds / 900.0 % 6.0, 0, 60.0 * day),
            stream(DATABASE, Read, 8, 150.0, 26, 14.0 * day),
            stream(SEARCH, Read, 4, 640.0, 14, 5.0 * day),
        ];
        // Tables and their indexes heat up together, far apart.
        for (group, places) in [(1, [232.0, 505.0, 871.0]), (2, [318.0, 742.0, 960.0])] {
            let mut dice = self.dice(group, seconds / 240.0);
            let level = if dice.f64() < 0.45 {
                20.0 + 50.0 * dice.f64()
            } else {
                0.3
            };
            streams.extend(
                places.map(|centre| stream(group as usize - 1, Read, 8, centre, 1, level * day)),
            );
        }
        // The same reports run at the same hours.
        for (from, to, centre) in [(8.0, 11.0, 410.0), (14.0, 16.0, 580.0), (20.0, 21.5, 90.0)] {
            streams.extend(
                (from..to).contains(&hour).then(|| stream(DATABASE, Read, 32, centre, 3, 170.0)),
            );
        }
        streams.extend(
            (1.0..3.0)
                .contains(&hour)
                .then(|| stream(BACKUP, Read, 1024, (hour - 1.0) * 512.0, 4, 45.0)),
        );
        // Write spikes wander: each lane has one at a time, of any length, anywhere.
        for (lane, period) in [(3, 3000.0), (4, 1100.0), (5, 260.0)] {
            let mut dice = self.dice(lane, seconds / period);
            let age = seconds % period;
            let life = period * (0.2 + 0.7 * dice.f64());
            let centre = 40.0 + 940.0 * dice.f64() + age / 400.0;
            streams.extend((age < life).then(|| {
                stream(DATABASE, Write, 16, centre, dice.u64(1..4), 40.0 + 160.0 * dice.f64())
            }));
        }
        if seconds % 420.0 < 70.0 && self.dice(6, seconds / 420.0).f64() < 0.6 {
            streams.push(stream(GREEDY, Write, 256, 790.0 + seconds % 420.0 / 2.0, 6, 650.0));
        }
        streams
    }

    fn system_streams(&self, seconds: f64) -> Vec<Stream> {
        let journal = Stream {
            tenant: JOURNAL,
            direction: Write,
            kibibytes: 4,
            centre: 300.0 + seconds / 600.0 % 40.0,
            reach: 0,
            per_second: 6.0,
        };
        let reads = Stream {
            tenant: SEARCH,
            direction: Read,
            kibibytes: 64,
            centre: 1000.0 * self.dice(7, seconds / 45.0).f64(),
            reach: 3,
            per_second: 2.0,
        };
        vec![journal, Stream { centre: 512.0, per_second: 1.5, ..journal }, reads]
    }

    fn fill(&self, mut epoch: Epoch, streams: &[Stream]) -> Epoch {
        let mut dice =
            self.dice(epoch.device.name.len() as u64 + 8, (epoch.start.0 / Span::SECOND.0) as f64);
        let busy = (streams
            .iter()
            .map(|stream| stream.per_second * (1.0 + stream.kibibytes as f64 / 400.0))
            .sum::<f64>()
            / 1700.0)
            .min(0.96);
        let mut cells = BTreeMap::<u64, Cell>::new();
        let mut tenants = self.tenants.clone();
        let mut files = FileTally::new(Files::MOST);
        for stream in streams {
            let device_ns = (if stream.direction == Read {
                180e3
            } else {
                70e3
            } + 2500.0 * stream.kibibytes as f64)
                * (1.0 + busy);
            let queue_ns = 8e3 + 400e3 * busy.powi(3) / (1.0 - busy);
            let mut made = 0;
            let mut extents = Vec::new();
            for step in -(stream.reach as i64)..=stream.reach as i64 {
                let width = stream.reach as f64 + 1.0;
                let expected =
                    stream.per_second * epoch.observed.seconds() * (width - step.abs() as f64)
                        / (width * width);
                let count = (expected * (0.6 + 0.8 * dice.f64()) + dice.f64()) as u64;
                let extent = ((stream.centre * EXTENTS_A_PLACE) as i64 + step)
                    .clamp(0, EXTENTS as i64 - 1) as u64;
                if count > 0 {
                    let mut cell = Cell::new(Extent(extent));
                    cell.flows[stream.direction].record(
                        count,
                        stream.kibibytes << 10,
                        Some(device_ns as u64),
                    );
                    cell.lead = Some(Lead {
                        tenant: tenants[stream.tenant].name.clone(),
                        requests: count,
                    });
                    cells.entry(extent).or_insert_with(|| Cell::new(cell.extent)).add(&cell);
                    made += count;
                    let mut requests = ByDirection::default();
                    requests[stream.direction] = count;
                    if extents.last().is_some_and(|last: &FileExtent| last.extent == cell.extent) {
                        requests[stream.direction] +=
                            extents.pop().map_or(0, |last| last.requests.sum());
                    }
                    extents.push(FileExtent { extent: cell.extent, requests });
                }
            }
            for (stage, mean) in [(Stage::Device, device_ns), (Stage::Queue, queue_ns)] {
                // A few lots, spread around the mean with a long tail.
                let mut left = made;
                for (share, factor) in
                    [(0.004, 6.0), (0.03, 2.4), (0.16, 1.4), (0.4, 1.0), (0.6, 0.8), (1.0, 0.55)]
                {
                    let lot = ((left as f64 * share + dice.f64()) as u64).min(left);
                    left -= lot;
                    if lot > 0 {
                        epoch
                            .latencies
                            .get_mut(stage, stream.direction)
                            .record((mean * factor * (0.85 + 0.3 * dice.f64())) as u64, lot);
                    }
                }
            }
            let flow = TenantFlow {
                requests: made,
                bytes: made * (stream.kibibytes << 10),
                timed: made,
                latency_ns: made * device_ns as u64,
                queued: made,
                queue_ns: made * queue_ns as u64,
            };
            tenants[stream.tenant].flows[stream.direction].add(&flow);
            if made > 0 {
                let tenant = Some(tenants[stream.tenant].name.clone());
                let mut load = FileLoad {
                    name: stream.file(),
                    tenant,
                    extents,
                    ..FileLoad::default()
                };
                load.flows[stream.direction] = FileFlow {
                    requests: made,
                    bytes: flow.bytes,
                    wait_ns: flow.latency_ns + flow.queue_ns,
                };
                let counts = &mut epoch.health.sequentiality;
                counts.examined += made;
                counts.sequential += if stream.kibibytes >= 256 {
                    made
                } else {
                    made / 10
                };
                epoch.health.offer_slow(Notable {
                    time_us: epoch.start.0,
                    operation: stream.direction.into(),
                    offset: Some(epoch.grid.offset_of(load.extents[0].extent).0),
                    length: stream.kibibytes << 10,
                    latency_ns: Some(device_ns as u64),
                    queue_ns: Some(queue_ns as u64),
                    status: None,
                    tenant: load.tenant.clone(),
                    file: Some(load.name.clone()),
                });
                files.add(load);
            }
        }
        epoch.files = files.into_files();
        let span_us = epoch.observed.0 as u64;
        let waited_ns: u64 = tenants
            .iter()
            .map(|tenant| tenant.both().latency_ns + tenant.both().queue_ns)
            .sum();
        epoch.health.occupancy = Occupancy {
            span_us,
            busy_us: (span_us as f64 * busy) as u64,
            in_flight_us: waited_ns / 1000,
        };
        epoch.cells = cells.into_values().collect();
        epoch.tenants = tenants.into_iter().filter(|tenant| tenant.requests() > 0).collect();
        epoch.tenants.sort_by(TenantLoad::order);
        epoch
    }
}

impl Ticker for Demo {
    fn tick(&mut self, moment: Moment) -> Vec<Epoch> {
        self.epochs(moment.second, Span::SECOND, moment.observed)
    }
}
