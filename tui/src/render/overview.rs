//! The first page: what is wrong or that nothing is, each device, and who and what the chosen one works for.

use blkheat_analysis::files::{Grouping, RankedFile};
use blkheat_analysis::tenants::leaders_first;
use blkheat_analysis::waits::WaitGrouping;
use blkheat_diagnosis::HostReport;
use blkheat_model::epoch::Actor;
use blkheat_model::epoch::TenantLoad;
use blkheat_model::text::{share, shortened};
use blkheat_model::told::Told;
use blkheat_report::findings::Accounts;
use blkheat_report::findings::waiting;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::table::{Heading, cells, table};
use super::why::{banner, when};
use super::widgets::{message, paragraph, plain, rows_for, value};
use super::{bars, device_list, files, heat, tenants};
use crate::app::App;
use crate::model::{Metric, Model, Watched};
use crate::theme::{ACCENT, GOOD};

/// The heat map is shown too where so many rows are left for it.
const LEAST_MAP_HEIGHT: u16 = 14;
/// Without a map, the sparklines cover so many columns of time.
const COLUMNS: u64 = 60;

pub fn draw(app: &mut App, model: &Model, area: Rect, buffer: &mut Buffer) {
    let story = story(app, model, area);
    let story_height =
        2 + story.iter().map(|line| rows_for(&line.to_string(), area.width)).sum::<u16>();
    let story_height = story_height.min(area.height * 2 / 5);
    let lines = device_list::lines(model);
    let devices_height = (lines.len().min(1000) as u16 + 3).min((area.height / 3).max(4));
    let tops_height = (area.height / 5).max(8);
    let left = area.height.saturating_sub(story_height + devices_height + tops_height);
    let map_height = if left >= LEAST_MAP_HEIGHT { left } else { 0 };
    let heights = [story_height, devices_height, map_height].map(Constraint::Length);
    let [findings, devices, map, tops] =
        Layout::vertical([heights[0], heights[1], heights[2], Constraint::Fill(1)]).areas(area);

    paragraph(story, app.panel("Findings", findings, buffer), buffer);
    if map_height == 0 {
        app.viewport.size.columns = app.viewport.size.columns.max(COLUMNS);
    }
    let inner = app.panel("Devices", devices, buffer);
    device_list::draw(app, model, &lines, inner, buffer);
    let watched = &model.devices[app.device];
    if map_height > 0 {
        heat::draw_map(app, watched, map, buffer);
    }
    let [left, right] = Layout::horizontal([Constraint::Fill(1); 2]).areas(tops);
    top_files(app, watched, left, buffer);
    top_tenants(app, watched, right, buffer);
}

/// The gravest finding in full, and a line for each of the next few.
fn story(app: &App, model: &Model, area: Rect) -> Vec<Line<'static>> {
    if model.devices.iter().all(|watched| watched.insight.why.is_none()) {
        return vec![app.muted("Reading the recording…").into()];
    }
    let is_recorded = model.devices.iter().any(|watched| watched.series.is_some());
    let mut troubles = model.findings();
    troubles.retain(|(_, finding)| finding.is_trouble());
    let current = troubles
        .iter()
        .take_while(|(_, finding)| is_recorded || finding.end.is_none())
        .count();
    let told = |finding: &Told| {
        let more = vec![app.muted(format!(" · {}", when(app, finding, is_recorded)))];
        banner(app, finding, more, area.width.saturating_sub(4))
    };

    let mut lines = Vec::<Line<'_>>::new();
    let report = &model.host.report;
    let hang = if is_recorded {
        report.hang()
    } else {
        report.hang_now()
    };
    match troubles[..current].first() {
        None if let Some(wait) = hang => {
            lines.push(
                app.tinted(format!("Cannot tell why, but {}.", waiting::longest(wait)), ACCENT)
                    .into(),
            );
        }
        None => {
            let devices = match &model.devices[..] {
                [only] => only.device.name.clone(),
                all => format!("any of {} devices", all.len()),
            };
            let now = if is_recorded { "was" } else { "is" };
            lines.push(app.tinted(format!("Nothing {now} wrong with {devices}."), GOOD).into());
        }
        Some((_, first)) => {
            lines.push(banner(app, first, Vec::new(), area.width));
            let when = app.muted(format!(
                "{} on {} {}. ",
                first.kind,
                first.place(),
                when(app, first, is_recorded)
            ));
            let text = (area.height >= 30).then(|| plain(&first.text));
            lines.push(Line::from_iter([when].into_iter().chain(text)));
            lines.extend(super::why::what_to_do(app, first));
        }
    }
    let more = if area.height >= 30 { 2 } else { 0 };
    lines.extend(troubles[..current].iter().skip(1).take(more).map(|(_, finding)| told(finding)));
    if troubles.len() > current.min(1 + more) {
        let which = if current > 1 + more {
            "more"
        } else {
            "earlier"
        };
        lines[usize::from(current > 0)]
            .push_span(app.muted(format!(" Press w for {which} findings.")));
    }
    if report.has_waits && !is_recorded {
        lines.insert(if current > 0 { lines.len() } else { 0 }, who_waits(app, report, area.width));
    }
    lines
}

/// As many of those who wait most as fit into one line, each with what most of its wait goes to.
fn who_waits(app: &App, report: &HostReport, width: u16) -> Line<'static> {
    let mut line = Line::from(app.muted("Waiting: "));
    let accounts = Accounts::of(&report.recent_account, WaitGrouping::Process, None).account;
    for (position, row) in accounts.iter().enumerate() {
        let threads = report.recent_span.rate(row.wait_ns) / 1e9;
        let actor = Actor {
            tenant: row.tenant.clone().unwrap_or_default(),
            process: row.process.clone(),
            ..Actor::default()
        };
        let who = plain(actor.label());
        let sampled = report.recent.iter().find(|wait| actor.is_of(&wait.program));
        let reason = sampled.map(|wait| format!(" {}", waiting::for_what(wait.reason)));
        let what = app.muted(format!(
            "{} {} ({})",
            reason.unwrap_or_default(),
            waiting::how_much(threads),
            waiting::cause(&row.parts[0])
        ));
        if position > 0 {
            if line.width() + who.width() + what.width() + 6 > width.into() {
                break;
            }
            line.push_span(app.muted(" · "));
        }
        line.extend([who, what]);
    }
    if accounts.is_empty() {
        line.push_span(app.muted("nobody has been seen to wait for storage."));
    }
    line
}

/// Its share is by what lists are ranked by.
fn top_headings(app: &App, subject: &'static str) -> [Heading; 5] {
    [
        Heading::filling(subject),
        Heading::numbers(app.in_order(["reqs", "bytes", "time"])[0], 5),
        Heading::words("", 12).shown_from(76),
        Heading::numbers("requests", 8).shown_from(50),
        Heading::numbers("", 10),
    ]
}

fn top_files(app: &App, watched: &Watched, panel: Rect, buffer: &mut Buffer) {
    let inner = app.panel(&format!("Files on {}", watched.device.label()), panel, buffer);
    let mut ranking = app.files(watched, Grouping::Family, None);
    if ranking.files.is_empty() {
        return message(app, inner, buffer, files::absence(app, watched));
    }
    let observed = ranking.observed_seconds;
    let measures = |file: &RankedFile| {
        app.in_order([
            file.reads + file.writes,
            (file.read_bytes + file.write_bytes).0,
            file.wait_ns,
        ])
    };
    leaders_first(&mut ranking.files, measures);
    let all = ranking
        .files
        .iter()
        .fold(0u64, |sum, file| sum.saturating_add(measures(file)[0]));
    let headings = top_headings(app, "file");
    let room = Heading::room_left(&headings, inner.width);
    let rows = ranking.files.iter().take(inner.height.into()).map(|file| {
        let part = share(measures(file)[0], all);
        cells![
            plain(files::name_in(file, room)),
            format!("{:.0}%", part * 100.0),
            app.tinted(bars::horizontal(part, 12), ACCENT),
            value(Metric::Requests, observed.rate(file.reads + file.writes)),
            value(Metric::Bytes, observed.rate((file.read_bytes + file.write_bytes).0)),
        ]
    });
    table(app, &headings, rows.collect(), inner).render(inner, buffer);
}

fn top_tenants(app: &App, watched: &Watched, panel: Rect, buffer: &mut Buffer) {
    let inner = app.panel(&format!("Tenants of {}", watched.device.label()), panel, buffer);
    let all = app.tenants(watched);
    if all.is_empty() {
        return message(app, inner, buffer, tenants::absence(app, watched));
    }
    let headings = top_headings(app, "tenant");
    let room = Heading::room_left(&headings, inner.width);
    let rows = all.iter().take(inner.height.into()).map(|tenant| {
        let part = app.in_order([tenant.request_share, tenant.byte_share, tenant.wait_share])[0];
        cells![
            plain(shortened(TenantLoad::label(&tenant.name), room.into())),
            format!("{:.0}%", part * 100.0),
            app.tinted(bars::horizontal(part, 12), ACCENT),
            value(Metric::Requests, tenant.iops),
            value(Metric::Bytes, tenant.bytes_per_second),
        ]
    });
    table(app, &headings, rows.collect(), inner).render(inner, buffer);
}
