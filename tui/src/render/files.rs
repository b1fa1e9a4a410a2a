//! The Files tab: which files the device works for, for whom, and where they lie.

use blkheat_analysis::files::{Place, RankedFile};
use blkheat_model::text::{latency, percent, short, shortened};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};

use super::bars;
use super::widgets::{Heading, cells, list, message, paragraph, plain, value};
use crate::app::App;
use crate::model::{Metric, Watched};
use crate::theme::{ACCENT, MARK, MUTED, READ, WRITE};

/// The characters that stand for the whole device.
const STRIP: u16 = 24;

const HEADINGS: [Heading; 9] = [
    Heading::filling("file"),
    Heading::numbers("share", 6),
    Heading::words("", 8).shown_from(130),
    Heading::numbers("reads/s", 7).shown_from(60),
    Heading::numbers("writes/s", 8).shown_from(60),
    Heading::numbers("bytes", 11),
    Heading::numbers("wait", 8).shown_from(90),
    Heading::words("mostly by", 20).shown_from(110),
    Heading::words("where on the device", STRIP).shown_from(155),
];

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    app.viewport.size.columns = app.viewport.size.columns.max(area.width.saturating_sub(24).into());
    let ranking = app.files(watched);
    let observed = ranking.observed_seconds;
    let until = app.file_times(watched).end.min(watched.span.end);
    let title = format!(
        "Files · by {} · the {} up to {}",
        app.file_order,
        observed.rounded(),
        until.local(&app.settings.zone)
    );
    let [top, bottom] = Layout::vertical([Constraint::Fill(1), Constraint::Length(2)]).areas(area);
    let inner = app.panel(&title, top, buffer);
    if ranking.files.is_empty() {
        return message(app, inner, buffer, absence(app, watched));
    }
    let room = Heading::room_left(&HEADINGS, inner.width);
    list(app, &HEADINGS, ranking.files.len(), inner, buffer, |app, position| {
        let file = &ranking.files[position];
        let name = shortened(&file.label(), room.into());
        let mean_wait = file.wait_ns.checked_div(file.reads + file.writes).filter(|&mean| mean > 0);
        cells![
            if file.path.is_some() && !file.deleted {
                plain(name)
            } else {
                app.tinted(name, MUTED)
            },
            percent(file.share),
            app.tinted(bars::horizontal(file.share, 8), ACCENT),
            app.tinted(short(observed.rate(file.reads)), READ),
            app.tinted(short(observed.rate(file.writes)), WRITE),
            value(Metric::Bytes, observed.rate((file.read_bytes + file.write_bytes).0)),
            mean_wait.map_or("-".to_owned(), |mean| latency(mean as f64)),
            plain(file.tenant.as_deref().unwrap_or("-")),
            app.tinted(strip(app, watched, file), MARK),
        ]
    });
    let selected = &ranking.files[app.selected(app.tab)];
    let by = selected
        .tenant
        .as_ref()
        .map(|tenant| format!(" · mostly by {tenant}"))
        .unwrap_or_default();
    paragraph(
        vec![vec![plain(format!(" {}", selected.label())), app.muted(by)].into()],
        bottom,
        buffer,
    );
}

/// A sentence that names a place's busiest file, or nothing.
pub fn mostly(watched: &Watched, place: &Place) -> String {
    watched
        .busiest_file(place)
        .map(|file| format!(" Its busiest file is {file}."))
        .unwrap_or_default()
}

fn absence(app: &App, watched: &Watched) -> &'static str {
    let mut columns = watched.scale(app.viewport.scale).columns.range(app.file_times(watched));
    if watched.device.origin.is_trace() {
        "A trace holds no files."
    } else if columns.any(|(_, column)| !column.points.is_empty()) {
        "No files were recorded: either with --no-files, or by a release that did not name them."
    } else {
        "No requests in this time."
    }
}

/// The file's requests along the device, from its start on the left.
fn strip(app: &App, watched: &Watched, file: &RankedFile) -> String {
    let mut requests = [0.0; STRIP as usize];
    for (_, column) in watched.scale(app.viewport.scale).columns.range(app.file_times(watched)) {
        for part in app.extents_of(&file.name, column) {
            let position = part.extent.0 * u64::from(STRIP) / watched.extents().max(1);
            requests[(position as usize).min(requests.len() - 1)] += part.requests.sum() as f64;
        }
    }
    bars::spark(&requests).replace(' ', "·")
}
