//! The Latency tab: device time and queue time as heat maps, with their percentiles.

use blkheat_model::epoch::{Direction, Histogram, Latencies, Stage};
use blkheat_model::text::{grouped, latency, short};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::axes;
use super::canvas::{Canvas, LogScale, legend};
use super::table::{Heading, cells, table};
use super::widgets::{framed, message, value};
use crate::app::App;
use crate::model::{Column, Metric, Watched};
use crate::theme::{READ, WRITE};
use crate::viewport::Window;

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let [maps, numbers] =
        Layout::vertical([Constraint::Fill(1), Constraint::Length(5)]).areas(area);
    app.places.map = Rect {
        x: maps.x + 1 + axes::SIDE,
        width: maps.width.saturating_sub(axes::SIDE + 3),
        ..maps
    };
    app.viewport.size.columns = app.places.map.width.into();
    let window = app.viewport.window(watched);
    app.viewport.keep_cursor_in(&window);
    let recorded = window.columns_of(watched).into_iter();
    let columns: Vec<_> =
        recorded.map(|column| column.filter(|column| column.is_recorded())).collect();
    let mut all = Latencies::default();
    for column in columns.iter().flatten() {
        all.add(&column.latencies);
    }

    let queue_height = if all.select(Stage::Queue, None).percentiles().is_some() {
        Constraint::Fill(1)
    } else {
        Constraint::Length(4)
    };
    for (stage, panel) in Stage::BOTH
        .into_iter()
        .zip(Layout::vertical([Constraint::Fill(1), queue_height]).areas::<2>(maps))
    {
        draw_stage(
            app,
            (watched, &window),
            &columns,
            (stage, &all.select(stage, app.direction)),
            panel,
            buffer,
        );
    }
    let pointed = app.viewport.cursor.map(|(time, _)| time.floor(window.scale));
    let at_cursor = pointed.map(|time| {
        watched
            .scale(window.scale)
            .columns
            .get(&time)
            .map(|column| column.latencies.clone())
            .unwrap_or_default()
    });
    draw_percentiles(
        app,
        at_cursor.as_ref().unwrap_or(&all),
        Rect {
            x: numbers.x + 1,
            width: numbers.width - 2,
            ..numbers
        },
        buffer,
    );
    let scope =
        pointed.map_or("in view".to_owned(), |time| time.local(&app.settings.zone)[5..].to_owned());
    Line::from(app.muted(format!(" {scope}")))
        .render(Rect { width: 16, height: 1, ..numbers }, buffer);
}

fn draw_stage(
    app: &App,
    (watched, window): (&Watched, &Window),
    columns: &[Option<&Column>],
    (stage, all): (Stage, &Histogram),
    panel: Rect,
    buffer: &mut Buffer,
) {
    let direction = app
        .direction
        .map_or("all".to_owned(), |direction| format!("{}s", direction.name()));
    let block = app.block(&format!("{} time · {direction}", ["Device", "Queue"][stage as usize]));
    let is_loading = window.is_loading(watched);
    let (Some((fastest, _)), Some((slowest, _))) = (all.buckets().next(), all.buckets().last())
    else {
        let why = [
            "No timed requests in view.",
            "No queue time in view. Traces and mapped devices have none.",
        ][stage as usize];
        return message(
            app,
            framed(block, panel, buffer),
            buffer,
            if is_loading { "Loading…" } else { why },
        );
    };
    let inner = block.inner(panel);
    let map = Rect {
        x: app.places.map.x,
        width: app.places.map.width,
        height: inner.height.saturating_sub(1),
        ..inner
    };
    // Whole half decades, so that the axis holds still.
    let low = ((fastest.start.max(1) as f64).log10() * 2.0).floor() / 2.0;
    let high = ((slowest.end as f64).log10() * 2.0).ceil() / 2.0;
    let rows = usize::from(map.height) * 2;
    let depth = |nanoseconds: u64| {
        (high - (nanoseconds.max(1) as f64).log10()) / (high - low).max(0.5) * rows as f64
    };
    let rates = |column: &Option<&Column>| {
        let Some(column) = column else {
            return vec![f32::NAN; rows];
        };
        let mut rates = vec![0.0; rows];
        for (range, count) in column.latencies.select(stage, app.direction).buckets() {
            // A bucket that spans rows is shared between them, or the map would have stripes.
            let top = depth(range.end);
            let bottom = depth(range.start).max(depth(range.end) + 1e-6);
            for (row, rate) in
                rates.iter_mut().enumerate().take(bottom.ceil() as usize).skip(top as usize)
            {
                *rate += (count as f64 * (bottom.min(row as f64 + 1.0) - top.max(row as f64))
                    / (bottom - top)) as f32
                    / column.seconds();
            }
        }
        rates
    };
    let values: Vec<Vec<f32>> = columns.iter().map(rates).collect();
    let floor = columns
        .iter()
        .flatten()
        .map(|column| 1.0 / column.seconds())
        .fold(f32::MAX, f32::min);
    let scale = LogScale::covering(
        values
            .iter()
            .flatten()
            .map(|&rate| if rate > 0.0 { rate.max(floor) } else { 0.0 }),
        10.0,
    );
    let grid = Line::from(app.muted(axes::column_width(watched, window))).right_aligned();
    framed(
        block.title(grid).title_bottom(legend(
            app,
            &scale,
            |end| value(Metric::Requests, end),
            is_loading,
            panel.width,
        )),
        panel,
        buffer,
    );
    Canvas::new(map, |column, row| scale.pixel(values[column][row])).draw(app.theme, buffer);
    for decade in (low.ceil() as u32..=high as u32).map(|power| 10u64.pow(power)) {
        axes::side(
            app,
            map,
            (depth(decade) as i64 / 2).min(i64::from(map.height) - 1),
            &latency(decade as f64),
            buffer,
        );
    }
    axes::time(app, watched, window, Rect { y: map.bottom(), height: 1, ..map }, buffer);
}

fn draw_percentiles(app: &App, latencies: &Latencies, area: Rect, buffer: &mut Buffer) {
    let row = |(stage, direction): (Stage, Direction)| {
        let found = latencies.get(stage, direction).percentiles();
        let times = found.map(|found| {
            [found.p50_ns, found.p90_ns, found.p99_ns, found.p999_ns, found.max_ns]
                .map(|time| latency(time as f64))
        });
        let timed = found.map_or(0, |found| found.timed);
        let name = app.tinted(
            format!("{}s, {}", direction.name(), stage.name()),
            [READ, WRITE][direction as usize],
        );
        let mut row = cells![
            name,
            if timed < 10_000_000 {
                grouped(timed)
            } else {
                short(timed as f64)
            }
        ];
        row.extend(times.unwrap_or_else(|| ["-"; 5].map(str::to_owned)).map(Line::from));
        row
    };
    let rows = Stage::BOTH
        .into_iter()
        .flat_map(|stage| Direction::BOTH.map(|direction| (stage, direction)))
        .map(row)
        .collect();
    let headings = [
        Heading::words("", 15),
        Heading::numbers("timed", 10).shown_from(70),
        Heading::numbers("p50", 9),
        Heading::numbers("p90", 9).shown_from(60),
        Heading::numbers("p99", 9),
        Heading::numbers("p99.9", 9).shown_from(76),
        Heading::numbers("max", 9),
    ];
    table(app, &headings, rows, area).render(area, buffer);
}
