//! The Heat tab: time runs right, offset runs down.

use blkheat_analysis::similarity::Similar;
use blkheat_model::epoch::Direction;
use blkheat_model::text::{counted, shortened};
use blkheat_model::units::{Bytes, Extent};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;

use super::canvas::{Canvas, LogScale, Pixel, legend};
use super::widgets::{framed, value};
use super::{axes, bars, map_labels, marks, readout};
use crate::app::App;
use crate::model::{Column, Metric, Watched};
use crate::theme::{self, MUTED, OUTLINE, READ, WRITE};
use crate::viewport::{MapSize, Window};

/// Room on the right for marks, and on a wide screen for the load by offset.
const GUTTER: u16 = 2;
const PROFILE: u16 = 10;
const MOST_NAME_WIDTH: u16 = 30;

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

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let [panel, lines] = Layout::vertical([Constraint::Fill(1), Constraint::Length(2)]).areas(area);
    draw_map(app, watched, panel, buffer);
    readout::draw(app, watched, lines, buffer);
}

/// The map in its frame, with the load above it and the labels beside it.
pub fn draw_map(app: &mut App, watched: &Watched, panel: Rect, buffer: &mut Buffer) {
    let profile = if panel.width >= 160 { PROFILE } else { 0 };
    let names = if watched.device.origin.is_trace() {
        0
    } else {
        (panel.width / 5).min(MOST_NAME_WIDTH)
    };
    let inner = app.block("").inner(panel);
    let widths = [
        Constraint::Length(axes::SIDE),
        Constraint::Fill(1),
        Constraint::Length(GUTTER + profile + names),
    ];
    let [_, middle, _] = Layout::horizontal(widths).areas(inner);
    let heights = [
        Constraint::Length((inner.height / 10).clamp(1, 4)),
        Constraint::Fill(1),
        Constraint::Length(1),
    ];
    let [totals, map, axis] = Layout::vertical(heights).areas(middle);
    app.viewport.size = MapSize {
        columns: map.width.into(),
        rows: u64::from(map.height) * 2,
    };
    app.viewport.refold(watched);
    app.places.map = map;
    let window = app.viewport.window(watched);
    app.viewport.keep_cursor_in(&window);

    let columns = window.columns_or_samples(watched);
    let values: Vec<_> = columns.iter().map(|column| rows(app, &window, *column)).collect();
    let base = if app.metric == Metric::Bytes {
        4.0
    } else {
        10.0
    };
    let scale = LogScale::covering(values.iter().flatten().map(|(value, _)| *value), base);
    let groups = watched
        .insight
        .similar
        .as_ref()
        .and_then(|similar| similar.as_ref().ok())
        .filter(|_| app.clusters);
    let mut canvas = Canvas::new(map, |column, row| {
        let (value, extent) = values[column][row];
        match (scale.pixel(value), groups) {
            (Pixel::Busy(level, _), Some(similar)) => {
                in_group_color(similar, watched.grid.offset_of(Extent(extent.into())), level)
            }
            (Pixel::Idle, _) if is_dash(&window, column, row) => Pixel::Fold,
            (pixel, _) => pixel,
        }
    });
    marks::highlight_file(app, &window, &columns, &mut canvas);
    let has_outlines = marks::outline_areas(app, watched, &window, &mut canvas);

    let key = match groups {
        Some(similar) => {
            let text = format!(
                " a colour for each of {}, brighter when hotter ",
                counted(similar.groups.len() as u64, "group")
            );
            Line::from(app.muted(text)).right_aligned()
        }
        None => legend(
            app,
            &scale,
            |end| value(app.metric, end * 1.000_01),
            window.is_loading(watched),
            panel.width,
        ),
    };
    let mut block = app.block(&title(app, watched));
    if has_outlines {
        block =
            block.title(Line::from(vec![app.tinted(" □", OUTLINE), app.muted(" spike areas ")]));
    }
    framed(block.title(grid_title(app, watched, &window)).title_bottom(key), panel, buffer);
    canvas.draw(app.theme, buffer);
    draw_totals(app, &columns, totals, buffer);
    map_labels::offsets(app, watched, &window, map, buffer);
    map_labels::fold_sizes(app, watched, &window, &canvas, map, buffer);
    axes::time(app, watched, &window, axis, buffer);
    let beside = Rect {
        x: map.right() + GUTTER,
        width: profile.saturating_sub(1),
        ..map
    };
    draw_profile(app, &values, beside, buffer);
    let beside = Rect { x: beside.x + profile, width: names, ..map };
    map_labels::names(app, watched, &window, &values, beside, buffer);
    marks::draw(app, watched, &window, map, buffer);
}

/// Whether a pixel belongs to the dashed line of a fold. One that has a whole line of characters is dashed by those.
fn is_dash(window: &Window, column: usize, row: usize) -> bool {
    let band = window.folding.band_at(row as u64);

    band.is_fold && (band.rows.end - band.rows.start > 1 || !column.is_multiple_of(3))
}

fn in_group_color(similar: &Similar, offset: Bytes, level: f32) -> Pixel {
    let color = similar
        .member(offset)
        .map_or(MUTED, |member| theme::category(similar.group_of(member.cluster) + 1));
    let dimmed = |part: u8| (f32::from(part) * (0.35 + 0.65 * level)) as u8;
    Pixel::Busy(level, (dimmed(color.0), dimmed(color.1), dimmed(color.2)))
}

fn title(app: &App, watched: &Watched) -> String {
    if let Some(file) = &app.marked_file {
        return format!("Marked: {} · esc shows all", shortened(&file.label(), 40));
    }
    let direction = app
        .direction
        .map_or("all".to_owned(), |direction| format!("{}s", direction.name()));
    let untimed = matches!(app.metric, Metric::Time | Metric::Latency) && !watched.is_timed;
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
    let scale = match window.folding.has_folds() {
        true => "idle ranges folded",
        false if app.viewport.is_linear => "linear",
        false => "nothing to fold",
    };
    Line::from(app.muted(format!("{}· {scale} ", axes::column_width(watched, window))))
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
    let peak = axes::round_value(app.metric, peak);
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
