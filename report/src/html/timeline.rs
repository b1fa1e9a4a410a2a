//! A recording cut down to what a page can show: at most a thousand columns of 480 rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_analysis::files::{Order, Place, label_of, name_places};
use blkheat_analysis::folding::Folding;
use blkheat_model::epoch::{ByDirection, Cell, Epoch, FileKind, Flow, Latencies};
use blkheat_model::series::{Detail, FileDetail, Series};
use blkheat_model::sorted::merge_sorted;
use blkheat_model::text::share;
use blkheat_model::units::{Extent, Span, Time};

const MOST_COLUMNS: i64 = 1000;
const MOST_ROWS: u64 = 480;
const FOLD_ROWS: u64 = 16;
/// Each strip of so many rows has a label.
const LABEL_ROWS: u64 = FOLD_ROWS;

#[derive(Default)]
pub struct TimeSlice {
    pub observed: Span,
    pub totals: ByDirection<Flow>,
    pub latencies: Latencies,
    /// Empty where nothing was recorded.
    pub rows: Vec<Hottest>,
}

/// The hottest extent of one row in one column.
#[derive(Clone, Default)]
pub struct Hottest {
    pub extent: u64,
    /// Its requests, or their nanoseconds at the device. It is zero where the row was idle.
    pub heat: u64,
    /// The file that made most of its requests, if one did.
    pub file: Option<Arc<str>>,
}

/// For each extent, the file with most requests there, and those requests. A series of files is its folder.
fn busiest_files(epoch: &Epoch) -> BTreeMap<Extent, (u64, Arc<str>)> {
    let mut by_file = BTreeMap::<(Extent, Arc<str>), u64>::new();
    for load in epoch.files.0.iter().filter(|load| load.name.kind != FileKind::Unknown) {
        let label: Arc<str> = load.name.lasting().label().into();
        for part in &load.extents {
            *by_file.entry((part.extent, label.clone())).or_default() += part.requests.sum();
        }
    }
    let mut busiest = BTreeMap::<_, (u64, Arc<str>)>::new();
    for ((extent, label), requests) in by_file {
        let known = busiest.entry(extent).or_default();
        if requests > known.0 {
            *known = (requests, label);
        }
    }
    busiest
}

pub struct Timeline {
    pub start: Time,
    pub step: Span,
    /// Whether heat is time or requests.
    pub order: Order,
    pub mount: Option<Arc<str>>,
    pub folding: Folding,
    pub columns: Vec<TimeSlice>,
    /// What each of some equal strips of the rows holds, from the top.
    pub labels: Vec<Option<String>>,
}

/// An extent weighs its shares of the requests and of the bytes.
fn weights(series: &Series) -> Vec<(u64, f64)> {
    let mut sums = Vec::new();
    for epoch in series.with_detail(Detail::COUNTS).epochs() {
        merge_sorted(
            &mut sums,
            epoch.cells,
            |left, right| left.extent.cmp(&right.extent),
            Cell::add,
        );
    }
    let requests = sums.iter().map(Cell::requests).fold(0, u64::saturating_add);
    let bytes = sums.iter().map(Cell::bytes).fold(0, u64::saturating_add);
    sums.iter()
        .map(|cell| (cell.extent.0, share(cell.requests(), requests) + share(cell.bytes(), bytes)))
        .collect()
}

impl Timeline {
    pub fn of(series: &Series, order: Order) -> Self {
        let epochs = (series.span.end - series.span.start).0 / series.grid.epoch.0;
        let extents = series.grid.extents_in(series.device.capacity);
        let step = series.grid.epoch.times((epochs - 1) / MOST_COLUMNS + 1);

        let mut timeline = Self {
            start: series.span.start,
            step,
            order,
            mount: None,
            folding: Folding::of(&weights(series), 0..extents, MOST_ROWS, FOLD_ROWS),
            columns: Vec::new(),
            labels: Vec::new(),
        };
        timeline.labels = timeline.labels_from(series);
        timeline.columns.resize_with(
            (series.span.start.0..series.span.end.0).step_by(step.0 as usize).count().max(1),
            TimeSlice::default,
        );
        let mut open: Option<(usize, Epoch)> = None;
        for epoch in series
            .with_detail(Detail { files: FileDetail::Whole, ..Detail::WITHOUT_FILES })
            .epochs()
        {
            let position = ((epoch.start - timeline.start).0 / step.0) as usize;
            if let Some((known, sum)) = open.take_if(|(known, _)| *known != position) {
                timeline.close(known, &sum);
            }
            match &mut open {
                Some((_, sum)) => sum.absorb(epoch),
                None => open = Some((position, epoch)),
            }
        }
        if let Some((known, sum)) = open {
            timeline.close(known, &sum);
        }
        timeline
    }

    fn labels_from(&self, series: &Series) -> Vec<Option<String>> {
        let place = |strip: u64| {
            let first = self.folding.extents_of(strip * LABEL_ROWS).start;
            let end = self.folding.extents_of((strip + 1) * LABEL_ROWS - 1).end;
            Place::at(series.grid.extent.times(first), series.grid.extent.times(end - first))
        };
        let mut files = vec![Vec::new(); (MOST_ROWS / LABEL_ROWS) as usize];
        name_places(series, (0..MOST_ROWS / LABEL_ROWS).map(place).zip(&mut files));
        files.iter().map(|files| label_of(files)).collect()
    }

    fn close(&mut self, position: usize, sum: &Epoch) {
        if let Some(mounted) = &sum.health.setup().mounted {
            self.mount = mounted.point.clone();
        }
        let files = busiest_files(sum);
        let mut rows = vec![Hottest::default(); MOST_ROWS as usize];
        for cell in &sum.cells {
            let heat = match self.order {
                Order::Time => cell.flows.map(|flow| flow.latency_ns).sum().max(1),
                _ => cell.requests(),
            };
            let showing = self.folding.rows_of(cell.extent.0..cell.extent.0 + 1);
            for row in rows.iter_mut().take(showing.end as usize).skip(showing.start as usize) {
                if heat > row.heat {
                    let file = files
                        .get(&cell.extent)
                        .filter(|(requests, _)| *requests > cell.requests() / 2);
                    *row = Hottest {
                        extent: cell.extent.0,
                        heat,
                        file: file.map(|(_, label)| label.clone()),
                    };
                }
            }
        }
        self.columns[position] = TimeSlice {
            observed: sum.observed,
            totals: sum.totals(),
            latencies: sum.latencies.clone(),
            rows,
        };
    }

    /// A value for each column, at its time. It is NaN where there is none.
    pub fn points(&self, value: impl Fn(&TimeSlice) -> Option<f64>) -> Vec<(f64, f64)> {
        let point = |(position, column): (i64, &TimeSlice)| {
            (
                (self.start + self.step.times(position)).0 as f64,
                value(column).filter(|_| !column.rows.is_empty()).unwrap_or(f64::NAN),
            )
        };
        (0..).zip(&self.columns).map(point).collect()
    }
}
