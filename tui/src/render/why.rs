//! The Why tab: the findings of all devices, the stack, and the vital signs of the device on screen.

use blkheat_analysis::listed_request::ListedRequest;
use blkheat_diagnosis::stack_lines;
use blkheat_model::epoch::{Health, Slowest};
use blkheat_model::finding::Severity;
use blkheat_model::text::{latency, or_dash, path_end, percent, short, three_digits};
use blkheat_model::told::Told;
use blkheat_report::findings::{self, details, waiting};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::{Padding, Widget};

use super::table::{Heading, cells, list, table};
use super::widgets::{Fragment, framed, paragraph, plain, rows_for, whole_parts};
use crate::app::App;
use crate::list::keys;
use crate::model::{Model, Watched};
use crate::theme::{ACCENT, BAD, GOOD, MUTED, Rgb};

/// A frame and a heading, and for the list of findings one line too.
const SIGNS_FRAME: u16 = 3;
const LEAST_LIST: u16 = 4;

pub fn color_of(severity: Severity) -> Rgb {
    match severity {
        Severity::Critical => BAD,
        Severity::Warning => ACCENT,
        Severity::Note => MUTED,
    }
}

/// Its headline after a mark of its severity, and as much else as fits.
pub fn banner(app: &App, finding: &Told, more: Vec<Fragment>, width: u16) -> Line<'static> {
    let color = color_of(finding.severity);
    let mark = plain("!").style(app.theme.badge(color));
    let headline = plain(format!(" {}", findings::headline(finding))).style(app.theme.bold(color));
    let room = usize::from(width).saturating_sub(mark.width() + headline.width());
    Line::from_iter([mark, headline].into_iter().chain(whole_parts(more, room as u16).spans))
}

/// As in "since 14:05:10".
pub fn when(app: &App, finding: &Told, is_recorded: bool) -> String {
    let start = finding.start.in_zone(&app.settings.zone);
    let start = start.strftime(if is_recorded {
        "%b %d %H:%M:%S"
    } else {
        "%H:%M:%S"
    });
    match finding.end {
        None => format!("since {start}"),
        Some(end) => format!("at {start} for {}", (end - finding.start).rounded()),
    }
}

/// The gravest trouble that lasts, for the top of every other tab. Of recorded data, it is the gravest of all.
pub fn headline(app: &App, model: &Model, width: u16) -> Option<Line<'static>> {
    let is_recorded = |device: usize| model.devices[device].series.is_some();
    let is_current = |&(device, finding): &(usize, &Told)| {
        finding.is_trouble() && (finding.end.is_none() || is_recorded(device))
    };
    let (device, finding) = model.findings().into_iter().find(is_current)?;
    let more = vec![
        app.muted(format!(" · {}", when(app, finding, is_recorded(device)))),
        app.muted(" · w: why"),
    ];
    Some(banner(app, finding, more, width))
}

pub fn draw(app: &mut App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let signs_height = match area.height {
        28.. => SIGNS_FRAME + Slowest::MOST as u16,
        18.. if model.findings().is_empty() => SIGNS_FRAME + Slowest::MOST as u16,
        18.. => SIGNS_FRAME + 3,
        _ => 0,
    };
    let stack_height = if area.height >= 34 {
        (model.devices.len() as u16 + 3).min(area.height / 4)
    } else {
        0
    };
    let heights = [
        Constraint::Fill(1),
        Constraint::Length(stack_height),
        Constraint::Length(signs_height),
    ];
    let [top, stack, signs] = Layout::vertical(heights).areas(area);
    draw_findings(app, model, watched, top, buffer);
    draw_stack(app, model, stack, buffer);
    draw_signs(app, watched, signs, buffer);
}

/// Where it would take more than so many rows, the details go, so that the remedy stays.
fn story(app: &App, finding: &Told, width: u16, most_rows: u16) -> Vec<Line<'static>> {
    let mut story = vec![Line::from(plain(&finding.text))];
    story.extend(details(finding).into_iter().map(|sentence| plain(sentence).into()));
    let cure = what_to_do(app, finding);
    while story.len() > 1 && rows_of(&story, width) + rows_of(&cure, width) > most_rows {
        story.pop();
    }
    [story, cure].concat()
}

/// The fixes first, each with its undo, and then the way to prevent it.
pub(super) fn what_to_do(app: &App, finding: &Told) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for fix in &finding.fixes {
        lines.push(vec![app.tinted("Fix now: ", GOOD), plain(&fix.command)].into());
        lines.push(vec![app.tinted("Undo: ", GOOD), plain(&fix.undo)].into());
        lines.push(app.muted(fix.text.clone()).into());
    }
    lines.push(vec![app.tinted("What to do: ", GOOD), plain(&finding.remedy)].into());
    lines
}

fn rows_of(lines: &[Line<'_>], width: u16) -> u16 {
    lines.iter().map(|line| rows_for(&line.to_string(), width)).sum()
}

fn draw_findings(app: &mut App, model: &Model, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let findings = model.findings();
    if findings.is_empty() {
        return paragraph(
            all_clear(app, model, watched),
            app.panel("Findings", area, buffer),
            buffer,
        );
    }
    // The room suits the longest of the first few, so that the list does not jump as the selection moves.
    let story = |app: &App, finding| {
        story(app, finding, area.width, area.height.saturating_sub(LEAST_LIST + 2))
    };
    let rows = |&(_, finding): &(usize, _)| rows_of(&story(app, finding), area.width);
    let height = 2 + findings.iter().take(30).map(rows).max().unwrap_or(0);
    let [top, bottom] =
        Layout::vertical([Constraint::Min(LEAST_LIST), Constraint::Length(height)]).areas(area);
    let headings = [
        Heading::words("severity", 8),
        Heading::words("kind", 11),
        Heading::words("device", 12),
        Heading::words("start", 14),
        Heading::numbers("lasted", 8).shown_from(60),
        Heading::filling("").shown_from(90),
    ];
    let inner = app.panel("Findings", top, buffer);
    let keys = |position: usize| {
        let (_, finding) = findings[position];
        let lasted =
            finding.end.map(|end| (end - finding.start).seconds()).unwrap_or(f64::INFINITY);
        keys![
            -f64::from(finding.severity as u8),
            finding.kind.as_str(),
            finding.place(),
            finding.start.0 as f64,
            lasted,
            &*finding.text
        ]
    };
    let selected = list(app, &headings, findings.len(), inner, buffer, keys, |app, position| {
        let (_, finding) = findings[position];
        cells![
            app.tinted(finding.severity.name(), color_of(finding.severity)),
            plain(&finding.kind),
            plain(finding.place()),
            finding.start.in_zone(&app.settings.zone).strftime("%m-%d %H:%M:%S").to_string(),
            finding.end.map_or(app.tinted("● lasts", color_of(finding.severity)), |end| {
                plain((end - finding.start).rounded().to_string())
            }),
            app.muted(findings::headline(finding)),
        ]
    });
    if let Some((_, finding)) = selected.map(|item| findings[item]) {
        paragraph(story(app, finding), app.panel(finding.kind.as_str(), bottom, buffer), buffer);
    }
}

fn all_clear(app: &App, model: &Model, watched: &Watched) -> Vec<Line<'static>> {
    let Some(report) = &watched.insight.why else {
        return vec![app.muted("Reading…").into()];
    };
    let checked: Vec<_> = report.checked.iter().map(|kind| kind.name()).collect();
    let verdict = match model.host.report.hang() {
        Some(wait) => {
            app.tinted(format!("Cannot tell why, but {}.", waiting::longest(wait)), ACCENT)
        }
        None => app.tinted("Nothing wrong has been found.", GOOD),
    };
    let mut lines = vec![
        verdict.into(),
        app.muted(format!("Checked for: {}.", checked.join(", "))).into(),
    ];
    lines.extend(report.unchecked.iter().map(|unchecked| {
        app.muted(format!("Could not check for {}: {}.", unchecked.kind.name(), unchecked.reason))
            .into()
    }));
    lines
}

fn draw_stack(app: &App, model: &Model, area: Rect, buffer: &mut Buffer) {
    let inner = app.panel("Stack · means of all that was seen", area, buffer);
    let layers = model
        .devices
        .iter()
        .filter_map(|watched| Some((watched.device.label(), &watched.insight.why.as_ref()?.stack)));
    let layers: Vec<_> = layers.filter(|(_, layer)| layer.requests_per_second > 0.0).collect();
    let rows = stack_lines(&layers).into_iter().map(|line| {
        cells![
            plain(line.label()),
            short(line.layer.requests_per_second),
            or_dash(line.layer.wait_ns, latency),
            or_dash(line.added_ns, latency),
            or_dash(line.layer.busy_share, percent),
            or_dash(line.layer.mean_in_flight, three_digits)
        ]
    });
    let headings = [
        Heading::words("device", 24),
        Heading::numbers("requests/s", 10),
        Heading::numbers("wait", 8),
        Heading::numbers("added here", 10),
        Heading::numbers("busy", 6).shown_from(70),
        Heading::numbers("in flight", 9).shown_from(76),
    ];
    table(app, &headings, rows.collect(), inner).render(inner, buffer);
}

fn draw_signs(app: &App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let times = app.present(watched);
    let columns = || app.present_columns(watched);
    let mut health = Health::default();
    for column in columns() {
        health.add(&column.health);
    }
    let waiting = columns().next_back().and_then(|column| column.health.waiting.as_ref());
    let signs = [
        ("in flight", waiting.map(|waiting| waiting.requests.to_string())),
        (
            "oldest",
            waiting
                .filter(|waiting| waiting.longest_ns() > 0)
                .map(|waiting| latency(waiting.longest_ns() as f64)),
        ),
        ("busy", health.occupancy().busy_share().map(percent)),
        ("depth", health.occupancy().mean_in_flight().map(three_digits)),
        ("sequential", health.sequentiality().share().map(percent)),
        ("flush", health.flushes().times.quantile(0.5).map(latency)),
        ("discard", health.discards().times.quantile(0.5).map(latency)),
    ];
    let known = signs
        .into_iter()
        .filter_map(|(name, value)| Some(app.muted(format!(" {name} {} ", value?))));
    let title = format!(
        "{} · the failed and the slowest up to {}",
        watched.device.label(),
        times.end.min(watched.span.end).local(&app.settings.zone)
    );
    let block = app.block(&title).padding(Padding::horizontal(1));
    let rest = framed(
        block.title_bottom(whole_parts(known.collect(), area.width.saturating_sub(2))),
        area,
        buffer,
    );

    let headings = [
        Heading::words("op", 7),
        Heading::numbers("offset", 9),
        Heading::numbers("size", 8),
        Heading::numbers("took", 13),
        Heading::words("tenant", 20).shown_from(100),
        Heading::filling("file"),
    ];
    let room = Heading::room_left(&headings, rest.width);
    let rows = health
        .failures()
        .first
        .iter()
        .take(3)
        .chain(&health.slowest().0)
        .map(ListedRequest::from)
        .map(|request| {
            let took = || plain(or_dash(request.latency_ns.map(|time| time as f64), latency));
            cells![
                request.op.name(),
                request.offset.map_or("-".to_owned(), |offset| offset.to_string()),
                request.length.to_string(),
                request.status.as_ref().map_or_else(took, |status| app.tinted(status, BAD)),
                plain(request.tenant.as_deref().unwrap_or("-")),
                plain(path_end(&request.label, room.into()))
            ]
        });
    table(app, &headings, rows.collect(), rest).render(rest, buffer);
}
