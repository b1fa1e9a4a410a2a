//! Keeps the map's folds where the load is, and keeps them still.

use blkheat_analysis::folding::Folding;
use blkheat_model::units::Span;

use crate::model::{Watched, loads_by_extent};
use crate::viewport::{Folds, Viewport, Window};

/// From so many rows on, a fold gets a whole line of characters, which says how much it holds.
const ROOMY_ROWS: u64 = 56;
const LONGEST_UNCHECKED: Span = Span::SECOND.times(5);

impl Viewport {
    /// Folds the view afresh if the load in it has outgrown the folds. This comes before drawing the map.
    pub fn refold(&mut self, watched: &Watched) {
        if self.is_linear {
            self.folds = None;
            return;
        }
        let window = self.window(watched);
        let columns = window.columns_or_samples(watched);
        let observed = Span(columns.iter().flatten().map(|column| column.observed.0).sum());
        let kept = self
            .folds
            .take()
            .filter(|folds| folds.folding == window.folding && folds.scale == window.scale);
        // Rows must not move under a cursor just because time passes.
        let is_being_read = self.cursor.is_some() && self.end.is_none() && watched.series.is_none();
        // One more second changes little in a view that has many, and weighing goes through them all.
        let is_recent = |folds: &Folds| {
            let patience = Span::ZERO..Span(folds.observed.0 / 8).min(LONGEST_UNCHECKED);
            watched.series.is_none()
                && self.end.is_none()
                && patience.contains(&(watched.span.end - folds.until))
        };
        let is_current = |folds: &Folds| {
            is_being_read
                || is_recent(folds)
                || folds.times == window.times && folds.observed == observed
        };
        if kept.as_ref().is_some_and(is_current) {
            self.folds = kept;
            return;
        }
        let weights = weights(watched, &window);
        let fold_rows = if window.rows >= ROOMY_ROWS { 2 } else { 1 };
        let fresh = Folding::of(&weights, window.extents.clone(), window.rows, fold_rows);
        let kept = kept
            .map(|folds| folds.folding)
            .filter(|kept| !kept.should_give_way(&fresh, &weights));
        self.folds = Some(Folds {
            folding: kept.unwrap_or(fresh),
            scale: window.scale,
            times: window.times,
            observed,
            until: watched.span.end,
        });
    }
}

/// An extent weighs its shares of the requests and of the bytes, so one layout serves every metric.
fn weights(watched: &Watched, window: &Window) -> Vec<(u64, f64)> {
    let columns = window.columns_or_samples(watched);
    let loads = loads_by_extent(columns.into_iter().flatten(), window.extents.clone());
    let requests: f64 = loads.iter().map(|load| load.requests).sum();
    let bytes = loads.iter().map(|load| load.bytes).sum::<f64>().max(1.0);
    loads
        .iter()
        .map(|load| (load.extent, load.requests / requests + load.bytes / bytes))
        .collect()
}
