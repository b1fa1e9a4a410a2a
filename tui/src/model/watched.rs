//! One device on the screen: its history at several scales of time, and what the analyses say of it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use blkheat_analysis::files::{BusyFile, Place, busiest_files};
use blkheat_analysis::similarity::Similar;
use blkheat_analysis::spikes::Overview;
use blkheat_analysis::tiering::Advice;
use blkheat_collector::host::locate::Locator;
use blkheat_model::epoch::{Device, Epoch, Grid, Health};
use blkheat_model::redundancy::Layer;
use blkheat_model::series::Series;
use blkheat_model::told::Told;
use blkheat_model::units::{Bytes, Extent, Span, Time};
use blkheat_report::findings::Diagnosed;

use super::column::Column;

const LIVE_SCALES: [Span; 5] = [
    Span::SECOND,
    Span::SECOND.times(10),
    Span::MINUTE,
    Span::MINUTE.times(10),
    Span::HOUR,
];
const INCIDENT_SCALES: [Span; 3] = [Span::SECOND, Span::SECOND.times(5), Span::SECOND.times(10)];
const RECORDED_SCALES_SECONDS: [i64; 13] =
    [1, 5, 10, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400];
/// Columns that a live device keeps at each scale.
const KEPT_COLUMNS: usize = 600;
/// The analyses work on single seconds until there are so many epochs.
const EARLY_EPOCHS: i64 = 10;

/// The latest outcomes of the analyses for one device.
#[derive(Default)]
pub struct Insight {
    pub why: Option<Diagnosed>,
    pub spikes: Option<Overview>,
    pub advice: Option<Result<Advice, String>>,
    pub similar: Option<Result<Similar, String>>,
    /// Live, the extents that are nearest to the one that is pointed at, and their distances.
    pub companions: Option<(Extent, Vec<(Bytes, f64)>)>,
    /// How far a pass over recorded epochs has come.
    pub progress: Option<f64>,
    /// For want of epochs, the results come from steps of this length.
    pub early_step: Option<Span>,
}

/// A device's history at one width of a column.
pub struct Scale {
    pub width: Span,
    /// By their start.
    pub columns: BTreeMap<Time, Column>,
    /// One epoch of each recorded column that is yet to be read whole.
    pub samples: BTreeMap<Time, Column>,
}

impl Scale {
    fn new(width: Span) -> Self {
        Self {
            width,
            columns: BTreeMap::new(),
            samples: BTreeMap::new(),
        }
    }

    fn push(&mut self, tick: &Epoch) {
        let start = tick.start.floor(self.width);
        self.columns.entry(start).or_default().add(tick);
        if self.columns.len() <= KEPT_COLUMNS {
            return;
        }
        // After the clock has stepped back, the columns of the future go first.
        if self.columns.last_key_value().is_some_and(|(last, _)| *last > start) {
            self.columns.pop_last();
        } else {
            self.columns.pop_first();
        }
    }
}

/// One device, with its history at several scales of time.
pub struct Watched {
    pub device: Arc<Device>,
    pub grid: Grid,
    pub span: Range<Time>,
    /// Live, when the screen itself began to look. A recorder may have told it of the time before.
    began: Time,
    /// From the finest to the coarsest.
    pub scales: Vec<Scale>,
    /// Where columns come from when they are not pushed live.
    pub series: Option<Series>,
    pub gone: bool,
    /// Where a filesystem on it or above it is mounted. That is known once it has been seen at work.
    pub mount: Option<Arc<str>>,
    /// Whether most of its latest requests have a time. Many traces have none.
    pub is_timed: bool,
    pub insight: Insight,
    pub locator: Option<Arc<Locator>>,
    pub guard_actions: Vec<String>,
}

impl Watched {
    fn new(
        device: Arc<Device>,
        grid: Grid,
        span: Range<Time>,
        scales: impl IntoIterator<Item = Span>,
    ) -> Self {
        let scales = scales.into_iter().map(Scale::new).collect();
        Self {
            is_timed: !device.origin.is_trace(),
            device,
            grid,
            began: span.start,
            span,
            scales,
            series: None,
            gone: false,
            mount: None,
            insight: Insight::default(),
            locator: None,
            guard_actions: Vec::new(),
        }
    }

    /// Whether the column at `start` is yet to be read, which is not the same as not recorded.
    pub fn awaits(&self, scale: Span, start: Time) -> bool {
        let is_within = start < self.span.end && start + scale > self.span.start;
        self.series.is_some() && is_within && !self.scale(scale).columns.contains_key(&start)
    }

    pub fn recorded(series: Series) -> Self {
        let epoch = series.grid.epoch;
        let coarser = RECORDED_SCALES_SECONDS
            .map(|seconds| Span::SECOND.times(seconds))
            .into_iter()
            .filter(|scale| *scale > epoch && scale.0 % epoch.0 == 0);
        let mut scales: Vec<_> = [epoch].into_iter().chain(coarser).collect();
        while (series.span.end - series.span.start).0 / scales[scales.len() - 1].0 > 60 {
            scales.push(scales[scales.len() - 1].times(7));
        }
        let mut watched =
            Self::new(series.device.clone(), series.grid, series.span.clone(), scales);
        watched.offer_seconds_of(&series);
        Self { series: Some(series), ..watched }
    }

    /// Lets the view zoom in beyond the epochs, if seconds were kept around incidents.
    pub fn offer_seconds_of(&mut self, series: &Series) {
        if series.recollection().seconds.is_empty() {
            return;
        }
        for width in INCIDENT_SCALES.into_iter().rev() {
            if self.scales.first().is_some_and(|finest| width < finest.width) {
                self.scales.insert(0, Scale::new(width));
            }
        }
    }

    /// Whether a recording has the single seconds of an incident at some time.
    pub fn has_seconds_at(&self, time: Time) -> bool {
        let mut kept = self.series.iter().flat_map(|series| &series.recollection().seconds);
        kept.any(|seconds| seconds.span().contains(&time))
    }

    fn note_mount(&mut self, health: &Health) {
        if let Some(setup) = &health.setup {
            self.mount = setup.mounted.as_ref().and_then(|mounted| mounted.point.clone());
        }
    }

    /// Takes from a recorded column what holds for the whole device.
    pub fn learn_from(&mut self, column: &Column) {
        self.note_mount(&column.health);
        let requests = column.totals.map(|flow| flow.requests).sum();
        if requests > 0 {
            self.is_timed = column.totals.map(|flow| flow.timed).sum() > requests / 2;
        }
    }

    pub fn early_until(&self) -> Time {
        self.began.floor(self.grid.epoch) + self.grid.epoch.times(EARLY_EPOCHS)
    }

    /// Whether the device is live, and has too few epochs yet for the analyses.
    pub fn is_early(&self) -> bool {
        self.series.is_none()
            && self.grid.epoch > Span::SECOND
            && self.span.end <= self.early_until()
    }

    pub fn findings(&self) -> &[Told] {
        self.insight.why.as_ref().map_or(&[], |report| &report.findings)
    }

    /// As its latest seconds show it.
    pub fn layer(&self) -> Layer {
        let mut layer = Layer {
            label: self.device.name.as_str().into(),
            ..Layer::default()
        };
        for column in self.scale(Span::SECOND).columns.values() {
            layer.bytes = layer.bytes.saturating_add(column.totals.map(|flow| flow.bytes).sum());
            if let Some(stack) = &column.health.stack {
                layer.stack = stack.clone();
            }
        }
        layer
    }

    pub fn extents(&self) -> u64 {
        self.grid.extents_in(self.device.capacity)
    }

    /// The scale nearest to `wanted` that is not finer.
    pub fn scale(&self, wanted: Span) -> &Scale {
        self.scales
            .iter()
            .find(|scale| scale.width >= wanted)
            .unwrap_or(&self.scales[self.scales.len() - 1])
    }

    /// The width of the columns that follow some stretch of time closely, without being many.
    pub fn scale_for(&self, times: &Range<Time>) -> Span {
        let widest = Span((times.end - times.start).0 / 4).max(self.grid.epoch);
        self.scales
            .iter()
            .rev()
            .map(|scale| scale.width)
            .find(|width| *width <= widest)
            .unwrap_or(widest)
    }

    /// The busiest files of a place, as far as columns for its time are at hand.
    pub fn busiest_files(&self, place: &Place, count: usize) -> Vec<BusyFile> {
        let times = place.times.start.max(self.span.start)..place.times.end.min(self.span.end);
        if times.is_empty() {
            return Vec::new();
        }
        let wanted = self.scale_for(&times).min(times.end - times.start);
        let mut scales: Vec<_> = self.scales.iter().collect();
        scales.sort_by_key(|scale| (scale.width > wanted, scale.width.0.abs_diff(wanted.0)));
        let mut found = scales.into_iter().map(|scale| {
            let columns = scale.columns.range(times.start.floor(scale.width)..times.end);
            busiest_files(columns.map(|(_, column)| &column.files), place, self.grid, count)
        });
        found.find(|files| !files.is_empty()).unwrap_or_default()
    }

    pub(super) fn live(first_tick: &Epoch, epoch: Span) -> Self {
        let grid = Grid { epoch, ..first_tick.grid };
        Self::new(first_tick.device.clone(), grid, first_tick.start..first_tick.end(), LIVE_SCALES)
    }

    pub(super) fn push_earlier(&mut self, second: &Epoch) {
        self.note_mount(&second.health);
        self.span.start = self.span.start.min(second.start);
        for scale in &mut self.scales {
            let column = scale.columns.entry(second.start.floor(scale.width)).or_default();
            column.add_second(second, self.grid.extent);
        }
    }

    pub(super) fn is_of(&self, tick: &Epoch) -> bool {
        self.device.is(&tick.device) && self.grid.extent == tick.grid.extent
    }

    pub(super) fn push(&mut self, tick: &Epoch) {
        self.device = tick.device.clone();
        self.gone = false;
        self.began = self.began.min(tick.start);
        self.span = self.span.start.min(tick.start)..tick.end();
        self.note_mount(&tick.health);
        for scale in self.scales.iter_mut().filter(|scale| scale.width >= tick.grid.epoch) {
            scale.push(tick);
        }
    }
}
