//! Bins single requests, as traces hold them, into an epoch's cells.

use super::{
    ByDirection, Cell, Direction, Epoch, Health, Histogram, Latencies, Notable, RecentEnds, Stage,
};
use crate::scales::{BUCKETS, bucket};
use crate::units::{Bytes, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    pub time: Time,
    pub offset: Bytes,
    pub bytes: u32,
    /// The device's position in the list of whoever read the request.
    pub device: u16,
    pub direction: Direction,
    pub latency_ns: Option<u64>,
    pub queue_ns: Option<u64>,
}

/// Below so many requests, sparse histograms are cheaper to fill than dense ones.
const FEW: usize = 64;
const POSITION_BITS: u32 = 22;

/// Fills an idle epoch with `requests`: fewer than four million, at offsets of at most 2 PiB.
pub fn bin(epoch: &mut Epoch, requests: &[Request], ends: &mut RecentEnds) {
    note_health(&mut epoch.health, requests, ends);
    // Sorting plain numbers is several times faster than sorting or hashing cells.
    let grid = epoch.grid;
    let mut order: Vec<u64> = (0..)
        .zip(requests)
        .map(|(position, request)| grid.extent_at(request.offset).0 << POSITION_BITS | position)
        .collect();
    order.sort_unstable();
    let same_extent = |left: &u64, right: &u64| left >> POSITION_BITS == right >> POSITION_BITS;
    epoch.cells.reserve_exact(order.chunk_by(same_extent).count());
    for keys in order.chunk_by(same_extent) {
        let cell = epoch.cells.push_mut(Cell::new(crate::units::Extent(keys[0] >> POSITION_BITS)));
        for key in keys {
            let request = &requests[(key & ((1 << POSITION_BITS) - 1)) as usize];
            cell.flows[request.direction].record(1, request.bytes.into(), request.latency_ns);
        }
    }

    if requests.len() < FEW {
        return each_time(requests, |stage, direction, time| {
            epoch.latencies.get_mut(stage, direction).record(time, 1)
        });
    }
    let mut dense = Stage::BOTH.map(|_| ByDirection::from_fn(|_| [0u32; BUCKETS as usize]));
    each_time(requests, |stage, direction, time| {
        dense[stage as usize][direction][bucket(time) as usize] += 1
    });
    for (stage, direction) in Latencies::KINDS {
        let counts = &dense[stage as usize][direction];
        if counts.iter().fold(0, |bits, count| bits | count) != 0 {
            *epoch.latencies.get_mut(stage, direction) =
                Histogram::from_dense(counts.iter().map(|&count| count.into()));
        }
    }
}

fn note_health(health: &mut Health, requests: &[Request], ends: &mut RecentEnds) {
    if requests.is_empty() {
        return;
    }
    let sequentiality = health.sequentiality.get_or_insert_default();
    for request in requests {
        ends.count(request.offset.0, request.bytes.into(), sequentiality);
        let Some(latency_ns) = request.latency_ns else {
            continue;
        };
        let slowest = health.slowest.get_or_insert_default();
        if slowest.has_room_for(latency_ns) {
            slowest.offer(Notable {
                time_us: request.time.0,
                operation: request.direction.into(),
                offset: Some(request.offset.0),
                length: request.bytes.into(),
                latency_ns: request.latency_ns,
                queue_ns: request.queue_ns,
                ..Notable::default()
            });
        }
    }
}

/// Visits each time that was measured.
fn each_time(requests: &[Request], mut visit: impl FnMut(Stage, Direction, u64)) {
    for request in requests {
        if let Some(time) = request.latency_ns {
            visit(Stage::Device, request.direction, time);
        }
        if let Some(time) = request.queue_ns {
            visit(Stage::Queue, request.direction, time);
        }
    }
}
