//! Turns the made-up streams into an epoch, as a device would have served them.

use blkheat_model::epoch::{
    ByDirection, Cell, Direction, Epoch, FileExtent, FileFlow, FileLoad, FileTally, Files, Health,
    Lead, Notable, Occupancy, Reuse, Stage, TenantFlow, TenantLoad, Waiting,
};
use blkheat_model::sorted::sum_neighbours;
use blkheat_model::units::{Extent, Span};
use fastrand::Rng;

use super::streams::{EXTENTS_A_PLACE, Stream};
use super::{Demo, EXTENTS, Service};

/// Latencies come in a few lots around their mean, with a long tail: the share of what is left, and its factor.
const LOTS: [(f64, f64); 6] =
    [(0.004, 6.0), (0.03, 2.4), (0.16, 1.4), (0.4, 1.0), (0.6, 0.8), (1.0, 0.55)];

/// Equal parts of a stream's touches come back after so many quarters of its range.
const RETURNS: [u64; 4] = [1, 6, 30, 160];

/// What each request of one stream took.
#[derive(Clone, Copy)]
struct Times {
    device_ns: u64,
    queue_ns: u64,
}

/// The stream's requests by extent: most at its centre, and fewer to either side.
fn scatter(stream: &Stream, requests: f64, dice: &mut Rng) -> Vec<FileExtent> {
    let width = stream.reach as f64 + 1.0;
    let mut extents = Vec::new();
    for step in -(stream.reach as i64)..=stream.reach as i64 {
        let expected = requests * (width - step.abs() as f64) / (width * width);
        let mut requests = ByDirection::default();
        requests[stream.direction] = (expected * (0.6 + 0.8 * dice.f64()) + dice.f64()) as u64;
        let extent = (stream.centre * EXTENTS_A_PLACE) as i64 + step;
        if requests.sum() > 0 && (0..EXTENTS as i64).contains(&extent) {
            extents.push(FileExtent { extent: Extent(extent as u64), requests });
        }
    }
    extents
}

fn record_latencies(
    epoch: &mut Epoch,
    direction: Direction,
    requests: u64,
    times: Times,
    dice: &mut Rng,
) {
    for (stage, mean) in [(Stage::Device, times.device_ns), (Stage::Queue, times.queue_ns)] {
        let mut left = requests;
        for (share, factor) in LOTS {
            let lot = ((left as f64 * share + dice.f64()) as u64).min(left);
            left -= lot;
            if lot > 0 {
                let nanoseconds = mean as f64 * factor * (0.85 + 0.3 * dice.f64());
                epoch.latencies.get_mut(stage, direction).record(nanoseconds as u64, lot);
            }
        }
    }
}

/// Adds a stream's requests to the cells, the tenant and the health, and returns them as its file's.
fn serve(
    epoch: &mut Epoch,
    tenant: &mut TenantLoad,
    stream: &Stream,
    extents: Vec<FileExtent>,
    times: Times,
) -> FileLoad {
    let length = stream.kibibytes << 10;
    let requests = extents.iter().map(|part| part.requests.sum()).sum();
    for part in &extents {
        let mut cell = Cell::new(part.extent);
        cell.flows[stream.direction].record(part.requests.sum(), length, Some(times.device_ns));
        cell.lead = Some(Lead {
            tenant: tenant.name.clone(),
            requests: part.requests.sum(),
        });
        epoch.cells.push(cell);
    }
    let flow = TenantFlow {
        requests,
        bytes: requests * length,
        timed: requests,
        latency_ns: requests * times.device_ns,
        queued: requests,
        queue_ns: requests * times.queue_ns,
    };
    tenant.flows[stream.direction].add(&flow);

    let mut load = FileLoad {
        name: stream.file(),
        tenant: Some(tenant.name.clone()),
        extents,
        ..FileLoad::default()
    };
    load.flows[stream.direction] = FileFlow {
        requests,
        bytes: flow.bytes,
        wait_ns: flow.wait_ns(),
    };
    let counts = epoch.health.sequentiality.get_or_insert_default();
    counts.examined += requests;
    counts.sequential += if stream.kibibytes >= 256 {
        requests
    } else {
        requests / 10
    };
    epoch.health.slowest.get_or_insert_default().offer(Notable {
        time_us: epoch.start.0,
        operation: stream.direction.into(),
        offset: load.extents.first().map(|part| epoch.grid.offset_of(part.extent).0),
        length,
        latency_ns: Some(times.device_ns),
        queue_ns: Some(times.queue_ns),
        status: None,
        tenant: load.tenant.clone(),
        file: Some(load.name.clone()),
    });
    load
}

/// Most of a stream's touches come back within its hot part, and those of a sequential one hardly at all.
fn record_reuse(epoch: &mut Epoch, stream: &Stream, requests: u64) {
    let range = epoch.grid.extent.times(2 * stream.reach + 1);
    let sequential = stream.kibibytes >= 256;
    for reuse in &mut epoch.reuse {
        let touches = requests * (stream.kibibytes << 10).div_ceil(reuse.block.0);
        reuse.touches[stream.direction] += touches;
        for (step, quarters) in RETURNS.into_iter().enumerate() {
            let distance = range.0 / reuse.block.0 * quarters / if sequential { 1 } else { 4 };
            let count = (touches + step as u64) / RETURNS.len() as u64;
            reuse.distances[stream.direction].record(distance, count);
            if stream.direction == Direction::Write {
                reuse.sunk_from.record(0, count);
                reuse.sunk_to.record(distance, count);
            }
        }
    }
}

impl Demo {
    pub(super) fn fill(&self, mut epoch: Epoch, streams: &[Stream], service: Service) -> Epoch {
        let mut dice =
            self.dice(epoch.device.name.len() as u64 + 8, (epoch.start.0 / Span::SECOND.0) as f64);
        let cost = |stream: &Stream| stream.per_second * (1.0 + stream.kibibytes as f64 / 400.0);
        let busy = (streams.iter().map(cost).sum::<f64>() / 1700.0).min(0.96);
        let mut tenants = self.tenants.clone();
        let mut files = FileTally::new(Files::MOST);
        // The disks below the mirror are no place for a cache.
        let blocks = Reuse::RECORDED_BLOCKS.into_iter().filter(|_| service.read_share == 1.0);
        epoch.reuse = blocks
            .map(|block| Reuse {
                block,
                known_blocks: epoch.device.capacity.0 / block.0,
                ..Reuse::default()
            })
            .collect();
        for stream in streams {
            let is_read = stream.direction == Direction::Read;
            let unloaded_ns = if is_read { 180e3 } else { 70e3 } + 2500.0 * stream.kibibytes as f64;
            let times = Times {
                device_ns: (unloaded_ns * (1.0 + busy) * service.slowness[stream.direction]) as u64,
                queue_ns: (8e3 + 400e3 * busy.powi(3) / (1.0 - busy)) as u64,
            };
            let requests = stream.per_second
                * epoch.observed.seconds()
                * if is_read { service.read_share } else { 1.0 };
            let extents = scatter(stream, requests, &mut dice);
            if !extents.is_empty() {
                let load = serve(&mut epoch, &mut tenants[stream.tenant], stream, extents, times);
                record_latencies(
                    &mut epoch,
                    stream.direction,
                    load.both().requests,
                    times,
                    &mut dice,
                );
                record_reuse(&mut epoch, stream, load.both().requests);
                files.add(load);
            }
        }

        epoch.cells.sort_by_key(|cell| cell.extent);
        sum_neighbours(&mut epoch.cells, |left, right| left.extent == right.extent, Cell::add);
        epoch.files = files.into_files();
        let span_us = epoch.observed.0 as u64;
        epoch.health.add(&Health::of_a_recorder());
        let occupancy = Occupancy {
            span_us,
            busy_us: (span_us as f64 * (1.0 - (1.0 - busy).powf(service.slowness.write.sqrt())))
                as u64,
            in_flight_us: tenants.iter().map(|tenant| tenant.both().wait_ns()).sum::<u64>() / 1000,
        };
        epoch.health.occupancy = Some(occupancy);
        epoch.health.waiting = Some(Waiting {
            time_us: epoch.end().0,
            requests: occupancy.in_flight_us / span_us.max(1),
            ..Waiting::default()
        });
        epoch.tenants = tenants.into_iter().filter(|tenant| tenant.requests() > 0).collect();
        epoch.tenants.sort_by(TenantLoad::order);
        epoch
    }
}
