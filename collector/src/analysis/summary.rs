//! Totals, latency, skew and the hottest extents.

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::epoch::{Device, Direction, Epoch, Events, Flow, Grid, Latencies, Percentiles, Stage, add_counts};
use crate::text::share;
use crate::units::{Bytes, Extent, Span, Time};

/// Shares of capacity at which the skew curve is given.
const SKEW_POINTS: [f64; 10] = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0];

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    pub lost: u64,
    pub untimed: u64,
    /// Null where the source does not know them.
    pub flushes: Option<u64>,
    pub empty_writes: Option<u64>,
    pub discards: Option<u64>,
    pub discard_bytes: Option<Bytes>,
    pub other_requests: Option<u64>,
    pub errors: Option<u64>,
    pub start: Option<Time>,
    pub end: Option<Time>,
    pub epochs: u64,
    pub observed_seconds: Span,
    pub mean_iops: f64,
    pub peak_iops: f64,
    pub peak_time: Option<Time>,
    pub read_sizes: SizeMix,
    pub write_sizes: SizeMix,
    pub device_time: ByDirection,
    pub queue_time: ByDirection,
    pub active_extents: u64,
    /// The share of requests in the hottest 1% of capacity.
    pub skew: f64,
    pub skew_curve: Vec<SkewPoint>,
    pub hottest: Vec<HotExtent>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct SizeMix {
    pub up_to_4k: u64,
    pub up_to_16k: u64,
    pub up_to_128k: u64,
    pub larger: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct ByDirection {
    pub read: Option<Percentiles>,
    pub write: Option<Percentiles>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct SkewPoint {
    pub capacity_share: f64,
    pub request_share: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct HotExtent {
    pub offset: Bytes,
    pub reads: u64,
    pub writes: u64,
    pub bytes: Bytes,
    pub share: f64,
}

/// The share of all requests in the hottest `extents`, which may end within one. `loads` is in falling order.
pub fn hottest_share(loads: &[u64], extents: f64) -> f64 {
    let whole: u64 = loads.iter().take(extents as usize).sum();
    let part = loads.get(extents as usize).map_or(0.0, |&next| next as f64 * extents.fract());
    (whole as f64 + part) / loads.iter().sum::<u64>().max(1) as f64
}

#[derive(Default)]
pub struct Totals {
    flows: [Flow; 2],
    events: Events,
    latencies: Latencies,
    /// Reads, writes and bytes.
    extents: FxHashMap<Extent, [u64; 3]>,
    span: Option<(Time, Time)>,
    epochs: u64,
    observed: Span,
    peak: Option<(f64, Time)>,
}

impl Totals {
    pub fn push(&mut self, epoch: &Epoch) {
        let [read, write] = epoch.totals();
        self.flows[0].add(&read);
        self.flows[1].add(&write);
        self.events.add(&epoch.events);
        self.latencies.add(&epoch.latencies);
        for cell in &epoch.cells {
            let counts = [cell.flows[0].requests(), cell.flows[1].requests(), cell.bytes()];
            add_counts(self.extents.entry(cell.extent).or_default(), counts);
        }
        self.span = Some((self.span.map_or(epoch.start, |(start, _)| start), epoch.end()));
        self.epochs += 1;
        self.observed += epoch.observed;
        // A sliver of an epoch says little about a rate.
        let iops = (read.requests() + write.requests()) as f64
            / epoch.observed.max(epoch.grid.epoch.min(Span::SECOND)).seconds();
        self.offer_peak(iops, epoch.start);
    }

    /// Adds the totals of later epochs.
    pub fn followed_by(mut self, later: Self) -> Self {
        self.flows.iter_mut().zip(&later.flows).for_each(|(sum, flow)| sum.add(flow));
        self.events.add(&later.events);
        self.latencies.add(&later.latencies);
        for (extent, counts) in later.extents {
            add_counts(self.extents.entry(extent).or_default(), counts);
        }
        let (first, last) = (self.span.or(later.span), later.span.or(self.span));
        self.span = first.zip(last).map(|((start, _), (_, end))| (start, end));
        self.epochs += later.epochs;
        self.observed += later.observed;
        later.peak.into_iter().for_each(|(iops, time)| self.offer_peak(iops, time));
        self
    }

    fn offer_peak(&mut self, iops: f64, time: Time) {
        if iops > self.peak.map_or(0.0, |(peak, _)| peak) {
            self.peak = Some((iops, time));
        }
    }

    /// Requests by extent, hottest first.
    pub fn loads(&self) -> Vec<(Extent, u64)> {
        let mut loads: Vec<_> =
            self.extents.iter().map(|(&extent, [reads, writes, _])| (extent, reads + writes)).collect();
        loads.sort_unstable_by_key(|&(extent, requests)| (std::cmp::Reverse(requests), extent));
        loads
    }

    pub fn observed(&self) -> Span {
        self.observed
    }

    pub fn summary(&self, device: &Device, grid: Grid, hottest: usize) -> Summary {
        let ([read, write], loads) = (self.flows, self.loads());
        let requests = read.requests() + write.requests();
        let counts: Vec<u64> = loads.iter().map(|&(_, requests)| requests).collect();
        let share_in = |capacity_share: f64| {
            hottest_share(&counts, capacity_share * grid.extents_in(device.capacity) as f64)
        };
        let seen = |count: u64| device.origin.sees_events().then_some(count);
        let mix = |Flow { sizes: [up_to_4k, up_to_16k, up_to_128k, larger], .. }| SizeMix {
            up_to_4k,
            up_to_16k,
            up_to_128k,
            larger,
        };
        let percentiles = |stage| {
            let [read, write] =
                Direction::BOTH.map(|direction| self.latencies.get(stage, direction).percentiles());
            ByDirection { read, write }
        };
        let hot = |&(extent, load): &(Extent, u64)| {
            let [reads, writes, bytes] = self.extents[&extent];
            HotExtent {
                offset: grid.offset_of(extent),
                reads,
                writes,
                bytes: Bytes(bytes),
                share: share(load, requests),
            }
        };
        Summary {
            reads: read.requests(),
            writes: write.requests(),
            read_bytes: Bytes(read.bytes),
            write_bytes: Bytes(write.bytes),
            lost: self.events.lost,
            untimed: requests.saturating_sub(read.timed + write.timed),
            flushes: seen(self.events.flushes),
            empty_writes: seen(self.events.empty_writes),
            discards: seen(self.events.discards),
            discard_bytes: seen(self.events.discard_bytes).map(Bytes),
            other_requests: seen(self.events.other_requests),
            errors: seen(self.events.errors),
            start: self.span.map(|(start, _)| start),
            end: self.span.map(|(_, end)| end),
            epochs: self.epochs,
            observed_seconds: self.observed,
            mean_iops: self.observed.rate(requests),
            peak_iops: self.peak.map_or(0.0, |(iops, _)| iops),
            peak_time: self.peak.map(|(_, time)| time),
            read_sizes: mix(read),
            write_sizes: mix(write),
            device_time: percentiles(Stage::Device),
            queue_time: percentiles(Stage::Queue),
            active_extents: loads.len() as u64,
            skew: share_in(0.01),
            skew_curve: SKEW_POINTS
                .map(|capacity_share| SkewPoint { capacity_share, request_share: share_in(capacity_share) })
                .into(),
            hottest: loads.iter().take(hottest).map(hot).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{GRID, device, epoch};

    #[test]
    fn totals_of_two_stretches_equal_those_of_the_whole() {
        let epochs = crate::testing::rich_epochs(3, 20);
        let totals = |epochs: &[Epoch]| {
            let mut totals = Totals::default();
            epochs.iter().for_each(|epoch| totals.push(epoch));
            totals
        };
        let json = |totals: Totals| serde_json::json!(totals.summary(&device(1000), GRID, 1000));
        for cut in 0..=epochs.len() {
            let joined = totals(&epochs[..cut]).followed_by(totals(&epochs[cut..]));
            assert_eq!(json(joined), json(totals(&epochs)));
        }
    }

    #[test]
    fn missing_epochs_count_in_no_mean() {
        let mut totals = Totals::default();
        totals.push(&epoch(0, &[(3, 60, 0), (9, 0, 30)]));
        totals.push(&epoch(500, &[(3, 150, 0)]));
        let summary = totals.summary(&device(150), GRID, 1);
        assert_eq!((summary.mean_iops, summary.peak_iops), (2.0, 2.5));
        assert_eq!((summary.hottest[0].offset, summary.skew), (Bytes::GIB.times(3), 225.0 / 240.0));
    }
}
