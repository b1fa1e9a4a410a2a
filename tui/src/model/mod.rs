//! What is known about each device, shared between the threads that learn it and the screen.

mod column;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use blkheat_collector::advice::tiering::Advice;
use blkheat_collector::analysis::similarity::Similar;
use blkheat_collector::analysis::spikes::Overview;
use blkheat_collector::epoch::{Device, Epoch, Grid};
use blkheat_collector::host::locate::Locator;
use blkheat_collector::source::Series;
use blkheat_collector::units::{Span, Time};

pub use self::column::{Column, Metric, Point, pick};

const LIVE_SCALES: [Span; 5] =
    [Span::SECOND, Span::SECOND.times(10), Span::MINUTE, Span::MINUTE.times(10), Span::HOUR];
const RECORDED_SCALES_SECONDS: [i64; 13] =
    [1, 5, 10, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400];
/// Columns that a live device keeps at each scale.
const KEPT_COLUMNS: usize = 600;
/// For all columns of all devices. Past it, columns are thinned, and at last the oldest go.
const HISTORY_BYTES: usize = 32 << 20;
/// Two for each row of a tall screen.
const LEAST_POINTS: usize = 256;

#[derive(Default)]
pub struct Insight {
    pub spikes: Option<Overview>,
    pub advice: Option<Result<Advice, String>>,
    pub similar: Option<Result<Similar, String>>,
    /// How far a pass over recorded epochs has come.
    pub progress: Option<f64>,
}

pub struct Watched {
    pub device: Arc<Device>,
    pub grid: Grid,
    pub span: Range<Time>,
    /// Columns by their start, for each width of a column.
    pub scales: Vec<(Span, BTreeMap<Time, Column>)>,
    /// Where columns come from when they are not pushed live.
    pub series: Option<Series>,
    pub gone: bool,
    /// Since the start, or in the columns that have been loaded.
    pub lost: u64,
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
        let scales = scales.into_iter().map(|scale| (scale, BTreeMap::new())).collect();
        Self {
            device,
            grid,
            span,
            scales,
            series: None,
            gone: false,
            lost: 0,
            insight: Insight::default(),
            locator: None,
            guard_actions: Vec::new(),
        }
    }

    /// Whether the column at `start` is yet to be read, which is not the same as not recorded.
    pub fn awaits(&self, scale: Span, start: Time) -> bool {
        let is_within = start < self.span.end && start + scale > self.span.start;
        self.series.is_some() && is_within && !self.scale(scale).1.contains_key(&start)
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
        Self { series: Some(series.clone()), ..Self::new(series.device, series.grid, series.span, scales) }
    }

    pub fn extents(&self) -> u64 {
        self.grid.extents_in(self.device.capacity)
    }

    /// The scale nearest to `wanted` that is not finer.
    pub fn scale(&self, wanted: Span) -> &(Span, BTreeMap<Time, Column>) {
        self.scales.iter().find(|(scale, _)| *scale >= wanted).unwrap_or(&self.scales[self.scales.len() - 1])
    }

    fn push(&mut self, tick: &Epoch) {
        (self.device, self.gone) = (tick.device.clone(), false);
        self.span = self.span.start.min(tick.start)..tick.end();
        self.lost += tick.events.lost;
        for (scale, columns) in self.scales.iter_mut().filter(|(scale, _)| *scale >= tick.grid.epoch) {
            let start = tick.start.floor(*scale);
            columns.entry(start).or_default().add(tick);
            if columns.len() > KEPT_COLUMNS {
                // After the clock has stepped back, the columns of the future go first.
                if columns.last_key_value().is_some_and(|(last, _)| *last > start) {
                    columns.pop_last()
                } else {
                    columns.pop_first()
                };
            }
        }
    }
}

#[derive(Default)]
pub struct Model {
    pub devices: Vec<Watched>,
    pub notices: Vec<(Instant, String)>,
    /// Where the recorder writes, and why it cannot.
    pub recording: Option<(String, Option<String>)>,
    pub tenant_caveat: Option<String>,
    pub ticks: u64,
    /// The files at some offsets, or how the search for them stands.
    pub files: Option<Vec<String>>,
    /// The device on screen, and whether its similarity is.
    pub focus: (usize, bool),
    /// Bytes added since the columns were last weighed.
    unweighed: usize,
}

impl Model {
    pub fn push(&mut self, ticks: &[Epoch], epoch: Span) {
        self.devices.iter_mut().for_each(|watched| watched.gone = true);
        for tick in ticks {
            let known = self.devices.iter().position(|watched| {
                watched.device.is(&tick.device) && watched.grid.extent == tick.grid.extent
            });
            let position = known.unwrap_or_else(|| {
                self.devices.push(Watched::new(
                    tick.device.clone(),
                    Grid { epoch, ..tick.grid },
                    tick.start..tick.end(),
                    LIVE_SCALES,
                ));
                self.devices.len() - 1
            });
            self.devices[position].push(tick);
        }
        self.ticks += 1;
        self.grew(ticks.iter().map(|tick| tick.weight() / 2).sum(), None);
    }

    /// Keeps all columns within their budget. Recorded ones can be loaded again, so those outside
    /// `in_view` simply go.
    pub fn grew(&mut self, bytes: usize, in_view: Option<(Span, Range<Time>)>) {
        self.unweighed += bytes;
        if self.unweighed < HISTORY_BYTES / 16 {
            return;
        }
        self.unweighed = 0;
        let weight = |devices: &[Watched]| {
            devices
                .iter()
                .flat_map(|watched| &watched.scales)
                .flat_map(|(_, columns)| columns.values())
                .map(Column::weight)
                .sum::<usize>()
        };
        if let Some((shown, range)) = in_view.filter(|_| weight(&self.devices) > HISTORY_BYTES) {
            let scales = self.devices.iter_mut().flat_map(|watched| &mut watched.scales);
            return scales.for_each(|(scale, columns)| {
                columns.retain(|start, _| *scale == shown && range.contains(start))
            });
        }
        let mut most = 8192;
        while weight(&self.devices) > HISTORY_BYTES {
            let mut shrunk = false;
            for (_, columns) in self.devices.iter_mut().flat_map(|watched| &mut watched.scales) {
                if most >= LEAST_POINTS {
                    // The newest column is still being added to, and the next newest are the most looked at.
                    columns
                        .values_mut()
                        .rev()
                        .skip(if most > 2 * LEAST_POINTS { 20 } else { 1 })
                        .for_each(|column| column.thin(most));
                } else {
                    (0..columns.len() / 8).for_each(|_| shrunk |= columns.pop_first().is_some());
                }
            }
            if most < LEAST_POINTS && !shrunk {
                break;
            }
            most /= 2;
        }
    }
}
