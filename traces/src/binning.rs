//! Turns a block's rows into epochs. This is the costly part of reading, so it runs beside the parsing.

use std::sync::Arc;

use blkheat_model::epoch::{Device, Epoch, Grid, RecentEnds, Request, bin};
use blkheat_model::units::{Bytes, Span, Time};

use super::packed::Packed;
use super::rows::{Rows, TimedEvents};
use super::submitters::{self, Submitter};

/// A device with fewer requests in a block leaves them to be packed with those of other blocks.
const WORTH_PACKING: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct Binning {
    /// Chosen by the highest offset where it is not given.
    pub extent: Option<Bytes>,
    pub epoch: Span,
    pub shift: Span,
    pub keeps: Kept,
}

/// How a block's requests are needed again.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kept {
    Nothing,
    /// To add up each device's cells.
    ByDevice,
    /// To follow each device's reuse.
    InTimeOrder,
}

/// One device's part of a block.
#[derive(Default)]
pub(super) struct Share {
    /// Epochs that other blocks are likely to add to.
    pub open: Vec<Epoch>,
    /// The rest, packed while they were still in the cache.
    pub packed: Vec<Packed>,
    pub end: Bytes,
    pub fingerprint: u64,
    latest: Time,
    shuffled: bool,
}

pub(super) struct Binned {
    pub rows: Rows,
    /// In the order of the labels.
    pub shares: Vec<Share>,
    pub last: Option<Time>,
    pub requests: u64,
    pub whole_sectors: bool,
}

/// Archives store fingerprints, so this must never change.
pub(super) fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

impl Share {
    fn note(&mut self, request: &Request, epoch: Span) {
        self.end = self.end.max(request.offset + Bytes(request.bytes.max(1).into()));
        self.latest = self.latest.max(request.time);
        self.shuffled |= self.latest - request.time > epoch;
        let shape = request.offset.0
            ^ u64::from(request.bytes).rotate_left(40)
            ^ (request.direction as u64) << 63;
        // A sum does not depend on the order of rows, or on where blocks end.
        self.fingerprint = self.fingerprint.wrapping_add(mix(mix(request.time.0 as u64) ^ shape));
    }
}

impl Binning {
    pub fn bin(self, mut rows: Rows) -> Binned {
        let mut requests = std::mem::take(&mut rows.requests);
        let mut shares: Vec<Share> = rows.labels.iter().map(|_| Share::default()).collect();
        let count = requests.len() as u64;
        let mut last = None;
        let mut whole_sectors = true;
        for request in &mut requests {
            last = last.max(Some(request.time));
            whole_sectors &= request.bytes % 512 == 0;
            request.time += self.shift;
            shares[usize::from(request.device)].note(request, self.epoch);
        }
        let nameless = Arc::default();
        let credited =
            self.credit(&requests, &std::mem::take(&mut rows.submitters), &nameless, &shares);
        let is_in_order = requests.is_sorted_by_key(|request| (request.device, request.time));
        if !is_in_order {
            requests.sort_by_cached_key(|request| (request.device, request.time.floor(self.epoch)));
        }
        for of_device in requests.chunk_by(|left, right| left.device == right.device) {
            self.bin_device(of_device, &nameless, &mut shares[usize::from(of_device[0].device)]);
        }
        for (device, epoch) in credited {
            shares[device].open.push(epoch);
        }
        for TimedEvents { device, time, events, latency_ns } in std::mem::take(&mut rows.events) {
            let share = &mut shares[usize::from(device)];
            let epoch = self.idle(&nameless, share, time + self.shift);
            let mut epoch = share.open.pop_if(|last| last.start == epoch.start).unwrap_or(epoch);
            epoch.events.add(&events);
            match latency_ns {
                Some(time) if events.flushes > 0 => {
                    epoch.health.flushes.get_or_insert_default().record(time)
                }
                Some(time) if events.discards > 0 => {
                    epoch.health.discards.get_or_insert_default().record(time)
                }
                _ => {}
            }
            share.open.push(epoch);
        }
        if self.keeps == Kept::InTimeOrder && !is_in_order {
            requests.sort_by_key(|request| (request.device, request.time));
        }
        if self.keeps != Kept::Nothing {
            rows.requests = requests;
        }
        Binned { rows, shares, last, requests: count, whole_sectors }
    }

    /// Epochs that hold only who made the requests, each with its device. They are added to those that hold the counts.
    fn credit(
        self,
        requests: &[Request],
        submitters: &[Submitter],
        nameless: &Arc<Device>,
        shares: &[Share],
    ) -> Vec<(usize, Epoch)> {
        let place = |(request, _): &(&Request, _)| {
            (usize::from(request.device), request.time.floor(self.epoch))
        };
        let mut named: Vec<_> = requests.iter().zip(submitters).collect();
        named.sort_by_cached_key(place);
        let credit = |of_epoch: &mut [_]| {
            let (device, start) = place(&of_epoch[0]);
            let mut epoch = self.idle(nameless, &shares[device], start);
            submitters::credit(&mut epoch, of_epoch);
            (device, epoch)
        };
        named
            .chunk_by_mut(|left, right| place(left) == place(right))
            .map(credit)
            .collect()
    }

    fn bin_device(self, mut requests: &[Request], device: &Arc<Device>, share: &mut Share) {
        let packs = !share.shuffled && requests.len() >= WORTH_PACKING;
        let mut ends = RecentEnds::default();
        while let Some(first) = requests.first() {
            let mut epoch = self.idle(device, share, first.time);
            let (within, later) =
                requests.split_at(requests.partition_point(|request| request.time < epoch.end()));
            bin(&mut epoch, within, &mut ends);
            let at_an_edge = share.open.is_empty() || later.is_empty();
            if packs && !at_an_edge {
                Packed::append(&mut share.packed, &epoch);
            } else {
                share.open.push(epoch);
            }
            requests = later;
        }
    }

    fn idle(self, device: &Arc<Device>, share: &Share, time: Time) -> Epoch {
        let extent = self.extent.unwrap_or_else(|| Grid::default_extent(share.end));
        Epoch::idle(
            device.clone(),
            Grid { extent, epoch: self.epoch },
            time.floor(self.epoch),
            Span::ZERO,
        )
    }
}
