//! Bins single requests, as traces hold them, into an epoch's cells.

use blkheat_probe::layout::{BUCKETS, bucket};

use super::{Cell, Direction, Epoch, Histogram};
use crate::units::{Bytes, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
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
pub(crate) fn bin(epoch: &mut Epoch, requests: &[Request]) {
    // Sorting plain numbers is several times faster than sorting or hashing cells.
    let extent = epoch.grid.extent.0;
    let shift = extent.is_power_of_two().then(|| extent.trailing_zeros());
    let number = |offset: Bytes| shift.map_or_else(|| offset.0 / extent, |shift| offset.0 >> shift);
    let mut order: Vec<u64> = (0..)
        .zip(requests)
        .map(|(position, request)| number(request.offset) << POSITION_BITS | position)
        .collect();
    order.sort_unstable();
    let same_extent = |left: &u64, right: &u64| left >> POSITION_BITS == right >> POSITION_BITS;
    epoch.cells.reserve_exact(order.chunk_by(same_extent).count());
    for keys in order.chunk_by(same_extent) {
        let cell = epoch.cells.push_mut(Cell::new(crate::units::Extent(keys[0] >> POSITION_BITS)));
        for key in keys {
            let request = &requests[(key & ((1 << POSITION_BITS) - 1)) as usize];
            cell.flows[request.direction as usize].record(1, request.bytes.into(), request.latency_ns);
        }
    }

    if requests.len() < FEW {
        return each_time(requests, |histogram, time| epoch.latencies.0[histogram].record(time, 1));
    }
    let mut dense = [[0u32; BUCKETS as usize]; 4];
    each_time(requests, |histogram, time| dense[histogram][bucket(time) as usize] += 1);
    epoch.latencies.0 = dense.map(|counts| Histogram::from_dense(counts.into_iter().map(u64::from)));
}

/// Each measured time, with the position of its histogram.
fn each_time(requests: &[Request], mut visit: impl FnMut(usize, u64)) {
    for request in requests {
        let direction = request.direction as usize;
        request.latency_ns.inspect(|&time| visit(direction, time));
        request.queue_ns.inspect(|&time| visit(2 + direction, time));
    }
}
