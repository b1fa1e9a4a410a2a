//! What stands on every tab: the tabs, the device's rates, alerts, and the keys.

use std::time::Duration;

use blkheat_model::consumer::RecordingState;
use blkheat_model::epoch::{Direction, Measured, Origin, Sampling, Stage};
use blkheat_model::text::{latency, path_end, percent, share, short};
use blkheat_model::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::widgets::{Fragment, plain, value, whole_parts};
use crate::app::{App, Overlay, Tab};
use crate::keys::BINDINGS;
use crate::model::{Metric, Model, Scale, Watched};
use crate::theme::{ACCENT, BAD, GOOD, MARK, MUTED, READ, WRITE};

/// The keys and names of all tabs, with a blank between them.
const TABS_WIDTH: u16 = 79;
/// A narrower screen has its status beside the keys at the bottom, since the tabs fill the top.
const ROOMY: u16 = 100;
/// A smaller share of uncounted requests changes nothing that the screen shows.
const TELLING_UNCOUNTED: f64 = 0.001;
const STATUS_WIDTH: u16 = 18;
const NOTICE_TIME: Duration = Duration::from_secs(8);

pub fn header(app: &mut App, model: &Model, area: Rect, buffer: &mut Buffer) {
    let roomy = area.width >= ROOMY;
    let name = plain(if roomy { " blkheat " } else { "" }).style(app.theme.badge(ACCENT));
    let mut x = buffer.set_span(area.x, area.y, &name, area.width).0;
    app.places.tabs.clear();
    // A narrow screen starts at a later tab, so that the one that is shown is always among them.
    let hidden = if area.width < TABS_WIDTH {
        (app.tab as usize).saturating_sub(3)
    } else {
        0
    };
    for tab in Tab::ALL.into_iter().skip(hidden) {
        let number = app.muted(match area.width {
            125.. => format!("  {} ", tab.key()),
            _ if x == area.x => tab.key().to_string(),
            _ => format!(" {}", tab.key()),
        });
        let name = plain(format!("{tab:?}"));
        let line = Line::from(vec![
            number,
            if tab == app.tab {
                name.style(app.theme.bold(ACCENT)).underlined()
            } else {
                name
            },
        ]);
        let end = buffer.set_line(x, area.y, &line, area.right().saturating_sub(x)).0;
        app.places.tabs.push((Rect::new(x, area.y, end - x, 1), tab));
        x = end;
    }
    let Some(watched) = model.devices.get(app.device) else {
        return;
    };
    // Without a gap, the status would pass for one more tab.
    let room = Rect {
        x: x + 2,
        width: area.right().saturating_sub(x + 2),
        height: 1,
        ..area
    };
    if roomy {
        status_in(app, model, watched, room.width).render(room, buffer);
    }
    whole_parts(rates(app, watched, roomy), area.width)
        .render(Rect { y: area.y + 1, height: 1, ..area }, buffer);
}

/// As much of the status as fits, and at least its last part.
fn status_in(app: &App, model: &Model, watched: &Watched, width: u16) -> Line<'static> {
    let mut status = status(app, model, watched);
    while status.iter().map(Fragment::width).sum::<usize>() > width.into() && status.len() > 1 {
        status.remove(0);
    }
    Line::from(status).right_aligned()
}

/// The least important first.
fn status(app: &App, model: &Model, watched: &Watched) -> Vec<Fragment> {
    let (state, color) = match watched.device.origin {
        Origin::Demo => ("DEMO", MARK),
        _ if watched.series.is_some() => (
            if app.settings.follows {
                "FOLLOW"
            } else {
                "RECORDED"
            },
            READ,
        ),
        _ => ("LIVE", GOOD),
    };
    let made_up = (watched.device.origin == Origin::Demo).then(|| app.muted("made-up load "));
    let mut spans = vec![app.muted(format!("{} ", watched.span.end.local(&app.settings.zone)))];
    spans.extend(made_up);
    spans.extend(model.recording.as_ref().map(|RecordingState { folder, problem, .. }| {
        app.tinted(format!("● {folder} "), if problem.is_some() { MUTED } else { BAD })
    }));
    spans.extend(
        (app.viewport.end.is_some() && watched.series.is_none())
            .then(|| plain(" PAUSED ").style(app.theme.badge(ACCENT))),
    );
    spans.push(plain(format!(" {state} ")).style(app.theme.badge(color)));
    spans
}

/// The share of the requests in view that the probe could not count. No data is lost by that, so it is no alarm.
fn uncounted(app: &App, watched: &Watched) -> Option<Fragment> {
    let mut uncounted = 0u64;
    let mut counted = 0u64;
    for column in app.viewport.window(watched).columns_of(watched).into_iter().flatten() {
        uncounted = uncounted.saturating_add(column.events.lost);
        counted = counted.saturating_add(column.totals.map(|flow| flow.requests).sum());
    }
    let part = share(uncounted, counted.saturating_add(uncounted));
    (part >= TELLING_UNCOUNTED).then(|| app.muted(format!("{} uncounted ", percent(part))))
}

/// The share of the requests in view that their files, processes and purposes are estimated from.
fn sampled(app: &App, watched: &Watched) -> Option<Fragment> {
    let mut sum = Sampling::default();
    for column in app.viewport.window(watched).columns_of(watched).into_iter().flatten() {
        sum.add(column.health.sampling());
    }
    let part = percent(share(sum.examined, sum.requests));
    (sum.unexamined() > 0).then(|| app.muted(format!("files sampled {part} ")))
}

fn rates(app: &App, watched: &Watched, roomy: bool) -> Vec<Fragment> {
    let device = &watched.device;
    let host = if watched.series.is_some() && roomy {
        format!("{}: ", device.host)
    } else {
        String::new()
    };
    let size = if device.capacity_known {
        device.capacity.to_string()
    } else {
        format!("≥{}", device.capacity)
    };
    let mut spans = vec![
        app.muted(format!(" {host}")),
        plain(device.label()).bold(),
        app.muted(if roomy || watched.mount.is_none() {
            format!(" {size} ")
        } else {
            " ".to_owned()
        }),
    ];
    let most = if roomy { 24 } else { 10 };
    spans.extend(watched.mount.as_ref().map(|mount| plain(path_end(mount, most) + " ")));
    spans.extend(watched.gone.then(|| plain(" GONE ").style(app.theme.badge(BAD))));
    spans.extend(uncounted(app, watched));
    spans.extend(sampled(app, watched));

    let window = app.viewport.window(watched);
    let Scale { columns, .. } =
        watched.scale(if watched.series.is_none() && app.viewport.end.is_none() {
            Span::SECOND
        } else {
            window.scale
        });
    let Some(column) = columns
        .range(..window.times.end)
        .rev()
        .map(|(_, column)| column)
        .find(|column| column.is_recorded())
    else {
        return spans;
    };
    for (direction, color) in [(Direction::Read, READ), (Direction::Write, WRITE)] {
        let name = direction.name();
        let total = |metric| column.total(metric, Some(direction));
        spans.push(app.tinted(
            if roomy {
                format!("  {name} ")
            } else {
                format!(" {} ", &name[..1])
            },
            color,
        ));
        spans.push(plain(format!(
            "{:>5}/s {:>10}",
            short(total(Metric::Requests)),
            value(Metric::Bytes, total(Metric::Bytes))
        )));
    }
    for (stage, name) in [(Stage::Device, "  p99 "), (Stage::Queue, "  queue p99 ")]
        .into_iter()
        .take(1 + usize::from(roomy))
    {
        spans.extend(
            column
                .latencies
                .select(stage, None)
                .percentiles()
                .into_iter()
                .flat_map(|found| [app.muted(name), plain(latency(found.p99_ns as f64))]),
        );
    }
    if let Some(busy) = column.health.occupancy().busy_share() {
        spans.extend([app.muted("  busy "), plain(format!("{:.0}%", busy * 100.0))]);
    }
    let untimed = column
        .totals
        .iter()
        .map(|flow| flow.requests.saturating_sub(flow.timed))
        .sum::<u64>()
        * u64::from(device.origin == Origin::Live);
    let events = [
        ("errors", column.events.errors, BAD),
        ("untimed", untimed, ACCENT),
        ("flushes", column.events.flushes, MUTED),
        ("discards", column.events.discards, MUTED),
    ];
    spans.extend(events.iter().filter(|(_, count, _)| *count > 0).map(|(name, count, color)| {
        app.tinted(format!("  {} {name}", short(*count as f64)), *color)
    }));
    spans
}

/// The recorder's trouble for as long as it lasts, else a recent notice.
pub fn alert(app: &App, model: &Model) -> Option<Line<'static>> {
    let problem = model.recording.as_ref().and_then(|state| state.problem.as_ref());
    let notice = model
        .notices
        .last()
        .filter(|(when, _)| when.elapsed() < NOTICE_TIME)
        .map(|(_, text)| app.tinted(format!(" {text}"), ACCENT));
    problem
        .map(|problem| plain(format!(" not recording: {problem} ")).style(app.theme.badge(BAD)))
        .or(notice)
        .map(Line::from)
}

/// How the tab's list is sorted and filtered, if it is.
fn list_state(app: &App) -> Line<'static> {
    let list = app.list();
    let mut line = Line::default();
    if let Some(title) = list.sorted_by {
        let reversed = if list.is_reversed { ", reversed" } else { "" };
        line.push_span(plain(format!(" by {title}{reversed} ")).style(app.theme.badge(MUTED)));
    }
    if !list.filter.is_empty() || matches!(app.overlay, Some(Overlay::Filter)) {
        line.extend([app.tinted(" filter: ", ACCENT), plain(&list.filter).bold()]);
    }
    line
}

pub fn footer(app: &App, model: &Model, mut area: Rect, buffer: &mut Buffer) {
    if let Some(watched) = model.devices.get(app.device).filter(|_| area.width < ROOMY) {
        let status = status_in(app, model, watched, STATUS_WIDTH);
        let width = status.width() as u16;
        status.render(area, buffer);
        area.width = area.width.saturating_sub(width + 1);
    }
    let mut line = list_state(app);
    if matches!(app.overlay, Some(Overlay::Filter)) {
        line.extend([app.tinted("█", ACCENT), app.muted("  enter keeps it, esc clears it")]);
        return line.render(area, buffer);
    }
    let is_of_a_host = model
        .devices
        .get(app.device)
        .is_some_and(|watched| !watched.device.origin.is_trace());
    let matters = |word| match word {
        "device" => model.devices.len() > 1,
        "files" => is_of_a_host,
        "snoop" => model.devices.get(app.device).is_some_and(|watched| watched.locator.is_some()),
        "pause" => model.ticks > 0 || app.settings.follows,
        _ => true,
    };
    for binding in BINDINGS
        .iter()
        .filter(|binding| binding.tabs.contains(&app.tab) && matters(binding.word))
    {
        let spans = [
            plain(format!(" {}", binding.keys)).style(app.theme.bold(ACCENT)),
            app.muted(format!(" {} ", binding.word)),
        ];
        if line.width() + spans.iter().map(Fragment::width).sum::<usize>() <= area.width.into() {
            line.extend(spans);
        }
    }
    line.render(area, buffer);
}
