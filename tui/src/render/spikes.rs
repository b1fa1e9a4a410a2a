//! The Spikes tab: the verdict, the thresholds, and the list of areas.

use blkheat_analysis::spikes::{Area, Class, Overview};
use blkheat_model::text::{at_least, counted, percent, short, shortened};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::bars;
use super::files::mostly;
use super::widgets::{Heading, cells, list, message, paragraph, plain, rows_for, table, waiting};
use crate::app::App;
use crate::model::Watched;
use crate::theme::{ACCENT, GOOD, MUTED, READ, WRITE};

const HEADINGS: [Heading; 11] = [
    Heading::words("start", 16),
    Heading::numbers("lasted", 7),
    Heading::words("class", 6).shown_from(70),
    Heading::numbers("offset", 13),
    Heading::numbers("size", 9),
    Heading::numbers("requests", 8).shown_from(60),
    Heading::numbers("writes", 6).shown_from(74),
    Heading::numbers("fill", 4).shown_from(100),
    Heading::filling("tenant").shown_from(100),
    Heading::filling("busiest file").shown_from(130),
    Heading::filling("where").shown_from(190),
];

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
    let top = app.panel(&threshold, top, buffer);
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

    let areas = app.areas(watched);
    let open = areas.iter().filter(|area| area.open).count();
    let inner = app.panel(
        &format!("{} · {open} open · by {}", counted(areas.len() as u64, "area"), app.area_order),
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
    list(app, &HEADINGS, areas.len(), inner, buffer, |app, position| {
        let area = areas[position];
        let start = area.start.in_zone(&app.settings.zone).strftime("%m-%d %H:%M:%S").to_string();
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
            plain(area.tenant.as_deref().unwrap_or_default()),
            plain(shortened(&watched.busiest_file(&area.place()).unwrap_or_default(), room.into())),
            plain(place(area).unwrap_or_default()),
        ]
    });
    let selected = areas[app.selected(app.tab)];
    let outlook = match selected.remaining {
        Some(left) => format!(
            " Open, and expected to last {left} more, going by {}.",
            counted(selected.remaining_basis, "earlier area")
        ),
        None if selected.open => {
            " Open. No earlier area of this age has ended, so its end cannot be estimated."
                .to_owned()
        }
        None => format!(" Closed, after {} requests a second on average.", short(selected.iops)),
    };
    let tenant = selected.tenant.as_ref().zip(selected.tenant_share);
    let who = tenant
        .map(|(name, share)| format!(" By {name} ({}).", at_least(share)))
        .unwrap_or_default();
    let place = place(selected).map(|place| format!(" In {place}.")).unwrap_or_default();
    paragraph(
        vec![
            Line::from(plain(outlook)),
            plain(who + &mostly(watched, &selected.place()) + &place).into(),
        ],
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
