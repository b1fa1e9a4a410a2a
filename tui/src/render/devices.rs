//! The overview of all devices, as a tab and as a strip under the heat map.

use blkheat_collector::epoch::{Direction, Latencies, Stage};
use blkheat_collector::text::{grouped, latency, short};
use blkheat_collector::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::bars;
use super::widgets::{Heading, cells, list, plain, table, value};
use crate::app::App;
use crate::model::{Column, Metric, Model, Watched};
use crate::theme::{ACCENT, BAD, MUTED, READ, WRITE};
use crate::viewport::Window;

const HEADINGS: [Heading; 10] = [
    ("device", -16, 0),
    ("size", 8, 100),
    ("reads/s", 7, 0),
    ("writes/s", 8, 0),
    ("bytes", 10, 60),
    ("p99", 8, 0),
    ("queue p99", 9, 100),
    ("errors", 6, 110),
    ("lost", 6, 110),
    ("requests", 0, 70),
];

/// Live figures are means over so many columns. Recorded ones cover the view.
const LIVE_COLUMNS: i64 = 5;

fn recent<'a>(watched: &'a Watched, window: &Window) -> impl Iterator<Item = &'a Column> + Clone {
    let start = if watched.series.is_some() {
        window.times.start
    } else {
        window.times.end - window.scale.times(LIVE_COLUMNS)
    };
    watched.scale(window.scale).1.range(start..window.times.end).map(|(_, column)| column)
}

/// The time that requests spent at the device and waiting for it: what tells which device to look at.
fn pressure(watched: &Watched, window: &Window) -> (u64, u64) {
    let waiting = recent(watched, window)
        .flat_map(|column| &column.tenants)
        .map(|tenant| tenant.both().queue_ns)
        .sum::<u64>();
    recent(watched, window).flat_map(|column| &column.totals).fold((waiting, 0), |(time, requests), flow| {
        (time.saturating_add(flow.latency_ns), requests + flow.requests())
    })
}

fn busiest(model: &Model, window: &Window) -> Option<usize> {
    let pressures = model.devices.iter().map(|watched| pressure(watched, window)).zip(0..);
    pressures.filter(|(pressure, _)| pressure.1 > 0).max().map(|(_, position)| position)
}

fn row(
    app: &App,
    model: &Model,
    position: usize,
    window: &Window,
    is_busiest: bool,
    width: u16,
) -> Vec<Line<'static>> {
    let (watched, mut latencies) = (&model.devices[position], Latencies::default());
    let columns = recent(watched, window);
    columns.clone().for_each(|column| latencies.add(&column.latencies));
    let observed = Span(columns.clone().map(|column| column.observed.0).sum());
    let rate = |count: &dyn Fn(&Column) -> u64| observed.rate(columns.clone().map(count).sum());
    let requests = |direction: Direction| short(rate(&|column| column.totals[direction as usize].requests()));
    let p99 = |stage| {
        latencies
            .select(stage, None)
            .percentiles()
            .map_or("-".to_owned(), |found| latency(found.p99_ns as f64))
    };
    let alarming = |count: u64| app.tinted(grouped(count), if count > 0 { BAD } else { MUTED });
    let shown = HEADINGS
        .iter()
        .filter(|heading| width >= heading.2)
        .map(|heading| heading.1.unsigned_abs() + if width > 100 { 2 } else { 1 });
    let (scale, all) = watched.scale(window.scale);
    let total = |back: u16| {
        all.get(&(window.times.end.ceil(*scale) - scale.times(back.into())))
            .map_or(0.0, |column| column.total(Metric::Requests, None))
    };
    let history: Vec<f64> = (1..=width.saturating_sub(shown.sum())).rev().map(total).collect();
    let many_hosts = model.devices[0].device.host != model.devices[model.devices.len() - 1].device.host;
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
        value(Metric::Bytes, rate(&|column| column.totals[0].bytes.saturating_add(column.totals[1].bytes))),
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
    let (window, inner) = (latest(app, model, watched), app.panel(TITLE, area, buffer));
    let busiest = busiest(model, &window);
    list(app, &HEADINGS, model.devices.len(), inner, buffer, |app, position| {
        row(app, model, position, &window, busiest == Some(position), inner.width)
    });
}

/// The busiest devices that fit, in their usual order.
pub fn strip(app: &App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let (window, inner) = (latest(app, model, watched), app.panel(TITLE, area, buffer));
    let mut positions: Vec<usize> = (0..model.devices.len()).collect();
    positions.sort_by_cached_key(|&position| {
        (position != app.device, std::cmp::Reverse(pressure(&model.devices[position], &window)))
    });
    positions.truncate(inner.height.saturating_sub(1).into());
    positions.sort_unstable();
    let busiest = busiest(model, &window);
    let rows = positions
        .into_iter()
        .map(|position| row(app, model, position, &window, busiest == Some(position), inner.width));
    table(app, &HEADINGS, rows.collect(), inner).render(inner, buffer);
}
