//! Made-up epochs for unit tests.

use std::sync::Arc;

use proptest::test_runner::{Config, RngSeed};

use crate::epoch::{
    Actor, ActorLoad, ActorWait, Basis, ByDirection, Cell, Device, Direction, DirtyMemory,
    Discards, Epoch, Events, Failures, FileExtent, FileFlow, FileKind, FileLoad, FileName, Flushes,
    Grid, Health, HostEpoch, HostMeasures, Layout, Lead, Member, Notable, Occupancy, Operation,
    Parent, Pressure, ProcessLoad, Program, Queueing, Reason, Resync, Reuse, Rows, Sequentiality,
    Served, Slowest, Stack, Stage, Stalls, SyncLoad, Syncs, Tally, Target, TenantFlow, TenantLimit,
    TenantLimits, TenantLoad, Wait, Waiting, Waits, Writeback, Writer,
};
use crate::epoch::{
    DeviceClass, DriveCounter, DriveLog, DriveReading, FaultLoad, Faults, Memory, MemoryLimit,
    Mounted, Purpose, PurposeLoad, Purposes, Sampling, Setup, TenantMemory, Trimmer, Trimmers,
};
use crate::finding::{Ceiling, Severity, Unit, Victim};
use crate::limits::Limits;
use crate::reuse::ReuseTracker;
use crate::told::{Filing, Told};
use crate::units::{Bytes, EpochNumber, Extent, Span, Time};

pub const GRID: Grid = Grid { extent: Bytes::GIB, epoch: Span::MINUTE };

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0xb10c),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn device(extents: u64) -> Arc<Device> {
    let capacity = Bytes::GIB.times(extents);
    Arc::new(Device {
        host: "host".into(),
        name: "disk".into(),
        capacity,
        capacity_known: true,
        ..Device::default()
    })
}

/// An epoch from triples of extent, reads and writes.
pub fn epoch_on(grid: Grid, number: i64, cells: &[(u64, u64, u64)]) -> Epoch {
    let mut epoch = Epoch::idle(device(1000), grid, grid.start_of(EpochNumber(number)), grid.epoch);
    for &(extent, reads, writes) in cells.iter().filter(|(_, reads, writes)| reads + writes > 0) {
        let mut cell = Cell::new(Extent(extent));
        cell.flows.read.record(reads, 4096, None);
        cell.flows.write.record(writes, 4096, None);
        epoch.cells.push(cell);
    }
    epoch.cells.sort_by_key(|cell| cell.extent);
    crate::sorted::sum_neighbours(
        &mut epoch.cells,
        |left, right| left.extent == right.extent,
        Cell::add,
    );
    epoch
}

pub fn epoch(number: i64, cells: &[(u64, u64, u64)]) -> Epoch {
    epoch_on(GRID, number, cells)
}

/// A warning about the device of [`epoch`], from and until so many seconds.
pub fn told(start: i64, end: i64) -> Told {
    let [start, end] = [start, end].map(|second| Time(0) + Span::SECOND.times(second));
    Told {
        id: Told::id_of("host", "disk", "neighbour", start),
        kind: "neighbour".into(),
        severity: Severity::Warning,
        start,
        end: Some(end),
        text: "tar reads /odd \"name\"\n.".into(),
        remedy: "Pause it.".into(),
        fixes: Vec::new(),
        sampled: false,
        evidence: [("share".to_owned(), 0.1 + 0.2)].into(),
        offset: None,
        length: None,
        tenant: Some("backup".into()),
        member: None,
        process: Some("tar".into()),
        path: Some("/odd \"name\"\n".into()),
        limit: Some(Ceiling { limit: 240, unit: Unit::RequestsPerSecond }),
        victims: vec![Victim {
            tenant: "db".into(),
            process: None,
            reason: None,
            wait_ns: 7,
            longest_ns: None,
        }],
        lost_ns: 5,
        period_seconds: None,
        culprits: Vec::new(),
        account: Vec::new(),
        consequences: Vec::new(),
        filing: Filing {
            device: "disk".into(),
            last_seen: end,
            has_safe_remedy: true,
            ..Filing::default()
        },
    }
}

/// So many reads of 4 KiB, all in the extent of that number.
pub fn file_load(path: &str, tenant: &str, reads: u64) -> FileLoad {
    let read = FileFlow {
        requests: reads,
        bytes: reads * 4096,
        wait_ns: reads * 1000,
    };
    FileLoad {
        name: FileName::file(path),
        tenant: Some(tenant.into()),
        flows: ByDirection { read, ..Default::default() },
        extents: vec![FileExtent::from([reads, reads, 0])],
        ..FileLoad::default()
    }
}

fn rich_health(random: &mut fastrand::Rng, name: &Arc<str>) -> Health {
    let mut number = || random.u64(1..1 << 40);
    let slow = Notable {
        time_us: number() as i64,
        operation: Operation::Write,
        offset: Some(number()),
        length: number(),
        latency_ns: Some(number()),
        queue_ns: None,
        status: None,
        tenant: Some(name.clone()),
        file: Some(FileName::file("/slow")),
    };
    let mut flushes = Flushes { ns_in_writes: number(), ..Flushes::default() };
    flushes.record(number() >> 8);
    let mut discards = Discards::default();
    discards.record(number() >> 8);
    Health {
        occupancy: Some(Occupancy {
            span_us: number(),
            busy_us: number(),
            in_flight_us: number(),
        }),
        waiting: Some(Waiting {
            time_us: number() as i64,
            requests: number(),
            oldest_ns: number(),
            tenant: Some(name.clone()),
            quiet_ns: number(),
            held: Some("suspended".into()),
        }),
        sequentiality: Some(Sequentiality { examined: number(), sequential: number() }),
        flushes: Some(flushes),
        flushers: Some(Tally(vec![(name.clone(), number())])),
        discards: Some(discards),
        failures: Some(Failures {
            statuses: Tally(vec![("timeout".into(), number())]),
            excused: number(),
            first: vec![Notable {
                status: Some("timeout".into()),
                file: None,
                ..slow.clone()
            }],
        }),
        slowest: Some(Slowest(vec![slow])),
        stack: Some(Stack {
            layout: Layout::Mirror,
            members: vec![Member { name: "sda1".into(), disk: "sda".into() }],
            resync: Some(Resync { action: "check".into(), progress: Some(number()) }),
        }),
        limits: Some(TenantLimits(vec![TenantLimit {
            tenant: name.clone(),
            cgroup: "/db".into(),
            limits: [number(), Limits::UNLIMITED, 100, Limits::UNLIMITED].into(),
            span_us: number(),
            used: [number(), 2, 3, 4],
            stalled_us: Some(number()),
        }])),
        purposes: Some(Purposes(vec![PurposeLoad {
            tenant: name.clone(),
            purpose: Purpose::Metadata,
            flows: ByDirection::from_fn(|_| FileFlow {
                requests: number(),
                bytes: number(),
                wait_ns: number(),
            }),
        }])),
        sampling: Some(Sampling { requests: number(), examined: number(), stamped: 0 }),
        queueing: Some(Queueing {
            actors: vec![ActorLoad {
                actor: Actor {
                    pid: Some(7),
                    parent: Some(Parent { process: "cron".into(), pid: 1 }),
                    ..Actor::named(name, "tar")
                },
                processes: 1,
                requests: ByDirection::from_fn(|_| number()),
                bytes: ByDirection::from_fn(|_| number()),
                metadata_reads: number(),
                buffered_bytes: number(),
                discards: number(),
                discard_ns: number(),
                path: Some("/srv/table".into()),
            }],
            waits: vec![ActorWait {
                actor: 0,
                reason: Reason::Read,
                basis: Basis::Requests,
                count: number(),
                bytes: number(),
                wait_ns: number(),
                device_ns: number(),
                longest_ns: number(),
                meanwhile: vec![Served { actor: 0, requests: number(), bytes: number() }],
            }],
        }),
        trimmers: Some(Trimmers(vec![Trimmer {
            program: Program {
                tenant: name.clone(),
                process: "fstrim".into(),
                pid: None,
            },
            discards: number(),
        }])),
        setup: Some(Setup {
            disk: "sda".into(),
            disk_number: "8:0".into(),
            is_partition: true,
            class: DeviceClass::HardDisk,
            class_sign: "it says that it rotates".into(),
            scheduler: Some("bfq".into()),
            readahead_bytes: Some(number()),
            takes_limits: true,
            mounted: Some(Mounted {
                point: Some("/srv".into()),
                filesystem: "xfs".into(),
                discards: true,
            }),
        }),
        drive: Some(DriveLog(vec![DriveReading {
            counter: DriveCounter::Timeouts,
            value: number(),
            rise: number(),
        }])),
    }
}

fn rich_programs(number: u64) -> HostMeasures {
    let program = Program {
        tenant: "db.service".into(),
        process: "odd \"name\"".into(),
        pid: None,
    };
    let target = |path: &str| Target {
        device: Some("sda".into()),
        mount: Some("/srv".into()),
        path: Some(path.into()),
    };
    let wait = Wait {
        program: program.clone(),
        reason: Reason::DirtyLimit,
        function: Some("nap".into()),
        target: target("/srv/table"),
        holder: Some(crate::epoch::Holder { process: "backup".into(), pid: 7 }),
        wait_ns: number,
        longest_ns: 5,
        stack: Some("schedule nap".into()),
    };
    let syncs = ["/srv/log", "/srv/table"].map(|path| {
        let mut syncs = SyncLoad {
            program: program.clone(),
            target: target(path),
            ..SyncLoad::default()
        };
        syncs.record(number * 1000);
        syncs.record(path.len() as u64 * 1_000_000);
        syncs
    });
    let faults = FaultLoad {
        program: program.clone(),
        major: number,
        minor: 2,
        read_bytes: 3,
    };
    let memory = TenantMemory {
        tenant: program.tenant.clone(),
        refault_bytes: number,
        reclaimed_bytes: 2,
        stalled_us: Some(3),
        limit: Some(MemoryLimit {
            cgroup: "/db".into(),
            file: "memory.max".into(),
            bytes: 4,
            swapped_bytes: 5,
        }),
    };
    let writer = Writer {
        program,
        target: target("/srv/copy"),
        bytes: number,
    };
    HostMeasures {
        pressure: None,
        memory: Some(Memory(vec![memory])),
        faults: Some(Faults(vec![faults])),
        waits: Some(Waits { samples: 9, rows: Rows::of(vec![wait]) }),
        syncs: Some(Syncs { lost: 1, rows: Rows::of(syncs.into()) }),
        writeback: Some(Writeback {
            dirty: Some(DirtyMemory { bytes: 3, limit_bytes: 4 }),
            rows: Rows::of(vec![writer]),
        }),
    }
}

/// The host's epoch of that number, with a pressure that differs from those of its neighbours.
pub fn host_epoch(length: Span, number: i64) -> HostEpoch {
    let stalls = |some_us| Stalls { some_us, full_us: some_us / 2 };
    let some_us = number.unsigned_abs() % 1000;
    let pressure = Pressure {
        span_us: length.0 as u64,
        io: stalls(some_us),
        memory: stalls(some_us + 7),
    };
    HostEpoch {
        start: Time(length.0 * number),
        length,
        observed: length,
        measures: HostMeasures { pressure: Some(pressure), ..rich_programs(some_us) },
    }
}

fn rich_reuse(random: &mut fastrand::Rng) -> Vec<Reuse> {
    let mut trackers = ReuseTracker::for_each(&Reuse::RECORDED_BLOCKS[..2], 64);
    for _ in 0..100 {
        let offset = Bytes(random.u64(0..1 << 20));
        let direction = Direction::BOTH[random.usize(0..2)];
        for tracker in &mut trackers {
            tracker.request(offset, 8192, direction);
        }
    }
    let taken = trackers.iter_mut().filter_map(|tracker| tracker.take(true));
    taken
        .map(|reuse| Reuse { known_blocks: 7, missed_requests: 3, ..reuse })
        .collect()
}

/// Consecutive epochs in which every field is in use.
pub fn rich_epochs(seed: u64, count: i64) -> Vec<Epoch> {
    let mut random = fastrand::Rng::with_seed(seed);
    let names: [Arc<str>; 2] = ["db.service".into(), "odd \"name\"\n".into()];
    let mut rich = |number| {
        let mut epoch = epoch(29_000_000 + number, &[]);
        for extent in (0..random.u64(0..40)).map(|position| position * 7) {
            let mut cell = Cell::new(Extent(extent));
            for _ in 0..random.u8(1..4) {
                let direction = Direction::BOTH[random.usize(0..2)];
                let count = random.u64(1..1000);
                let latency = random.bool().then(|| random.u64(1000..1 << 30));
                cell.flows[direction].record(count, 512 << random.u8(0..12), latency);
                epoch
                    .latencies
                    .get_mut(Stage::BOTH[random.usize(0..2)], direction)
                    .record(random.u64(..1 << 33), count);
            }
            cell.lead = names
                .get(random.usize(0..3))
                .map(|name| Lead { tenant: name.clone(), requests: 1 });
            epoch.cells.push(cell);
        }
        let [flushes, empty_writes, discards, discard_bytes, other_requests, errors, lost] =
            std::array::from_fn(|_| random.u64(0..5));
        epoch.events = Events {
            flushes,
            empty_writes,
            discards,
            discard_bytes,
            other_requests,
            errors,
            lost,
        };
        epoch.health = rich_health(&mut random, &names[1]);
        epoch.reuse = rich_reuse(&mut random);
        for name in &names[..random.usize(0..3)] {
            let flows = ByDirection::from_fn(|_| {
                let [requests, bytes, timed, latency_ns, queued, queue_ns] =
                    std::array::from_fn(|_| random.u64(1..1 << 40));
                TenantFlow {
                    requests,
                    bytes,
                    timed,
                    latency_ns,
                    queued,
                    queue_ns,
                }
            });
            epoch.tenants.push(TenantLoad {
                name: name.clone(),
                cgroup: format!("/{name}").into(),
                flows,
            });
            let mut file = file_load(&format!("/srv/{name}"), name, random.u64(1..99));
            file.name.inode = random.u64(1..1 << 40);
            file.name.generation = random.u32(..);
            file.deleted = random.bool();
            file.purposes.read.count(Purpose::Readahead, file.flows.read.bytes);
            let journal = FileLoad {
                name: FileName::pathless(FileKind::Journal),
                rolled_up: 3,
                ..file.clone()
            };
            epoch.files.0.extend([file, journal]);
            epoch.files.0.sort_by(FileLoad::order);
            let tenant = name.clone();
            let pid = random.u64(1..99_999);
            epoch.processes.push(ProcessLoad {
                tenant,
                pid,
                name: "fio".into(),
                requests: ByDirection { read: 1, write: 2 },
                bytes: ByDirection { read: 3, write: 4 },
            });
        }
        epoch
    };
    (0..count).map(&mut rich).collect()
}
