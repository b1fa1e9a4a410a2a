//! Which times and offsets are on screen, and where the cursor is.

use std::ops::Range;

use blkheat_analysis::folding::Folding;
use blkheat_model::units::{Span, Time};

use crate::model::{Column, Scale, Watched};

#[derive(Clone, Debug, Default)]
pub struct Viewport {
    /// The width of a column.
    pub scale: Span,
    /// The end of the last column. Without one the view follows the newest data.
    pub end: Option<Time>,
    /// Without a range, the whole device.
    pub extents: Option<Range<u64>>,
    pub cursor: Option<(Time, u64)>,
    /// The size of the map when it was last drawn.
    pub size: MapSize,
    /// Whether the user has turned folding off.
    pub is_linear: bool,
    pub folds: Option<Folds>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct MapSize {
    pub columns: u64,
    /// A character holds two rows.
    pub rows: u64,
}

/// A viewport, worked out for one device.
#[derive(Clone, Debug)]
pub struct Window {
    pub scale: Span,
    pub times: Range<Time>,
    pub extents: Range<u64>,
    pub columns: u64,
    pub rows: u64,
    pub folding: Folding,
}

impl Window {
    pub fn columns_of<'a>(&self, watched: &'a Watched) -> Vec<Option<&'a Column>> {
        let Scale { columns, .. } = watched.scale(self.scale);
        (0..self.columns).map(|column| columns.get(&self.time_of(column))).collect()
    }

    /// Where a column is still being loaded, its sample stands in.
    pub fn columns_or_samples<'a>(&self, watched: &'a Watched) -> Vec<Option<&'a Column>> {
        let Scale { columns, samples, .. } = watched.scale(self.scale);
        let starts = (0..self.columns).map(|column| self.time_of(column));
        starts
            .map(|start| columns.get(&start).or_else(|| samples.get(&start)))
            .collect()
    }

    pub fn is_loading(&self, watched: &Watched) -> bool {
        (0..self.columns).any(|column| watched.awaits(self.scale, self.time_of(column)))
    }

    pub fn time_of(&self, column: u64) -> Time {
        self.times.start + self.scale.times(column as i64)
    }

    pub fn column_of(&self, time: Time) -> i64 {
        (time - self.times.start).0.div_euclid(self.scale.0)
    }

    fn length(&self) -> u64 {
        self.extents.end - self.extents.start
    }

    pub fn extents_of(&self, row: u64) -> Range<u64> {
        self.folding.extents_of(row)
    }

    pub fn rows_of(&self, extents: Range<u64>) -> Range<i64> {
        self.folding.rows_of(extents)
    }
}

/// Where the map is folded, and for which view.
#[derive(Clone, Debug)]
pub struct Folds {
    pub folding: Folding,
    pub scale: Span,
    /// The view that the folding was last checked against, and how much of that was loaded.
    pub times: Range<Time>,
    pub observed: Span,
    /// How far the device had come then.
    pub until: Time,
}

impl Viewport {
    pub fn window(&self, watched: &Watched) -> Window {
        let scale = watched.scale(self.scale).width;
        let columns = self.size.columns.max(1);
        let rows = self.size.rows.max(1);
        let end = self.end.unwrap_or(watched.span.end).ceil(scale);
        let extents = self
            .extents
            .clone()
            .filter(|range| range.end <= watched.extents())
            .unwrap_or(0..watched.extents());
        let folded = self.folds.as_ref().map(|folds| &folds.folding);
        let folding = folded
            .filter(|folding| folding.extents() == extents && folding.rows() == rows)
            .cloned();
        Window {
            scale,
            times: end - scale.times(columns as i64)..end,
            folding: folding.unwrap_or_else(|| Folding::linear(extents.clone(), rows)),
            extents,
            columns,
            rows,
        }
    }

    /// Moves the view by so many columns and rows, and keeps the cursor inside it.
    pub fn pan(&mut self, watched: &Watched, columns: i64, rows: i64) {
        let window = self.window(watched);
        if columns != 0 {
            self.end_at(watched, window.times.end + window.scale.times(columns));
        }
        let step =
            (rows.abs() * window.length() as i64 / window.rows as i64).max(1) * rows.signum();
        self.show_extents(watched, window.extents.start as i64 + step, window.length());
        self.keep_cursor_in(&self.window(watched));
    }

    /// Ends the view at a time. At the newest data it goes back to following.
    fn end_at(&mut self, watched: &Watched, end: Time) {
        let scale = watched.scale(self.scale).width;
        let earliest =
            watched.span.start.floor(scale) + scale.times(self.size.columns.max(1) as i64);
        self.end =
            Some(end.max(earliest)).filter(|end| end.ceil(scale) < watched.span.end.ceil(scale));
    }

    fn show_extents(&mut self, watched: &Watched, first: i64, length: u64) {
        let length = length.clamp(1, watched.extents());
        let first = first.clamp(0, (watched.extents() - length) as i64) as u64;
        self.extents = (length < watched.extents()).then_some(first..first + length);
    }

    pub fn keep_cursor_in(&mut self, window: &Window) {
        if let Some((time, extent)) = &mut self.cursor {
            *time = (*time).clamp(window.times.start, window.times.end - Span(1));
            *extent = (*extent).clamp(window.extents.start, window.extents.end - 1);
        }
    }

    /// At an edge, the cursor pushes the view along.
    pub fn move_cursor(&mut self, watched: &Watched, columns: i64, rows: i64) {
        let window = self.window(watched);
        let Some((time, extent)) = self.cursor else {
            return;
        };
        let time = time + window.scale.times(columns);
        let own = window.rows_of(extent..extent + 1);
        let row = if rows > 0 {
            own.end - 1 + rows
        } else {
            own.start + rows
        };
        let beyond = !(0..window.rows as i64).contains(&row);
        let extent = match rows {
            0 => extent,
            _ if beyond => {
                extent.saturating_add_signed(rows * (window.length() / window.rows).max(1) as i64)
            }
            _ => window.extents_of(row as u64).start,
        };
        self.cursor = Some((time, extent));
        self.pan(
            watched,
            if window.times.contains(&time) {
                0
            } else {
                columns
            },
            if beyond { rows } else { 0 },
        );
    }

    /// Keeps the cursor, or else the middle, in its place on the screen.
    pub fn zoom_offsets(&mut self, watched: &Watched, closer: bool) {
        let window = self.window(watched);
        let pivot = self
            .cursor
            .map_or(window.extents.start + window.length() / 2, |(_, extent)| extent);
        // On a folded map, halving the range would often change nothing that can be seen.
        let band = window.folding.band_at(window.rows_of(pivot..pivot + 1).start.max(0) as u64);
        let band_length = (band.extents.end - band.extents.start).max(8);
        if closer && band_length < window.length() / 2 {
            return self.show_extents(watched, band.extents.start as i64, band_length);
        }
        let length = if closer {
            (window.length() / 2).max(8)
        } else {
            window.length() * 2
        };
        self.show_extents(
            watched,
            pivot as i64
                - (pivot.saturating_sub(window.extents.start) * length / window.length()) as i64,
            length,
        );
    }

    pub fn zoom_time(&mut self, watched: &Watched, closer: bool) {
        let window = self.window(watched);
        let mut scales = watched.scales.iter().map(|Scale { width: scale, .. }| *scale);
        let next = if closer {
            scales.rfind(|&scale| scale < window.scale)
        } else {
            scales.find(|&scale| scale > window.scale)
        };
        self.scale = next.unwrap_or(window.scale);
        if let Some((time, _)) = self.cursor {
            self.end_at(
                watched,
                time + self.scale.times(window.columns as i64 - window.column_of(time) - 1)
                    + Span(1),
            );
        }
    }

    /// Puts the cursor on `time`, in the middle of the screen.
    pub fn go_to(&mut self, watched: &Watched, time: Time, extent: u64) {
        let time = time.clamp(watched.span.start, watched.span.end - Span(1));
        // A live device keeps its finer columns for less time.
        let reaches = |Scale { width: scale, columns, .. }: &&Scale| {
            *scale >= self.scale
                && (watched.series.is_some() || columns.contains_key(&time.floor(*scale)))
        };
        self.scale = watched
            .scales
            .iter()
            .find(reaches)
            .map_or(self.scale, |Scale { width: scale, .. }| *scale);
        self.end_at(
            watched,
            time + watched.scale(self.scale).width.times(self.size.columns as i64 / 2),
        );
        self.cursor = Some((time, extent));
    }

    /// Zooms so that a box is well in view.
    pub fn frame(&mut self, watched: &Watched, times: Option<Range<Time>>, extents: Range<u64>) {
        let middle = (extents.start + extents.end) / 2;
        let length = ((extents.end - extents.start) * 4).max(self.size.rows);
        self.show_extents(watched, middle as i64 - length as i64 / 2, length);
        let Some(times) = times else {
            self.cursor = Some((self.window(watched).times.end - Span(1), middle));
            return;
        };
        self.scale = Span((times.end - times.start).0 * 2 / self.size.columns.max(1) as i64);
        self.go_to(watched, times.start + Span((times.end - times.start).0 / 2), middle);
    }
}
