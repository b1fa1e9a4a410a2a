//! All that a comparison needs of one span of time.

use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Coverage, Direction, Epoch, FileLoad, FileTally, Flow, Latencies, Measure,
    Partial, Percentiles, Stage, TenantLoad,
};
use blkheat_model::series::Series;
use blkheat_model::units::{Bytes, Extent, Span, Time};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{Change, LEAST_DEVIATIONS, LEAST_SIZE, Pair, Subject, Unit};
use crate::Analysis;

/// Beyond so many files, the smallest are rolled up into their folders.
const MOST_FILES: usize = 16_384;

/// The requests and the bytes of a device, or of a part of it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Work {
    pub requests: f64,
    pub bytes: f64,
}

impl Work {
    pub fn of(requests: u64, bytes: u64) -> Self {
        Self { requests: requests as f64, bytes: bytes as f64 }
    }

    pub fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes += other.bytes;
    }
}

/// One side of a comparison, in figures.
#[derive(Clone, Debug, Serialize)]
pub struct Side {
    pub start: Time,
    pub end: Time,
    pub observed_seconds: Span,
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    pub lost: u64,
    pub device_time: ByDirection<Option<Percentiles>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
}

/// Adds up epochs, or the screen's columns, which hold the same sums in another form.
#[derive(Clone)]
pub struct SpanTotals {
    pub(super) extent: Bytes,
    times: Range<Time>,
    coverage: Coverage,
    lost: u64,
    pub(super) flows: ByDirection<Flow>,
    pub(super) latencies: Latencies,
    pub(super) tenants: FxHashMap<Arc<str>, Work>,
    pub(super) files: FileTally,
    pub(super) extents: FxHashMap<Extent, Work>,
}

impl SpanTotals {
    pub fn new(extent: Bytes) -> Self {
        Self {
            extent,
            times: Time::MAX..Time::MIN,
            coverage: Coverage::default(),
            lost: 0,
            flows: ByDirection::default(),
            latencies: Latencies::default(),
            tenants: FxHashMap::default(),
            files: FileTally::new(MOST_FILES),
            extents: FxHashMap::default(),
        }
    }

    pub fn add_time(&mut self, times: Range<Time>, coverage: &Coverage, lost: u64) {
        self.times = self.times.start.min(times.start)..self.times.end.max(times.end);
        self.coverage.add(coverage);
        self.lost = self.lost.saturating_add(lost);
    }

    pub fn add_load(&mut self, flows: &ByDirection<Flow>, latencies: &Latencies) {
        self.flows.add_with(flows, Flow::add);
        self.latencies.add(latencies);
    }

    pub fn add_parts(&mut self, tenants: &[TenantLoad], files: &[FileLoad]) {
        for tenant in tenants {
            let both = tenant.both();
            self.tenants
                .entry(tenant.name.clone())
                .or_default()
                .add(Work::of(both.requests, both.bytes));
        }
        for load in files {
            self.files.add(load.without_extents());
        }
    }

    pub fn add_extent(&mut self, extent: Extent, requests: u64, bytes: u64) {
        self.extents.entry(extent).or_default().add(Work::of(requests, bytes));
    }

    pub fn is_recorded(&self) -> bool {
        self.coverage.observed() > Span::ZERO
    }

    /// The time that the rates of a subject divide by.
    fn time_of(&self, subject: Subject) -> Span {
        match subject {
            Subject::Tenant => self.coverage.covered(Measure::Tenants),
            Subject::File => self.coverage.covered(Measure::Files),
            Subject::Load | Subject::Latency | Subject::Range => self.coverage.observed(),
        }
    }

    pub(super) fn work(&self) -> Work {
        let mut both = self.flows.read;
        both.add(&self.flows.write);
        Work::of(both.requests, both.bytes)
    }

    pub(super) fn side(&self) -> Side {
        Side {
            start: self.times.start,
            end: self.times.end,
            observed_seconds: self.coverage.observed(),
            partial: self.coverage.partial(&[Measure::Latency, Measure::Tenants, Measure::Files]),
            reads: self.flows.read.requests,
            writes: self.flows.write.requests,
            read_bytes: Bytes(self.flows.read.bytes),
            write_bytes: Bytes(self.flows.write.bytes),
            lost: self.lost,
            device_time: ByDirection::from_fn(|direction: Direction| {
                self.latencies.get(Stage::Device, direction).percentiles()
            }),
        }
    }
}

impl Analysis for SpanTotals {
    type Outcome = Self;

    fn push(&mut self, epoch: &Epoch) {
        self.add_time(epoch.start..epoch.end(), &Coverage::of(epoch), epoch.events.lost);
        self.add_load(&epoch.totals(), &epoch.latencies);
        self.add_parts(&epoch.tenants, &epoch.files.0);
        for cell in &epoch.cells {
            self.add_extent(cell.extent, cell.requests(), cell.bytes());
        }
    }

    fn push_series(&mut self, series: &Series) {
        for piece in series.pieces(series.span.clone()) {
            if piece.sum.is_some() {
                self.add_time(piece.series.span.clone(), &Coverage::default(), 0);
            }
            piece.summands().for_each(|epoch| self.push(&epoch));
        }
    }

    fn outcome(&mut self) -> Self {
        self.clone()
    }
}

/// The two spans that are compared.
pub(super) type Sides<'a> = Pair<&'a SpanTotals>;

impl Sides<'_> {
    /// Counts as rates a second.
    pub fn rates(self, subject: Subject, counts: Pair<f64>) -> Pair<f64> {
        Pair {
            before: counts.before * self.before.time_of(subject).rate(1),
            after: counts.after * self.after.time_of(subject).rate(1),
        }
    }

    /// Whether two counts of requests differ by more than chance would make them.
    fn is_beyond_chance(self, subject: Subject, counts: Pair<f64>) -> bool {
        let seconds = self.map(|side| side.time_of(subject).seconds());
        let expected_part = seconds.before / (seconds.before + seconds.after);
        let all = counts.before + counts.after;
        let deviation = (all * expected_part * (1.0 - expected_part)).sqrt();
        (counts.before - all * expected_part).abs() >= LEAST_DEVIATIONS * deviation
    }

    /// The larger of a part's changes in requests and in bytes, if that is worth telling.
    pub fn change_of(
        self,
        subject: Subject,
        name: &str,
        what: &str,
        work: Pair<Work>,
    ) -> Option<Change> {
        let by = |unit, measure: fn(&Work) -> f64| {
            let whole = self.rates(Subject::Load, self.map(|side| measure(&side.work()))).larger();
            let rates = self.rates(subject, work.map(measure));
            let is_telling = rates.has_changed() && rates.share_of(whole) >= LEAST_SIZE;
            is_telling.then(|| Change::new(subject, name, what, unit, rates, whole))
        };
        let counts = work.map(|work| work.requests);
        let by_requests = by(Unit::RequestsPerSecond, |work| work.requests)
            .filter(|_| self.is_beyond_chance(subject, counts));
        // Requests that have grown show in the bytes alone, but a handful of large ones is chance.
        let is_many = counts.before + counts.after >= LEAST_DEVIATIONS.powi(2);
        let by_bytes = by(Unit::BytesPerSecond, |work| work.bytes).filter(|_| is_many);
        [by_bytes, by_requests]
            .into_iter()
            .flatten()
            .max_by(|left, right| left.size.total_cmp(&right.size))
    }
}
