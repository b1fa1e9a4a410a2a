//! Compares the columns in view that lie before the cursor with those from the cursor on.

use std::ops::Range;

use blkheat_analysis::compare::{Comparison, SpanTotals, compare};
use blkheat_model::units::{Extent, Span, Time};

use crate::model::Watched;
use crate::viewport::Viewport;

/// What a comparison was made from. It is made again only when this changes.
#[derive(PartialEq)]
struct Basis {
    device: usize,
    scale: Span,
    times: Range<Time>,
    split: Time,
    /// It grows as columns fill or are loaded.
    observed: Span,
}

pub struct Compared {
    basis: Basis,
    /// None while one side has nothing recorded.
    pub outcome: Option<Comparison>,
}

/// The start of the cursor's column, or without a cursor the middle of the data in view.
pub fn split(viewport: &Viewport, watched: &Watched) -> Time {
    let window = viewport.window(watched);
    let start = window.times.start.max(watched.span.start);
    let middle = start + Span((window.times.end - start).0 / 2);
    viewport.cursor.map_or(middle, |(time, _)| time).floor(window.scale)
}

/// Keeps the `known` comparison if the view of the device at `position` is still the same.
pub fn refreshed(
    known: Option<Compared>,
    viewport: &Viewport,
    position: usize,
    watched: &Watched,
) -> Compared {
    let window = viewport.window(watched);
    let columns = watched.scale(window.scale).columns.range(window.times.clone());
    let basis = Basis {
        device: position,
        scale: window.scale,
        split: split(viewport, watched),
        observed: Span(columns.map(|(_, column)| column.observed.0).sum()),
        times: window.times,
    };
    match known {
        Some(known) if known.basis == basis => known,
        _ => Compared { outcome: comparison(watched, &basis), basis },
    }
}

fn comparison(watched: &Watched, basis: &Basis) -> Option<Comparison> {
    let split = basis.split.clamp(basis.times.start, basis.times.end);
    let earlier = basis.times.start..split;
    let later = split..basis.times.end;
    let before = totals(watched, basis.scale, earlier.clone())?;
    let after = totals(watched, basis.scale, later.clone())?;
    let mut comparison = compare(&before, &after);
    for change in &mut comparison.changes {
        if let Some(mut place) = change.place() {
            place.times = if change.has_risen() {
                later.clone()
            } else {
                earlier.clone()
            };
            change.name_files(watched.busiest_files(&place, 2));
        }
    }
    Some(comparison)
}

fn totals(watched: &Watched, scale: Span, times: Range<Time>) -> Option<SpanTotals> {
    let mut totals = SpanTotals::new(watched.grid.extent);
    let columns = || {
        watched
            .scale(scale)
            .columns
            .range(times.clone())
            .filter(|(_, column)| column.is_recorded())
    };
    for (&start, column) in columns() {
        totals.add_time(start..start + scale, &column.coverage, column.events.lost);
        totals.add_load(&column.totals, &column.latencies);
        totals.add_parts(&column.tenants, &column.files.0);
    }
    for load in
        crate::model::loads_by_extent(columns().map(|(_, column)| column), 0..watched.extents())
    {
        totals.add_extent(Extent(load.extent), load.requests as u64, load.bytes as u64);
    }
    totals.is_recorded().then_some(totals)
}
