//! The Tenants tab: who uses the device, who waits, their processes, and what the guard has done.

use blkheat_analysis::tenants::Tenant;
use blkheat_model::text::{latency, or_dash, percent, short, shortened};
use blkheat_model::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::{Padding, Widget};

use super::table::{Heading, cells, list, table};
use super::widgets::{framed, message, paragraph, plain, rows_for, value};
use super::{bars, tenant_chart};
use crate::app::App;
use crate::list::keys;
use crate::model::{Metric, Model, Scale, Watched};
use crate::theme::{ACCENT, BAD, MUTED, READ, WRITE};

const HISTORY: u16 = 40;

const HEADINGS: [Heading; 11] = [
    Heading::filling("tenant"),
    Heading::numbers("requests", 8),
    Heading::numbers("bytes", 6),
    Heading::numbers("time", 6),
    Heading::numbers("reads/s", 7).shown_from(60),
    Heading::numbers("writes/s", 8).shown_from(60),
    Heading::numbers("throughput", 10).shown_from(70),
    Heading::numbers("device", 8).shown_from(95),
    Heading::numbers("queue", 8).shown_from(95),
    Heading::words("", 12).shown_from(125),
    Heading::words("history", HISTORY).unsorted().shown_from(170),
];

pub fn draw(app: &mut App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    app.viewport.size.columns = area.width.saturating_sub(tenant_chart::MARGINS).max(1).into();
    let tenants = app.tenants(watched);
    let observed = Span(app.present_columns(watched).map(|column| column.observed.0).sum());
    let caveat = model
        .tenant_caveat
        .as_ref()
        .filter(|_| watched.locator.is_some())
        .map(|text| format!("Note: {text}."));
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
        caveat.as_ref().map_or(0, |text| rows_for(text, area.width)),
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
        ratatui::widgets::Paragraph::new(latest.collect::<Vec<Line<'_>>>()).render(inner, buffer);
    }

    // Room for a few more rows keeps the chart from jumping each time that a tenant comes or goes.
    let rows =
        (tenants.len().max(4).next_multiple_of(4) + 3).min(usize::from(top.height) * 3 / 5) as u16;
    let has_chart = top.height - rows >= tenant_chart::LEAST_HEIGHT
        && (!watched.device.origin.is_trace() || !tenants.is_empty());
    let chart_height = if has_chart { top.height - rows } else { 0 };
    let [chart, top] =
        Layout::vertical([Constraint::Length(chart_height), Constraint::Fill(1)]).areas(top);
    if has_chart {
        tenant_chart::draw(app, watched, chart, buffer);
    }

    let block = app
        .block(&format!("Tenants · {}", app.present_in_words(watched)))
        .padding(Padding::horizontal(1));
    let inner = framed(block.title_bottom(leaders(app, &tenants, top.width)), top, buffer);
    if tenants.is_empty() {
        return message(app, inner, buffer, absence(app, watched));
    }
    if let Some(selected) =
        draw_list(app, watched, &tenants, observed, inner, buffer).filter(|_| middle.height > 0)
    {
        draw_processes(app, &tenants[selected], observed, middle, buffer);
    }
}

/// Why there are no tenants to list.
pub fn absence(app: &App, watched: &Watched) -> &'static str {
    if watched.device.origin.is_trace() {
        "This trace does not say whose requests it holds."
    } else if app.viewport.window(watched).is_loading(watched) {
        "Loading…"
    } else {
        "There were no requests in this time."
    }
}

/// Who leads in each measure, so that no sorting or filter hides them.
fn leaders(app: &App, tenants: &[Tenant], width: u16) -> Line<'static> {
    let mut led = Vec::<(&str, Vec<&str>)>::new();
    for (position, measure) in ["requests", "bytes", "time"].into_iter().enumerate() {
        let leader = tenants.iter().rev().max_by_key(|tenant| tenant.measures()[position]);
        let Some(leader) = leader.filter(|leader| leader.measures()[position] > 0) else {
            continue;
        };
        match led.iter_mut().find(|(name, _)| **name == *leader.name) {
            Some((_, measures)) => measures.push(measure),
            None => led.push((&leader.name, vec![measure])),
        }
    }
    let room = (usize::from(width) / led.len().max(1)).saturating_sub(18).max(8);
    let parts = led.iter().flat_map(|(name, measures)| {
        [
            app.muted(format!(" most {}: ", measures.join(", "))),
            plain(shortened(name, room) + " "),
        ]
    });
    Line::from_iter(parts)
}

/// A tenant's requests a second in the latest columns.
fn history(app: &App, watched: &Watched, name: &str) -> Vec<f64> {
    let Scale { width, columns, .. } = watched.scale(app.viewport.scale);
    let end = app.present(watched).end;
    let rate = |back: u16| {
        let column = columns.get(&(end - width.times(back.into())))?;
        let own = column.tenants.iter().filter(|load| *load.name == *name);
        Some(column.observed.rate(own.map(|load| load.requests()).sum()))
    };
    (1..=HISTORY).rev().map(|back| rate(back).unwrap_or(0.0)).collect()
}

fn draw_list(
    app: &mut App,
    watched: &Watched,
    tenants: &[Tenant],
    observed: Span,
    area: Rect,
    buffer: &mut Buffer,
) -> Option<usize> {
    let keys = |position: usize| {
        let tenant = &tenants[position];
        let Tenant {
            request_share,
            byte_share,
            wait_share,
            reads,
            writes,
            bytes_per_second,
            ..
        } = *tenant;
        keys![
            &*tenant.name,
            request_share,
            byte_share,
            wait_share,
            reads,
            writes,
            bytes_per_second,
            tenant.mean_latency_ns,
            tenant.mean_queue_ns,
            (),
            ()
        ]
    };
    list(app, &HEADINGS, tenants.len(), area, buffer, keys, |app, position| {
        let tenant = &tenants[position];
        let time = |mean: Option<u64>| or_dash(mean, |mean| latency(mean as f64));
        let waits = tenant.mean_queue_ns > tenant.mean_latency_ns;
        let largest_share = tenant.request_share.max(tenant.byte_share).max(tenant.wait_share);
        cells![
            plain(&*tenant.name),
            percent(tenant.request_share),
            percent(tenant.byte_share),
            or_dash(tenant.mean_latency_ns, |_| percent(tenant.wait_share)),
            app.tinted(short(observed.rate(tenant.reads)), READ),
            app.tinted(short(observed.rate(tenant.writes)), WRITE),
            value(Metric::Bytes, tenant.bytes_per_second),
            time(tenant.mean_latency_ns),
            if waits {
                app.tinted(time(tenant.mean_queue_ns), BAD)
            } else {
                plain(time(tenant.mean_queue_ns))
            },
            app.tinted(bars::horizontal(largest_share, 12), ACCENT),
            app.tinted(bars::spark(&history(app, watched, &tenant.name)), MUTED),
        ]
    })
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
