//! The Spikes tab: the verdict, the thresholds, and the list of areas.

use blkheat_analysis::files::label_of;
use blkheat_analysis::spikes::{Area, Class, Overview};
use blkheat_model::text::{at_least, counted, path_end, percent, short};
use blkheat_model::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::bars;
use super::table::{Heading, cells, list, table};
use super::widgets::{analysis_panel, message, paragraph, plain, rows_for, waiting};
use crate::app::App;
use crate::list::keys;
use crate::model::Watched;
use crate::theme::{ACCENT, GOOD, MUTED, READ, WRITE};

const HEADINGS: [Heading; 10] = [
    Heading::words("start", 10),
    Heading::numbers("lasted", 6),
    Heading::words("class", 6).shown_from(110),
    Heading::numbers("offset", 12),
    Heading::numbers("size", 8),
    Heading::numbers("requests", 8).shown_from(60),
    Heading::numbers("writes", 6).shown_from(74),
    Heading::numbers("fill", 4).shown_from(110),
    Heading::filling("holds").shown_from(66),
    Heading::filling("tenant").shown_from(130),
];

/// The label of an area's files, from the analysis if that has named them, and else from the columns at hand.
fn holds(watched: &Watched, area: &Area) -> Option<String> {
    label_of(&area.busiest_files).or_else(|| label_of(&watched.busiest_files(&area.place(), 2)))
}

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let Some(spikes) = &watched.insight.spikes else {
        return waiting(app, watched, "Spike areas", None, area, buffer);
    };
    let sentence = rows_for(&spikes.verdict, area.width);
    let ladder = if area.height >= 30 {
        spikes.ladder.len() as u16 + 2
    } else {
        0
    };
    let [top, middle, bottom] = Layout::vertical([
        Constraint::Length(2 + sentence + ladder),
        Constraint::Fill(1),
        Constraint::Length(2),
    ])
    .areas(area);
    let threshold = format!(
        "Threshold {} a minute{}",
        short(spikes.threshold),
        if spikes.automatic { " (automatic)" } else { "" }
    );
    let top = analysis_panel(app, watched, &threshold, top, buffer);
    paragraph(vec![plain(&spikes.verdict).into()], top, buffer);
    draw_ladder(
        app,
        spikes,
        Rect {
            y: top.y + sentence + 1,
            height: ladder.saturating_sub(1),
            ..top
        }
        .intersection(top),
        buffer,
    );

    let areas = App::areas(watched);
    let open = areas.iter().filter(|area| area.open).count();
    let inner = app.panel(
        &format!("{} · {open} open", counted(areas.len() as u64, "area")),
        middle,
        buffer,
    );
    if areas.is_empty() {
        return message(
            app,
            inner,
            buffer,
            "No cell has reached the threshold. --threshold sets a lower one.",
        );
    }
    let place = |area: &Area| {
        watched
            .locator
            .as_ref()
            .and_then(|locator| locator.describe(area.offset..area.offset + area.length))
    };
    let room = Heading::room_left(&HEADINGS, inner.width);
    let keys = |position: usize| {
        let area = areas[position];
        let Area { requests, write_share, fill, .. } = *area;
        let files = label_of(&area.busiest_files);
        keys![
            area.start.0 as f64,
            area.duration.seconds(),
            area.class.name(),
            -(area.offset.0 as f64),
            area.length.0,
            requests,
            write_share,
            fill,
            files.as_deref(),
            area.tenant.as_deref()
        ]
    };
    let selected = list(app, &HEADINGS, areas.len(), inner, buffer, keys, |app, position| {
        let area = areas[position];
        let is_today = watched.span.end - area.start < Span::DAY;
        let start = area
            .start
            .in_zone(&app.settings.zone)
            .strftime(if is_today { "%H:%M:%S" } else { "%a %d" })
            .to_string();
        cells![
            vec![app.tinted(if area.open { "● " } else { "  " }, GOOD), plain(start)],
            area.duration.to_string(),
            app.tinted(
                area.class.name(),
                if area.class == Class::Long {
                    ACCENT
                } else {
                    MUTED
                }
            ),
            area.offset.as_offset(),
            area.length.to_string(),
            short(area.requests as f64),
            app.tinted(
                format!("{:.0}%", area.write_share * 100.0),
                if area.write_share >= 0.5 { WRITE } else { READ }
            ),
            format!("{:.0}%", area.fill * 100.0),
            plain(path_end(&holds(watched, area).unwrap_or_default(), room.into())),
            plain(area.tenant.as_deref().unwrap_or_default()),
        ]
    });
    let Some(selected) = selected.map(|item| areas[item]) else {
        return;
    };
    let outlook = match selected.remaining {
        Some(left) => format!(
            " It is open, and expected to last {} more, going by {}.",
            left.rounded(),
            counted(selected.remaining_basis, "earlier area")
        ),
        None if selected.open => {
            " It is open. No earlier area of its age has ended, so its end is unknown.".to_owned()
        }
        None => format!(
            " It began at {}, and took {} requests a second.",
            selected.start.local(&app.settings.zone),
            short(selected.iops)
        ),
    };
    let tenant = selected
        .tenant
        .as_ref()
        .filter(|name| &***name != "/")
        .zip(selected.tenant_share);
    let who = tenant
        .map(|(name, share)| format!(" {name} made {} of its requests.", at_least(share)))
        .unwrap_or_default();
    let place = place(selected).map(|place| format!(" It lies in {place}.")).unwrap_or_default();
    let files = holds(watched, selected)
        .map(|label| format!(" It holds {label}."))
        .unwrap_or_default();
    paragraph(
        vec![Line::from(plain(outlook)), plain(files + &who + &place).into()],
        bottom,
        buffer,
    );
}

fn draw_ladder(app: &App, spikes: &Overview, area: Rect, buffer: &mut Buffer) {
    let rows = spikes.ladder.iter().map(|rung| {
        let color = if rung.threshold == spikes.threshold {
            ACCENT
        } else {
            MUTED
        };
        let bar = app.tinted(bars::horizontal(rung.request_share, 30), color);
        cells![
            app.tinted(short(rung.threshold), color),
            rung.mean_hot_bytes.to_string(),
            percent(rung.capacity_share),
            percent(rung.request_share),
            bar
        ]
    });
    let headings = [
        Heading::numbers("threshold", 9),
        Heading::numbers("hot on average", 14),
        Heading::numbers("of capacity", 11),
        Heading::numbers("of requests", 11),
        Heading::filling(""),
    ];
    table(app, &headings, rows.collect(), area).render(area, buffer);
}
