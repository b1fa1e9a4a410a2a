//! The overview of all devices, as a tab and as a strip under the heat map.

use blkheat_model::epoch::{Direction, Latencies, Stage};
use blkheat_model::text::{grouped, latency, short};
use blkheat_model::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::bars;
use super::widgets::{Heading, cells, list, plain, table, value};
use crate::app::App;
use crate::model::{Column, Metric, Model, Scale, Watched};
use crate::theme::{ACCENT, BAD, MUTED, READ, WRITE};
use crate::viewport::Window;

const HEADINGS: [Heading; 10] = [
    Heading::words("device", 16),
    Heading::numbers("size", 8).shown_from(100),
    Heading::numbers("reads/s", 7),
    Heading::numbers("writes/s", 8),
    Heading::numbers("bytes", 10).shown_from(60),
    Heading::numbers("p99", 8),
    Heading::numbers("queue p99", 9).shown_from(100),
    Heading::numbers("errors", 6).shown_from(110),
    Heading::numbers("lost", 6).shown_from(110),
    Heading::filling("requests").shown_from(70),
];

/// Live figures are means over so many columns. Recorded ones cover the view.
const LIVE_COLUMNS: i64 = 5;

fn recent<'a>(watched: &'a Watched, window: &Window) -> impl Iterator<Item = &'a Column> + Clone {
    let start = if watched.series.is_some() {
        window.times.start
    } else {
        window.times.end - window.scale.times(LIVE_COLUMNS)
    };
    watched
        .scale(window.scale)
        .columns
        .range(start..window.times.end)
        .map(|(_, column)| column)
}

/// The time that requests spent at the device and waiting for it: what tells which device to look at.
fn pressure(watched: &Watched, window: &Window) -> (u64, u64) {
    let waiting = recent(watched, window)
        .flat_map(|column| &column.tenants)
        .map(|tenant| tenant.both().queue_ns)
        .sum::<u64>();
    recent(watched, window)
        .flat_map(|column| column.totals.iter())
        .fold((waiting, 0), |(time, requests), flow| {
            (time.saturating_add(flow.latency_ns), requests + flow.requests)
        })
}

fn busiest(model: &Model, window: &Window) -> Option<usize> {
    let pressures = model.devices.iter().map(|watched| pressure(watched, window)).zip(0..);
    pressures
        .filter(|(pressure, _)| pressure.1 > 0)
        .max()
        .map(|(_, position)| position)
}

fn row(
    app: &App,
    model: &Model,
    position: usize,
    window: &Window,
    is_busiest: bool,
    width: u16,
) -> Vec<Line<'static>> {
    let watched = &model.devices[position];
    let mut latencies = Latencies::default();
    let columns = recent(watched, window);
    for column in columns.clone() {
        latencies.add(&column.latencies);
    }
    let observed = Span(columns.clone().map(|column| column.observed.0).sum());
    let rate = |count: &dyn Fn(&Column) -> u64| observed.rate(columns.clone().map(count).sum());
    let requests = |direction: Direction| short(rate(&|column| column.totals[direction].requests));
    let p99 = |stage| {
        latencies
            .select(stage, None)
            .percentiles()
            .map_or("-".to_owned(), |found| latency(found.p99_ns as f64))
    };
    let alarming = |count: u64| app.tinted(grouped(count), if count > 0 { BAD } else { MUTED });
    let shown = HEADINGS
        .iter()
        .filter(|heading| width >= heading.shown_from)
        .map(|heading| heading.width.unwrap_or(0) + if width > 100 { 2 } else { 1 });
    let Scale { width: scale, columns: all } = watched.scale(window.scale);
    let total = |back: u16| {
        all.get(&(window.times.end.ceil(*scale) - scale.times(back.into())))
            .map_or(0.0, |column| column.total(Metric::Requests, None))
    };
    let history: Vec<f64> = (1..=width.saturating_sub(shown.sum())).rev().map(total).collect();
    let many_hosts =
        model.devices[0].device.host != model.devices[model.devices.len() - 1].device.host;
    let name = if many_hosts {
        format!("{}:{}", watched.device.host, watched.device.name)
    } else {
        watched.device.name.clone()
    };
    let name = if watched.gone {
        app.muted(format!("{name} (gone)"))
    } else if position == app.device {
        app.tinted(name, ACCENT)
    } else {
        plain(name)
    };
    cells![
        vec![app.tinted(if is_busiest { "▶ " } else { "  " }, BAD), name],
        watched.device.capacity.to_string(),
        app.tinted(requests(Direction::Read), READ),
        app.tinted(requests(Direction::Write), WRITE),
        value(
            Metric::Bytes,
            rate(&|column| column.totals.read.bytes.saturating_add(column.totals.write.bytes))
        ),
        p99(Stage::Device),
        p99(Stage::Queue),
        alarming(columns.clone().map(|column| column.events.errors).sum()),
        alarming(watched.lost),
        app.tinted(bars::spark(&history), if is_busiest { ACCENT } else { MUTED }),
    ]
}

const TITLE: &str = "Devices · ▶ keeps requests waiting most";

/// The newest data of any device, since the one on screen may have gone.
fn latest(app: &App, model: &Model, watched: &Watched) -> Window {
    app.viewport.window(
        model
            .devices
            .iter()
            .filter(|other| other.series.is_none())
            .max_by_key(|other| other.span.end)
            .unwrap_or(watched),
    )
}

pub fn draw(app: &mut App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let window = latest(app, model, watched);
    let inner = app.panel(TITLE, area, buffer);
    let busiest = busiest(model, &window);
    list(app, &HEADINGS, model.devices.len(), inner, buffer, |app, position| {
        row(app, model, position, &window, busiest == Some(position), inner.width)
    });
}

/// The busiest devices that fit, in their usual order.
pub fn strip(app: &App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let window = latest(app, model, watched);
    let inner = app.panel(TITLE, area, buffer);
    let mut positions: Vec<usize> = (0..model.devices.len()).collect();
    positions.sort_by_cached_key(|&position| {
        (
            position != app.device,
            std::cmp::Reverse(pressure(&model.devices[position], &window)),
        )
    });
    positions.truncate(inner.height.saturating_sub(1).into());
    positions.sort_unstable();
    let busiest = busiest(model, &window);
    let rows = positions
        .into_iter()
        .map(|position| row(app, model, position, &window, busiest == Some(position), inner.width));
    table(app, &HEADINGS, rows.collect(), inner).render(inner, buffer);
}
