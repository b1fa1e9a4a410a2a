//! A recording cut down to what a page can show: at most a thousand columns of 512 rows.

use blkheat_model::epoch::{ByDirection, Epoch, Flow, Latencies};
use blkheat_model::series::Series;
use blkheat_model::units::{Span, Time};

const MOST_COLUMNS: i64 = 1000;
const MOST_ROWS: u64 = 512;

#[derive(Default)]
pub struct TimeSlice {
    pub observed: Span,
    pub totals: ByDirection<Flow>,
    pub latencies: Latencies,
    /// Each row's hottest extent, with its requests. Empty where nothing was recorded.
    pub rows: Vec<(u64, u64)>,
}

pub struct Timeline {
    pub start: Time,
    pub step: Span,
    pub rows: usize,
    pub extents_a_row: u64,
    pub columns: Vec<TimeSlice>,
}

impl Timeline {
    pub fn of(series: &Series) -> Self {
        let epochs = (series.span.end - series.span.start).0 / series.grid.epoch.0;
        let extents = series.grid.extents_in(series.device.capacity);
        let step = series.grid.epoch.times((epochs - 1) / MOST_COLUMNS + 1);
        let extents_a_row = extents.div_ceil(MOST_ROWS);
        let mut timeline = Self {
            start: series.span.start,
            step,
            rows: extents.div_ceil(extents_a_row) as usize,
            extents_a_row,
            columns: Vec::new(),
        };
        timeline.columns.resize_with(
            (series.span.start.0..series.span.end.0).step_by(step.0 as usize).count().max(1),
            TimeSlice::default,
        );
        let mut open: Option<(usize, Epoch)> = None;
        for epoch in series.epochs() {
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

    fn close(&mut self, position: usize, sum: &Epoch) {
        let mut rows = vec![(0, 0); self.rows];
        for cell in &sum.cells {
            let row = &mut rows[((cell.extent.0 / self.extents_a_row) as usize).min(self.rows - 1)];
            if cell.requests() > row.1 {
                *row = (cell.extent.0, cell.requests());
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
