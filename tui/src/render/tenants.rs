//! The Tenants tab: who uses the device, who waits, their processes, and what the guard has done.

use blkheat_analysis::Analysis;
use blkheat_analysis::tenants::{Tenant, TenantTotals};
use blkheat_model::text::{latency, percent, short};
use blkheat_model::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::widgets::Widget;

use super::widgets::{Heading, cells, list, message, paragraph, plain, rows_for, table, value};
use super::{bars, tenant_chart};
use crate::app::App;
use crate::model::{Metric, Model, Watched};
use crate::theme::{ACCENT, BAD, MUTED, READ, WRITE};

/// The figures are means over so many columns, to hold still long enough to be read.
const COLUMNS: i64 = 5;
const HISTORY: u16 = 40;

const HEADINGS: [Heading; 9] = [
    Heading::filling("tenant"),
    Heading::numbers("share", 6),
    Heading::words("", 12).shown_from(100),
    Heading::numbers("reads/s", 7),
    Heading::numbers("writes/s", 8),
    Heading::numbers("bytes", 11).shown_from(60),
    Heading::numbers("device", 8).shown_from(70),
    Heading::numbers("queue", 8).shown_from(70),
    Heading::words("history", HISTORY).shown_from(145),
];

pub fn draw(app: &mut App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    app.viewport.size.columns = area.width.saturating_sub(tenant_chart::MARGINS).max(1).into();
    let window = app.viewport.window(watched);
    let end = app
        .viewport
        .cursor
        .map_or(window.times.end, |(time, _)| time.floor(window.scale) + window.scale);
    let columns = &watched.scale(window.scale).columns;
    let mut totals = TenantTotals::default();
    let mut observed = Span::ZERO;
    for (_, column) in columns.range(end - window.scale.times(COLUMNS)..end) {
        totals.add(&column.tenants, &column.processes, column.observed);
        observed += column.observed;
    }
    let tenants = totals.outcome();
    let caveat = model.tenant_caveat.as_ref().filter(|_| watched.locator.is_some());
    let framed_rows = |rows: usize| {
        if rows > 0 {
            (rows as u16 + 2).min(area.height / 3)
        } else {
            0
        }
    };
    let processes = tenants
        .iter()
        .map(|tenant| tenant.processes.len())
        .max()
        .filter(|most| *most > 0)
        .map_or(0, |most| most.max(4) + 1);
    let heights = [
        framed_rows(processes),
        framed_rows(watched.guard_actions.len()),
        caveat.map_or(0, |text| rows_for(text, area.width)),
    ]
    .map(Constraint::Length);
    let [top, middle, guard, note] =
        Layout::vertical([Constraint::Fill(1), heights[0], heights[1], heights[2]]).areas(area);
    paragraph(
        caveat.iter().map(|text| app.tinted(text, ACCENT).into()).collect(),
        note,
        buffer,
    );
    if guard.height > 0 {
        let inner = app.panel("Guard", guard, buffer);
        let actions = &watched.guard_actions;
        let latest = actions[actions.len().saturating_sub(inner.height.into())..]
            .iter()
            .map(|action| plain(action).into());
        ratatui::widgets::Paragraph::new(latest.collect::<Vec<ratatui::text::Line<'_>>>())
            .render(inner, buffer);
    }

    // Room for a few more rows keeps the chart from jumping each time that a tenant comes or goes.
    let rows =
        (tenants.len().max(4).next_multiple_of(4) + 3).min(usize::from(top.height) * 2 / 3) as u16;
    let has_chart =
        top.height - rows >= tenant_chart::LEAST_HEIGHT && !watched.device.origin.is_trace();
    let chart_height = if has_chart { top.height - rows } else { 0 };
    let [chart, top] =
        Layout::vertical([Constraint::Length(chart_height), Constraint::Fill(1)]).areas(top);
    if has_chart {
        tenant_chart::draw(app, watched, chart, buffer);
    }

    let length = Span::from_seconds(observed.seconds().round());
    let until = end.min(watched.span.end);
    let title = format!("Tenants · the {length} up to {}", until.local(&app.settings.zone));
    let inner = app.panel(&title, top, buffer);
    if tenants.is_empty() {
        return message(
            app,
            inner,
            buffer,
            if watched.device.origin.is_trace() {
                "A trace does not say whose requests it holds."
            } else {
                "No requests in this time."
            },
        );
    }
    list(app, &HEADINGS, tenants.len(), inner, buffer, |app, position| {
        let tenant = &tenants[position];
        let rate = |back: i64| {
            let column = columns.get(&(end - window.scale.times(back)))?;
            Some(
                column.observed.rate(
                    column
                        .tenants
                        .iter()
                        .filter(|load| load.name == tenant.name)
                        .map(|load| load.requests())
                        .sum(),
                ),
            )
        };
        let history: Vec<f64> =
            (1..=HISTORY.into()).rev().map(|back| rate(back).unwrap_or(0.0)).collect();
        let time = |mean: Option<u64>| mean.map_or("-".to_owned(), |mean| latency(mean as f64));
        let waits = tenant.mean_queue_ns > tenant.mean_latency_ns;
        cells![
            plain(&*tenant.name),
            percent(tenant.request_share),
            app.tinted(bars::horizontal(tenant.request_share, 12), ACCENT),
            app.tinted(short(observed.rate(tenant.reads)), READ),
            app.tinted(short(observed.rate(tenant.writes)), WRITE),
            value(Metric::Bytes, tenant.bytes_per_second),
            time(tenant.mean_latency_ns),
            if waits {
                app.tinted(time(tenant.mean_queue_ns), BAD)
            } else {
                plain(time(tenant.mean_queue_ns))
            },
            app.tinted(bars::spark(&history), MUTED),
        ]
    });
    if middle.height > 0 {
        draw_processes(app, &tenants[app.selected(app.tab)], observed, middle, buffer);
    }
}

fn draw_processes(app: &App, tenant: &Tenant, observed: Span, panel: Rect, buffer: &mut Buffer) {
    let inner = app.panel(&format!("Processes that submit for {}", tenant.name), panel, buffer);
    let rows = tenant.processes.iter().take(inner.height.into()).map(|process| {
        let bytes =
            value(Metric::Bytes, observed.rate((process.read_bytes + process.write_bytes).0));
        cells![
            process.pid.to_string(),
            plain(&*process.name),
            short(observed.rate(process.reads)),
            short(observed.rate(process.writes)),
            bytes
        ]
    });
    table(
        app,
        &[
            Heading::numbers("pid", 8),
            Heading::words("process", 16),
            Heading::numbers("reads/s", 7),
            Heading::numbers("writes/s", 8),
            Heading::numbers("bytes", 11),
        ],
        rows.collect(),
        inner,
    )
    .render(inner, buffer);
}
