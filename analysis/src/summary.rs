//! Totals, latency, skew and the hottest extents.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Cell, Coverage, Device, Epoch, Events, Flow, Grid, Health, Latencies, Measure,
    Notable, Operation, Partial, Percentiles, SizeMix, Stage,
};
use blkheat_model::series::{Detail, Piece, Series};
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent, Span, Time};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::Analysis;
use crate::files::{BusyFile, Place, name_places};
use crate::listed_request::ListedRequest;

/// Shares of capacity at which the skew curve is given.
const SKEW_POINTS: [f64; 10] = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0];

#[derive(Clone, Debug, Serialize)]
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
    pub read_sizes: Option<SizeMix>,
    pub write_sizes: Option<SizeMix>,
    pub device_time: ByDirection<Option<Percentiles>>,
    pub queue_time: ByDirection<Option<Percentiles>>,
    pub flush_time: Option<Percentiles>,
    pub discard_time: Option<Percentiles>,
    /// As iostat's `%util` and `aqu-sz`.
    pub busy_share: Option<f64>,
    pub mean_in_flight: Option<f64>,
    /// The age of the oldest request that was ever seen in flight at the end of a second.
    pub oldest_in_flight_ns: Option<u64>,
    pub sequential_share: Option<f64>,
    pub errors_by_status: BTreeMap<Arc<str>, u64>,
    pub slowest: Vec<ListedRequest>,
    /// The first few.
    pub failed: Vec<ListedRequest>,
    pub active_extents: u64,
    /// The share of requests in the hottest 1% of capacity.
    pub skew: f64,
    pub skew_curve: Vec<SkewPoint>,
    pub hottest: Vec<HotExtent>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
}

impl Summary {
    pub fn with_files(mut self, series: &Series) -> Self {
        name_places(
            series,
            self.hottest
                .iter_mut()
                .map(|hot| (Place::at(hot.offset, series.grid.extent), &mut hot.busiest_files)),
        );
        self
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct SkewPoint {
    pub capacity_share: f64,
    pub request_share: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct HotExtent {
    pub offset: Bytes,
    pub reads: u64,
    pub writes: u64,
    pub bytes: Bytes,
    pub share: f64,
    /// Filled in by a pass of its own, where files are recorded.
    pub busiest_files: Vec<BusyFile>,
}

/// The share of all requests in the hottest `extents`, which may end within one. `loads` is in falling order.
pub fn hottest_share(loads: &[u64], extents: f64) -> f64 {
    let whole: u64 = loads.iter().take(extents as usize).sum();
    let part = loads.get(extents as usize).map_or(0.0, |&next| next as f64 * extents.fract());
    (whole as f64 + part) / loads.iter().sum::<u64>().max(1) as f64
}

/// What one extent has seen.
#[derive(Clone, Copy, Default)]
struct ExtentTotals {
    requests: ByDirection<u64>,
    bytes: Bytes,
}

impl ExtentTotals {
    fn add(&mut self, other: Self) {
        self.requests
            .add_with(&other.requests, |sum, more| *sum = sum.saturating_add(*more));
        self.bytes += other.bytes;
    }
}

/// The busiest epoch.
#[derive(Clone, Copy)]
struct Peak {
    iops: f64,
    time: Time,
}

/// Adds up a device's epochs.
#[derive(Clone)]
pub struct Totals {
    device: Arc<Device>,
    grid: Grid,
    /// How many of the hottest extents the summary lists.
    listed: usize,
    flows: ByDirection<Flow>,
    events: Events,
    latencies: Latencies,
    health: Health,
    coverage: Coverage,
    extents: FxHashMap<Extent, ExtentTotals>,
    span: Option<Range<Time>>,
    epochs: u64,
    observed: Span,
    peak: Option<Peak>,
}

impl Totals {
    pub fn new(device: &Arc<Device>, grid: Grid, listed: usize) -> Self {
        Self {
            device: device.clone(),
            grid,
            listed,
            flows: ByDirection::default(),
            events: Events::default(),
            latencies: Latencies::default(),
            health: Health::default(),
            coverage: Coverage::default(),
            extents: FxHashMap::default(),
            span: None,
            epochs: 0,
            observed: Span::ZERO,
            peak: None,
        }
    }

    /// The totals of a recording, for planning by its loads.
    pub fn of(series: &Series) -> Self {
        let mut totals = Self::new(&series.device, series.grid, 0);
        totals.push_series(series);
        totals
    }

    /// Adds the totals of later epochs.
    fn append(&mut self, later: Self) {
        self.flows.add_with(&later.flows, Flow::add);
        self.events.add(&later.events);
        self.latencies.add(&later.latencies);
        self.health.add(&later.health);
        self.coverage.add(&later.coverage);
        for (extent, totals) in later.extents {
            self.extents.entry(extent).or_default().add(totals);
        }
        if let Some(span) = later.span {
            self.extend_span(span);
        }
        self.epochs += later.epochs;
        self.observed += later.observed;
        if let Some(peak) = later.peak {
            self.offer_peak(peak);
        }
    }

    fn add_cells(&mut self, cells: &[Cell]) {
        for cell in cells {
            self.flows.add_with(&cell.flows, Flow::add);
            let totals = ExtentTotals {
                requests: cell.flows.map(|flow| flow.requests),
                bytes: Bytes(cell.bytes()),
            };
            self.extents.entry(cell.extent).or_default().add(totals);
        }
    }

    fn add_events(&mut self, epoch: &Epoch) {
        self.events.add(&epoch.events);
        self.latencies.add(&epoch.latencies);
        self.health.add(&epoch.health);
        self.coverage.add(&Coverage::of(epoch));
    }

    fn add_time(&mut self, epoch: &Epoch) {
        self.extend_span(epoch.start..epoch.end());
        self.epochs += 1;
        self.observed += epoch.observed;
        // A sliver of an epoch says little about a rate, so it counts as a second at least.
        let observed = epoch.observed.max(epoch.grid.epoch.min(Span::SECOND));
        self.offer_peak(Peak {
            iops: observed.rate(epoch.requests()),
            time: epoch.start,
        });
    }

    /// Takes the quickest way that the piece offers.
    fn add_piece(&mut self, Piece { series, sum }: Piece) {
        if let Some(sum) = sum {
            self.add_cells(&sum.cells);
            self.add_events(&sum);
            series
                .with_detail(Detail::TOTALS)
                .epochs()
                .for_each(|epoch| self.add_time(&epoch));
        } else if let Some(cells) = series.summed_cells(series.span.clone()) {
            self.add_cells(&cells);
            for epoch in series.with_detail(Detail::WHOLE_DEVICE).epochs() {
                self.add_events(&epoch);
                self.add_time(&epoch);
            }
        } else {
            series
                .with_detail(Detail::WITHOUT_FILES)
                .epochs()
                .for_each(|epoch| self.push(&epoch));
        }
    }

    fn extend_span(&mut self, later: Range<Time>) {
        self.span.get_or_insert(later.clone()).end = later.end;
    }

    fn offer_peak(&mut self, candidate: Peak) {
        if candidate.iops > self.peak.map_or(0.0, |peak| peak.iops) {
            self.peak = Some(candidate);
        }
    }

    /// Requests by extent, hottest first.
    pub fn loads(&self) -> Vec<(Extent, u64)> {
        let mut loads: Vec<_> = self
            .extents
            .iter()
            .map(|(&extent, totals)| (extent, totals.requests.sum()))
            .collect();
        loads.sort_unstable_by_key(|&(extent, requests)| (std::cmp::Reverse(requests), extent));
        loads
    }

    pub fn observed(&self) -> Span {
        self.observed
    }

    fn percentiles(&self, stage: Stage) -> ByDirection<Option<Percentiles>> {
        ByDirection::from_fn(|direction| {
            let found = self.latencies.get(stage, direction).percentiles();
            self.with_slowest(found, direction.into(), stage)
        })
    }

    /// A histogram knows its maximum only to within a bucket, and a listed request may be known to be slower.
    fn with_slowest(
        &self,
        found: Option<Percentiles>,
        operation: Operation,
        stage: Stage,
    ) -> Option<Percentiles> {
        let time_of = |request: &Notable| match stage {
            Stage::Device => request.latency_ns,
            Stage::Queue => request.queue_ns,
        };
        let found = found?;
        let listed =
            self.health.slowest().0.iter().filter(|request| request.operation == operation);
        let max_ns = listed.filter_map(time_of).fold(found.max_ns, u64::max);
        Some(Percentiles { max_ns, ..found })
    }

    fn hot_extent(&self, extent: Extent, all_requests: u64) -> HotExtent {
        let totals = self.extents[&extent];
        HotExtent {
            offset: self.grid.offset_of(extent),
            reads: totals.requests.read,
            writes: totals.requests.write,
            bytes: totals.bytes,
            share: share(totals.requests.sum(), all_requests),
            busiest_files: Vec::new(),
        }
    }
}

impl Analysis for Totals {
    type Outcome = Summary;

    fn push(&mut self, epoch: &Epoch) {
        self.add_cells(&epoch.cells);
        self.add_events(epoch);
        self.add_time(epoch);
    }

    /// Sums can be joined, so each core takes stretches of the recording.
    fn push_series(&mut self, series: &Series) {
        let blank = Self::new(&self.device, self.grid, self.listed);
        let add_stretch = |mut totals: Self, stretch: Range<Time>| {
            series.pieces(stretch).for_each(|piece| totals.add_piece(piece));
            totals
        };
        let stretches = series.stretches(64).into_par_iter();
        let parts: Vec<Self> = stretches.fold(|| blank.clone(), add_stretch).collect();
        for part in parts {
            self.append(part);
        }
    }

    fn outcome(&mut self) -> Summary {
        let ByDirection { read, write } = self.flows;
        let requests = read.requests + write.requests;
        let loads = self.loads();
        let counts: Vec<u64> = loads.iter().map(|&(_, requests)| requests).collect();
        let extents = self.grid.extents_in(self.device.capacity) as f64;
        let share_in = |capacity_share: f64| hottest_share(&counts, capacity_share * extents);
        let seen = |count: u64| self.device.origin.if_known(count);
        let mean_iops = self.observed.rate(requests);
        let health = &self.health;
        let hottest = loads.iter().take(self.listed);
        Summary {
            reads: read.requests,
            writes: write.requests,
            read_bytes: Bytes(read.bytes),
            write_bytes: Bytes(write.bytes),
            lost: self.events.lost,
            untimed: read.untimed() + write.untimed(),
            flushes: seen(self.events.flushes),
            empty_writes: seen(self.events.empty_writes),
            discards: seen(self.events.discards),
            discard_bytes: seen(self.events.discard_bytes).map(Bytes),
            other_requests: seen(self.events.other_requests),
            errors: seen(self.events.errors),
            start: self.span.as_ref().map(|span| span.start),
            end: self.span.as_ref().map(|span| span.end),
            epochs: self.epochs,
            observed_seconds: self.observed,
            mean_iops,
            // Slivers count for less than their rates, but the busiest epoch is never below the mean.
            peak_iops: self.peak.map_or(0.0, |peak| peak.iops.max(mean_iops)),
            peak_time: self.peak.map(|peak| peak.time),
            read_sizes: read.size_mix(),
            write_sizes: write.size_mix(),
            device_time: self.percentiles(Stage::Device),
            queue_time: self.percentiles(Stage::Queue),
            flush_time: self.with_slowest(
                health.flushes().times.percentiles(),
                Operation::Flush,
                Stage::Device,
            ),
            discard_time: self.with_slowest(
                health.discards().times.percentiles(),
                Operation::Discard,
                Stage::Device,
            ),
            busy_share: health.occupancy().busy_share(),
            mean_in_flight: health.occupancy().mean_in_flight(),
            oldest_in_flight_ns: health.waiting.as_ref().map(|waiting| waiting.oldest_ns),
            sequential_share: health.sequentiality().share(),
            errors_by_status: health.failures().statuses.0.iter().cloned().collect(),
            slowest: health.slowest().0.iter().map(ListedRequest::from).collect(),
            failed: health.failures().first.iter().map(ListedRequest::from).collect(),
            active_extents: loads.len() as u64,
            skew: share_in(0.01),
            skew_curve: SKEW_POINTS
                .map(|capacity_share| SkewPoint {
                    capacity_share,
                    request_share: share_in(capacity_share),
                })
                .into(),
            hottest: hottest.map(|&(extent, _)| self.hot_extent(extent, requests)).collect(),
            partial: self.coverage.partial(&[Measure::Latency, Measure::Health]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use blkheat_model::testing::{GRID, device, epoch};

    #[test]
    fn totals_of_two_stretches_equal_those_of_the_whole() {
        let epochs = blkheat_model::testing::rich_epochs(3, 20);
        let totals = |epochs: &[Epoch]| {
            let mut totals = Totals::new(&device(1000), GRID, 1000);
            for epoch in epochs.iter() {
                totals.push(epoch);
            }
            totals
        };
        let json = |mut totals: Totals| serde_json::json!(totals.outcome());
        for cut in 0..=epochs.len() {
            let mut joined = totals(&epochs[..cut]);
            joined.append(totals(&epochs[cut..]));
            assert_eq!(json(joined), json(totals(&epochs)));
        }
    }

    #[test]
    fn the_peak_is_never_below_the_mean_nor_the_maximum_below_the_slowest() {
        let mut sliver = Epoch { observed: Span(91_000), ..epoch(0, &[(3, 91, 0)]) };
        sliver
            .latencies
            .get_mut(Stage::Device, blkheat_model::epoch::Direction::Read)
            .record(4_190_000, 91);
        sliver.health.slowest.get_or_insert_default().offer(Notable {
            operation: Operation::Read,
            latency_ns: Some(4_190_000),
            ..Notable::default()
        });
        let mut totals = Totals::new(&device(150), GRID, 1);
        totals.push(&sliver);
        let summary = totals.outcome();
        assert_eq!([summary.mean_iops, summary.peak_iops].map(f64::round), [1000.0; 2]);
        assert_eq!(summary.device_time.read.unwrap().max_ns, 4_190_000);
    }

    #[test]
    fn missing_epochs_count_in_no_mean() {
        let mut totals = Totals::new(&device(150), GRID, 1);
        totals.push(&epoch(0, &[(3, 60, 0), (9, 0, 30)]));
        totals.push(&epoch(500, &[(3, 150, 0)]));
        let summary = totals.outcome();
        assert_eq!((summary.mean_iops, summary.peak_iops), (2.0, 2.5));
        assert_eq!((summary.hottest[0].offset, summary.skew), (Bytes::GIB.times(3), 225.0 / 240.0));
    }
}
