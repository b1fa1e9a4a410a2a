//! What is drawn over and beside the heat map: areas, advice, companions and the cursor.

use std::ops::Range;

use blkheat_analysis::tiering::Action;
use blkheat_model::units::{Bytes, Extent, Span};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;

use super::canvas::{Canvas, Pixel};
use crate::app::App;
use crate::model::{Column, Watched};
use crate::theme::{ACCENT, GOOD, MARK, MUTED, OUTLINE, READ, Rgb, WRITE};
use crate::viewport::Window;

pub fn action_color(action: Action) -> Rgb {
    match action {
        Action::Tier => WRITE,
        Action::Cache => READ,
        Action::Pin => GOOD,
        Action::Demote => MUTED,
    }
}

fn rows_of(watched: &Watched, window: &Window, offset: Bytes, length: Bytes) -> Range<i64> {
    window.rows_of(watched.grid.extent_at(offset).0..watched.grid.extent_at(offset + length).0)
}

/// Outlines run just outside the boxes, and only where there is no request to show. It says whether it drew any.
pub fn outline_areas(app: &App, watched: &Watched, window: &Window, canvas: &mut Canvas) -> bool {
    let mut has_drawn = false;
    for area in watched.insight.spikes.iter().flat_map(|spikes| &spikes.areas) {
        let shown = app.shown_area == Some(area.id);
        let left = window.column_of(area.start) - 1;
        let right = window.column_of(area.start + area.duration - Span(1)) + 1;
        // A box of a few columns would be more outline than area, and one wider than the view only stripes.
        if !shown
            && (!app.outlines || right - left < 5 || left < 0 && window.scale < watched.grid.epoch)
            || right < 0
            || left >= window.columns as i64
        {
            continue;
        }
        let rows = rows_of(watched, window, area.offset, area.length);
        let along = (left.max(0)..=right.min(window.columns as i64))
            .flat_map(|column| [(column, rows.start - 1), (column, rows.end)]);
        let down = (rows.start.max(0)..rows.end.min(window.rows as i64))
            .flat_map(|row| [(left, row), (right, row)]);
        for (column, row) in along.chain(down).filter(|&(column, _)| column != right || !area.open)
        {
            match canvas.get_mut(column, row) {
                Some(pixel @ (Pixel::Idle | Pixel::Fold)) => {
                    *pixel = Pixel::Outline(if shown { MARK } else { OUTLINE });
                    has_drawn = true;
                }
                Some(pixel @ Pixel::Outline(_)) if shown => *pixel = Pixel::Outline(MARK),
                _ => {}
            }
        }
    }
    has_drawn
}

/// Shows the marked file in a colour of its own, and dims all else.
pub fn highlight_file(
    app: &App,
    window: &Window,
    columns: &[Option<&Column>],
    canvas: &mut Canvas,
) {
    let Some(file) = &app.marked_file else { return };
    for (x, column) in (0..).zip(columns) {
        let mut holds_file = vec![false; window.rows as usize];
        for part in column.iter().flat_map(|column| app.extents_of(file, column)) {
            for row in window
                .rows_of(part.extent.0..part.extent.0 + 1)
                .filter(|row| (0..window.rows as i64).contains(row))
            {
                holds_file[row as usize] = true;
            }
        }
        for (y, holds_file) in (0..).zip(holds_file) {
            if let Some(Pixel::Busy(level, color)) = canvas.get_mut(x, y) {
                *color = if holds_file {
                    MARK
                } else {
                    (color.0 / 3, color.1 / 3, color.2 / 3)
                };
                *level = if holds_file { 1.0 } else { *level / 3.0 };
            }
        }
    }
}

/// The extents that are about as near to the one that the readout speaks of as the nearest is. `None` while that is
/// being worked out.
pub fn close_companions(app: &App, watched: &Watched) -> Option<Vec<Bytes>> {
    let Some(extent) = app.pointed_extent(watched).map(Extent) else {
        return Some(Vec::new());
    };
    let near = if watched.series.is_some() {
        let similar = watched.insight.similar.as_ref()?.iter();
        let mut members =
            similar.filter_map(|similar| similar.member(watched.grid.offset_of(extent)));
        members.next().map_or(&[][..], |member| &member.companions)
    } else {
        let (asked, near) = watched.insight.companions.as_ref()?;
        (*asked == extent).then_some(near)?
    };
    let close = near.iter().filter(|(_, distance)| *distance <= 2.0 * near[0].1);
    Some(close.map(|(offset, _)| *offset).collect())
}

/// From 0 to 765.
fn brightness(color: Color) -> u16 {
    match color {
        Color::Rgb(red, green, blue) => u16::from(red) + u16::from(green) + u16::from(blue),
        Color::Indexed(cube @ 16..232) => {
            [36, 6, 1].map(|place| u16::from((cube - 16) / place % 6) * 51).iter().sum()
        }
        _ => 0,
    }
}

pub fn draw(app: &App, watched: &Watched, window: &Window, map: Rect, buffer: &mut Buffer) {
    let mut mark = |x: u16, rows: Range<i64>, symbol: &str, color: Rgb| {
        for row in rows.start.max(0)..rows.end.min(window.rows as i64) {
            buffer.set_string(x, map.y + row as u16 / 2, symbol, app.theme.bold(color));
        }
    };
    let promised = watched.insight.advice.iter().flatten().filter(|advice| !advice.ways.is_empty());
    for line in promised.flat_map(|advice| &advice.advice).rev() {
        mark(
            map.right(),
            rows_of(watched, window, line.offset, line.length),
            &line.action.name()[..1].to_uppercase(),
            action_color(line.action),
        );
    }
    let companions = if app.companions {
        close_companions(app, watched)
    } else {
        None
    };
    for offset in companions.iter().flatten() {
        for x in [map.x - 1, map.right() + 1] {
            mark(x, rows_of(watched, window, *offset, watched.grid.extent), "◆", MARK);
        }
    }
    if let Some((time, extent)) = app.viewport.cursor {
        let column = window.column_of(time);
        let row = window.rows_of(extent..extent + 1).start;
        mark(map.x - 1, row..row + 1, "▶", ACCENT);
        let cell = buffer.cell_mut((map.x + column as u16, map.y + row.max(0) as u16 / 2));
        if let Some(cell) = cell {
            // The cell keeps its colour behind the cross, and of two colours the brighter one.
            let behind = [cell.bg, cell.fg]
                .into_iter()
                .take(1 + usize::from(cell.symbol() == "▀"))
                .max_by_key(|color| brightness(*color));
            let ink = if behind.is_some_and(|color| brightness(color) > 400) {
                (0, 0, 0)
            } else {
                (255, 255, 255)
            };
            cell.set_symbol("┼")
                .set_style(app.theme.bold(ink).bg(behind.unwrap_or_default()));
        }
    }
}
