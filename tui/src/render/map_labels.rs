//! What the rows of the heat map are: offsets on the left, names on the right, and the sizes of folds.

use blkheat_analysis::files::{Place, busiest_files, label_of};
use blkheat_model::text::path_end;
use blkheat_model::units::Bytes;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::widgets::Widget;

use super::axes;
use super::canvas::Canvas;
use super::widgets::plain;
use crate::app::App;
use crate::model::Watched;
use crate::theme::{BORDER, MUTED};
use crate::viewport::Window;

/// A line is named from the files of so many of its hottest columns.
const NAMING_COLUMNS: usize = 6;

/// Labels at round offsets, so that each busy band has one at least.
pub fn offsets(app: &App, watched: &Watched, window: &Window, map: Rect, buffer: &mut Buffer) {
    for band in window.folding.bands().iter().filter(|band| !band.is_fold) {
        let most = (band.rows.end - band.rows.start) / 6;
        for offset in Bytes::round_within(
            watched.grid.bytes_of(band.extents.clone()),
            most,
            watched.grid.extent,
        ) {
            let extent = watched.grid.extent_at(offset).0;
            axes::side(
                app,
                map,
                window.rows_of(extent..extent + 1).start / 2,
                &offset.as_tick(),
                buffer,
            );
        }
    }
}

/// Marks each fold beside the map, and says how much it holds where it has a line to itself and no request is in the way.
pub fn fold_sizes(
    app: &App,
    watched: &Watched,
    window: &Window,
    canvas: &Canvas,
    map: Rect,
    buffer: &mut Buffer,
) {
    for fold in window.folding.bands().iter().filter(|band| band.is_fold) {
        app.muted("~")
            .render(Rect::new(map.right(), map.y + (fold.rows.start / 2) as u16, 1, 1), buffer);
        if fold.rows.end - fold.rows.start == 1 {
            continue;
        }
        let range = watched.grid.bytes_of(fold.extents.clone());
        let text = format!(" {} folded ", range.end - range.start);
        let line = (fold.rows.start / 2) as u16;
        let first = map.width.saturating_sub(text.len() as u16) / 2;
        if (first..first + text.len() as u16).all(|column| canvas.is_blank(column, line)) {
            buffer.set_string(map.x + first, map.y + line, text, app.theme.fg(BORDER));
        }
    }
}

/// The file or folder that a line of characters is busiest for, or else its volume, partition or tenant.
fn name_of(
    app: &App,
    watched: &Watched,
    window: &Window,
    values: &[Vec<(f32, u32)>],
    line: usize,
) -> Option<String> {
    let hottest = |rows: &Vec<(f32, u32)>| {
        if rows[2 * line + 1].0 > rows[2 * line].0 {
            2 * line + 1
        } else {
            2 * line
        }
    };
    let mut busy: Vec<_> = (0..)
        .zip(values)
        .map(|(column, rows)| (rows[hottest(rows)].0, column, hottest(rows)))
        .collect();
    busy.retain(|(value, ..)| *value > 0.0);
    busy.sort_by(|left, right| right.0.total_cmp(&left.0));
    let &(_, _, row) = busy.first()?;

    let known = &watched.scale(window.scale).columns;
    let columns = || {
        busy.iter()
            .filter_map(|(_, column, _)| known.get(&window.time_of(*column)))
            .take(NAMING_COLUMNS)
    };
    let extents = window.extents_of(row as u64);
    let range = watched.grid.bytes_of(extents.clone());
    let place = Place::at(range.start, range.end - range.start);
    let files = busiest_files(columns().map(|column| &column.files), &place, watched.grid, 2);
    let layer = || watched.locator.as_ref()?.label(range.clone()).map(str::to_owned);
    let tenant = || {
        let column = columns().next()?;
        column
            .leader(app.hottest(column, extents.clone())?)
            .map(|(tenant, _)| format!("by {tenant}"))
    };
    label_of(&files).or_else(layer).or_else(tenant)
}

/// A name stands once, at the first of its lines, and a stroke runs down the others.
pub fn names(
    app: &App,
    watched: &Watched,
    window: &Window,
    values: &[Vec<(f32, u32)>],
    area: Rect,
    buffer: &mut Buffer,
) {
    let mut above = None;
    for line in (0..area.height).filter(|_| area.width > 0) {
        let name = name_of(app, watched, window, values, line.into());
        let is_fold = (0..2).all(|half| window.folding.band_at(u64::from(line) * 2 + half).is_fold);
        let label = match &name {
            None => continue,
            Some(_) if name == above => app.tinted("│", BORDER),
            Some(name) if is_fold => app.tinted(path_end(name, area.width.into()), BORDER),
            Some(name) if name.starts_with('/') => plain(path_end(name, area.width.into())),
            Some(name) => app.tinted(name, MUTED),
        };
        buffer.set_span(area.x, area.y + line, &label, area.width);
        above = name;
    }
}
