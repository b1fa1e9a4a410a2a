//! The Files tab: which files the device works for, for whom, and where they lie.

use blkheat_analysis::files::RankedFile;
use blkheat_model::epoch::TenantLoad;
use blkheat_model::text::{latency, or_dash, path_end, percent, short};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};

use super::bars;
use super::table::{Heading, cells, list};
use super::widgets::{message, paragraph, plain, value};
use crate::app::App;
use crate::list::keys;
use crate::model::{Metric, Watched};
use crate::theme::{ACCENT, MARK, MUTED, READ, WRITE};

/// The characters that stand for the whole device.
const STRIP: u16 = 24;
const ROOM_FOR_A_NOTE: u16 = 44;

const HEADINGS: [Heading; 9] = [
    Heading::filling("file"),
    Heading::numbers("share", 6),
    Heading::words("", 8).shown_from(130),
    Heading::numbers("reads/s", 7).shown_from(60),
    Heading::numbers("writes/s", 8).shown_from(60),
    Heading::numbers("bytes", 11),
    Heading::numbers("waited", 8).shown_from(70),
    Heading::words("mostly by", 20).shown_from(110),
    Heading::words("where on the device", STRIP).unsorted().shown_from(155),
];

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    app.viewport.size.columns = app.viewport.size.columns.max(area.width.saturating_sub(24).into());
    let ranking = app.files(watched, app.file_grouping, app.opened_family.as_ref());
    let observed = ranking.observed_seconds;
    let title = match &app.opened_family {
        Some(family) => format!("The files of {} · esc closes", path_end(&family.label(), 40)),
        None => format!("Files · by {} · {}", app.file_order(), app.present_in_words(watched)),
    };
    let [top, bottom] = Layout::vertical([Constraint::Fill(1), Constraint::Length(2)]).areas(area);
    let inner = app.panel(&title, top, buffer);
    if ranking.files.is_empty() {
        return message(app, inner, buffer, absence(app, watched));
    }
    let room = Heading::room_left(&HEADINGS, inner.width);
    let keys = |position: usize| {
        let file = &ranking.files[position];
        keys![
            &*file.label(),
            file.share,
            (),
            file.reads,
            file.writes,
            (file.read_bytes + file.write_bytes).0,
            file.wait_ns,
            file.tenant.as_deref(),
            ()
        ]
    };
    let selected =
        list(app, &HEADINGS, ranking.files.len(), inner, buffer, keys, |app, position| {
            let file = &ranking.files[position];
            let name = name_in(file, room);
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
                or_dash((file.wait_ns > 0).then_some(file.wait_ns as f64), latency),
                plain(file.tenant.as_deref().map_or("-", TenantLoad::label)),
                app.tinted(strip(app, watched, file), MARK),
            ]
        });
    let selected = selected.map(|item| &ranking.files[item]);
    app.selected_file = selected.cloned();
    let Some(selected) = selected else { return };
    let mut by = selected
        .tenant
        .as_ref()
        .map(|tenant| format!(" · mostly by {}", TenantLoad::label(tenant)))
        .unwrap_or_default();
    if selected.is_a_family() {
        by += " · enter lists them";
    }
    paragraph(
        vec![vec![plain(format!(" {}", selected.label())), app.muted(by)].into()],
        bottom,
        buffer,
    );
}

/// A family is marked as something that can be opened. Its number of files goes first where room is short.
pub fn name_in(file: &RankedFile, room: u16) -> String {
    let note = match file.is_a_family() {
        true if room < ROOM_FOR_A_NOTE => " ▸".to_owned(),
        true => file.note() + " ▸",
        false => file.note(),
    };
    path_end(&file.name.label(), usize::from(room).saturating_sub(note.chars().count())) + &note
}

/// Why there are no files to list.
pub fn absence(app: &App, watched: &Watched) -> &'static str {
    if watched.device.origin.is_trace() {
        "A trace holds no files."
    } else if app.present_columns(watched).any(|column| !column.points.is_empty()) {
        "No files were recorded: either with --no-files, or by a release that did not name them."
    } else if app.viewport.window(watched).is_loading(watched) {
        "Loading…"
    } else {
        "There were no requests in this time."
    }
}

/// The file's requests along the device, from its start on the left.
fn strip(app: &App, watched: &Watched, file: &RankedFile) -> String {
    let mut requests = [0.0; STRIP as usize];
    for column in app.present_columns(watched) {
        for part in app.extents_of(&file.name, column) {
            let position = part.extent.0 * u64::from(STRIP) / watched.extents().max(1);
            requests[(position as usize).min(requests.len() - 1)] += part.requests.sum() as f64;
        }
    }
    bars::spark(&requests).replace(' ', "·")
}
