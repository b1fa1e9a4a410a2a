//! The Heat tab: time runs right, offset runs down.

use blkheat_model::epoch::Direction;
use blkheat_model::text::{shortened, three_digits};
use blkheat_model::units::{Bytes, Extent};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;

use super::canvas::{Canvas, LogScale, Pixel, legend};
use super::widgets::{framed, value};
use super::{axes, bars, devices, marks, readout};
use crate::app::App;
use crate::model::{Column, Metric, Model, Scale, Watched};
use crate::theme::{self, MUTED, READ, WRITE};
use crate::viewport::{MapSize, Window};

/// Room on the right for marks, and on a wide screen for the load by offset.
const GUTTER: u16 = 2;
const PROFILE: u16 = 10;

/// Each row's value and extent. A row shows its hottest extent, so none vanishes among idle ones.
fn rows(app: &App, window: &Window, column: Option<&Column>) -> Vec<(f32, u32)> {
    let Some(column) = column.filter(|column| column.is_recorded()) else {
        return vec![(f32::NAN, 0); window.rows as usize];
    };
    let seconds = column.seconds();
    let mut points = column.points_in(window.extents.clone());
    let hottest = |row: u64| {
        let extents = window.extents_of(row);
        let [first, last] = [extents.start, extents.end - 1].map(|extent| extent >> column.thinned);
        let band = |point: &crate::model::Point| u64::from(point.extent) >> column.thinned;
        points = &points[points.iter().take_while(|point| band(point) < first).count()..];
        let values = points
            .iter()
            .take_while(|point| band(point) <= last)
            .map(|point| (point.value(app.metric, app.direction, seconds), point.extent));
        values.fold((0.0, 0), |best, next| if next.0 > best.0 { next } else { best })
    };
    (0..window.rows).map(hottest).collect()
}

pub fn draw(app: &mut App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let strip = if model.devices.len() > 1 && watched.series.is_none() && area.height >= 36 {
        (model.devices.len() as u16).min(area.height / 8) + 3
    } else {
        0
    };
    let [panel, lines, overview] =
        Layout::vertical([Constraint::Fill(1), Constraint::Length(2), Constraint::Length(strip)])
            .areas(area);
    let profile = if area.width >= 120 { PROFILE } else { 0 };
    let inner = app.block("").inner(panel);
    let [_, middle, _] = Layout::horizontal([
        Constraint::Length(axes::SIDE),
        Constraint::Fill(1),
        Constraint::Length(GUTTER + profile),
    ])
    .areas(inner);
    let [totals, map, axis] = Layout::vertical([
        Constraint::Length((inner.height / 10).clamp(1, 4)),
        Constraint::Fill(1),
        Constraint::Length(1),
    ])
    .areas(middle);
    app.viewport.size = MapSize {
        columns: map.width.into(),
        rows: u64::from(map.height) * 2,
    };
    app.places.map = map;
    let window = app.viewport.window(watched);
    app.viewport.keep_cursor_in(&window);

    let columns = window.columns_of(watched);
    let values: Vec<_> = columns.iter().map(|column| rows(app, &window, *column)).collect();
    let scale = LogScale::covering(
        values.iter().flatten().map(|(value, _)| *value),
        if app.metric == Metric::Bytes {
            4.0
        } else {
            10f32.sqrt()
        },
    );
    let clusters = watched
        .insight
        .similar
        .as_ref()
        .and_then(|similar| similar.as_ref().ok())
        .filter(|_| app.clusters);
    let mut canvas =
        Canvas::new(map, |column, row| match (scale.pixel(values[column][row].0), clusters) {
            (Pixel::Busy(level, _), Some(similar)) => {
                let member =
                    similar.member(watched.grid.offset_of(Extent(values[column][row].1.into())));
                let (red, green, blue) =
                    member.map_or(MUTED, |member| theme::category(member.cluster));
                let [red, green, blue] =
                    [red, green, blue].map(|part| (f32::from(part) * (0.35 + 0.65 * level)) as u8);
                Pixel::Busy(level, (red, green, blue))
            }
            (pixel, _) => pixel,
        });
    marks::highlight_file(app, &window, &columns, &mut canvas);
    marks::outline_areas(app, watched, &window, &mut canvas);

    let key = match clusters {
        Some(similar) => Line::from(app.muted(format!(
            " a colour for each of {} clusters, brighter when hotter ",
            similar.cluster_sizes.len()
        )))
        .right_aligned(),
        None => legend(
            app,
            &scale,
            |end| value(app.metric, end * 1.000_01),
            window.is_loading(watched),
            panel.width,
        ),
    };
    framed(
        app.block(&title(app, watched))
            .title(grid_title(app, watched, &window))
            .title_bottom(key),
        panel,
        buffer,
    );
    canvas.draw(app.theme, buffer);
    draw_totals(app, &columns, totals, buffer);
    offset_axis(app, watched, &window, map, buffer);
    axes::time(app, watched, &window, axis, buffer);
    draw_profile(
        app,
        &values,
        Rect {
            x: map.right() + GUTTER,
            width: profile.saturating_sub(1),
            ..map
        },
        buffer,
    );
    marks::draw(app, watched, &window, map, buffer);
    readout::draw(app, watched, lines, buffer);
    if strip > 0 {
        devices::strip(app, model, watched, overview, buffer);
    }
}

fn title(app: &App, watched: &Watched) -> String {
    if let Some(file) = &app.marked_file {
        return format!("Marked: {} · esc shows all", shortened(&file.label(), 40));
    }
    let direction = app
        .direction
        .map_or("all".to_owned(), |direction| format!("{}s", direction.name()));
    let untimed = app.metric == Metric::Latency
        && watched
            .scales
            .iter()
            .flat_map(|Scale { columns, .. }| columns.values())
            .all(|column| column.totals.iter().all(|flow| flow.timed == 0));
    format!(
        "{} · {direction}",
        if untimed {
            "No latency here"
        } else {
            app.metric.into()
        }
    )
}

fn grid_title(app: &App, watched: &Watched, window: &Window) -> Line<'static> {
    let extents = window.extents.end - window.extents.start;
    let row = if extents > window.rows {
        format!("hottest {} of {} a row", watched.grid.extent, extents.div_ceil(window.rows))
    } else {
        format!("extents of {}", watched.grid.extent)
    };
    Line::from(app.muted(format!("{}· {row} ", axes::column_width(watched, window))))
        .right_aligned()
}

/// The whole device's load above each column, in the colour of the direction that has most of it.
fn draw_totals(app: &App, columns: &[Option<&Column>], area: Rect, buffer: &mut Buffer) {
    let totals: Vec<f64> = columns
        .iter()
        .map(|column| column.map_or(0.0, |column| column.total(app.metric, app.direction)))
        .collect();
    let peak = totals.iter().copied().fold(0.0, f64::max);
    if peak == 0.0 {
        return;
    }
    axes::side(app, area, 0, &value(app.metric, peak), buffer);
    for row in 0..area.height {
        let symbols =
            bars::spark_row(&totals, peak, area.height.into(), usize::from(area.height - 1 - row));
        for ((x, symbol), column) in (area.x..).zip(symbols.chars()).zip(columns) {
            let more_writes = |column: &Column| {
                column.total(app.metric, Some(Direction::Write))
                    > column.total(app.metric, Some(Direction::Read))
            };
            let writes = app
                .direction
                .map_or(column.is_some_and(more_writes), |direction| direction == Direction::Write);
            buffer[(x, area.y + row)].set_char(symbol).set_style(app.theme.fg(if writes {
                WRITE
            } else {
                READ
            }));
        }
    }
}

/// Labels at round offsets, in the unit of the step between them.
fn offset_axis(app: &App, watched: &Watched, window: &Window, map: Rect, buffer: &mut Buffer) {
    let [first, end] = [window.extents.start, window.extents.end]
        .map(|extent| watched.grid.offset_of(Extent(extent)).0);
    let step = ((end - first) / u64::from(map.height / 3).max(1))
        .next_power_of_two()
        .max(watched.grid.extent.0);
    for offset in (first.next_multiple_of(step)..end).step_by(step as usize) {
        let extent = watched.grid.extent_at(Bytes(offset)).0;
        let exact = Bytes(offset).as_offset();
        let label = if exact.len() < axes::SIDE.into() {
            exact
        } else {
            format!("{} GiB", three_digits(offset as f64 / Bytes::GIB.0 as f64))
        };
        axes::side(app, map, window.rows_of(extent..extent + 1).start / 2, &label, buffer);
    }
}

/// Each row's values, added up over the columns in view.
fn draw_profile(app: &App, values: &[Vec<(f32, u32)>], area: Rect, buffer: &mut Buffer) {
    let of_row = |row: usize| {
        values
            .iter()
            .map(|column| f64::from(column[2 * row].0.max(column[2 * row + 1].0).max(0.0)))
            .sum::<f64>()
    };
    let sums: Vec<f64> = (0..area.height.into()).map(of_row).collect();
    let peak = sums.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    for (y, sum) in (area.y..).zip(sums).filter(|_| area.width > 0 && app.metric != Metric::Latency)
    {
        buffer.set_string(
            area.x,
            y,
            bars::solid(sum / peak, area.width.into()),
            app.theme.fg(theme::heat(0.25 + 0.6 * (sum / peak) as f32)),
        );
    }
}
