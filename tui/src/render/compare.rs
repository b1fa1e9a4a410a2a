//! The Compare tab: what changed from the time before the cursor to the time after it.

use blkheat_analysis::compare::{Change, Comparison};
use blkheat_analysis::files::{in_brackets, names_in_brief};
use blkheat_model::text::shortened;
use blkheat_model::units::Time;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;

use super::table::{Heading, cells, list};
use super::widgets::{framed, message, paragraph, plain, value};
use super::{axes, bars};
use crate::app::App;
use crate::list::keys;
use crate::model::Watched;
use crate::theme::{ACCENT, MUTED, READ, WRITE};

const HEADINGS: [Heading; 6] = [
    Heading::words("what", 7),
    Heading::filling("name"),
    Heading::numbers("before", 10),
    Heading::numbers("after", 10),
    Heading::numbers("change", 6),
    Heading::words("", 20).shown_from(100),
];

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let heights = [
        Constraint::Length((area.height / 4).max(5)),
        Constraint::Fill(1),
        Constraint::Length(2),
    ];
    let [top, middle, bottom] = Layout::vertical(heights).areas(area);
    app.viewport.size.columns = top.width.saturating_sub(axes::SIDE + 3).max(1).into();
    let window = app.viewport.window(watched);
    app.viewport.keep_cursor_in(&window);
    app.compare(watched);
    let split = app.split(watched);
    draw_load(app, watched, split, top, buffer);

    let Some(comparison) = app.comparison.as_ref().and_then(|compared| compared.outcome.clone())
    else {
        let text = match window.is_loading(watched) {
            true => "Loading…",
            false => {
                "Nothing is recorded on one side yet. The arrow keys move the line between the two spans."
            }
        };
        return message(app, app.panel("Changes", middle, buffer), buffer, text);
    };
    let Comparison { before, after, changes, .. } = &comparison;
    let title = format!(
        "The {} before {} against the {} after",
        before.observed_seconds.rounded(),
        split.local(&app.settings.zone),
        after.observed_seconds.rounded()
    );
    let inner = app.panel(&title, middle, buffer);
    if changes.is_empty() {
        return message(
            app,
            inner,
            buffer,
            "Nothing has changed by more than a fifth. The arrow keys move the line, and t takes in more time.",
        );
    }
    if let Some(selected) = draw_changes(app, changes, inner, buffer) {
        paragraph(vec![plain(format!(" {}", changes[selected].text)).into()], bottom, buffer);
    }
}

/// The device's load, in one colour before the line and in another after it.
fn draw_load(app: &App, watched: &Watched, split: Time, panel: Rect, buffer: &mut Buffer) {
    let window = app.viewport.window(watched);
    let key = Line::from(vec![
        app.tinted(" █", MUTED),
        app.muted(" before "),
        app.tinted("█", ACCENT),
        app.muted(" after "),
    ]);
    let block = app
        .block(app.metric.into())
        .title(Line::from(app.muted(axes::column_width(watched, &window))).right_aligned());
    let inner = framed(block.title_bottom(key.right_aligned()), panel, buffer);
    let [_, middle] =
        Layout::horizontal([axes::SIDE, window.columns as u16].map(Constraint::Length))
            .areas(inner);
    let [chart, axis] =
        Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(middle);
    let columns = window.columns_of(watched);
    let totals: Vec<_> = columns
        .iter()
        .map(|column| column.map_or(0.0, |column| column.total(app.metric, None)))
        .collect();
    let top = axes::round_value(app.metric, totals.iter().copied().fold(1.0, f64::max));
    axes::side(app, chart, 0, &value(app.metric, top), buffer);
    for row in 0..chart.height {
        let symbols =
            bars::spark_row(&totals, top, chart.height.into(), usize::from(chart.height - 1 - row));
        for (column, symbol) in (0..chart.width).zip(symbols.chars()) {
            let color = if window.time_of(column.into()) < split {
                MUTED
            } else {
                ACCENT
            };
            buffer[(chart.x + column, chart.y + row)]
                .set_char(symbol)
                .set_style(app.theme.fg(color));
        }
    }
    axes::time(app, watched, &window, axis, buffer);
    axes::pointer(app, &window, split, axis, buffer);
}

fn draw_changes(
    app: &mut App,
    changes: &[Change],
    area: Rect,
    buffer: &mut Buffer,
) -> Option<usize> {
    let keys = |position: usize| {
        let change = &changes[position];
        keys![
            change.subject.name(),
            &*change.text,
            change.before,
            change.after,
            change.after / change.before,
            ()
        ]
    };
    let room = Heading::room_left(&HEADINGS, area.width);
    list(app, &HEADINGS, changes.len(), area, buffer, keys, |app, position| {
        let change = &changes[position];
        let color = if change.has_risen() { WRITE } else { READ };
        let files = in_brackets(&names_in_brief(&change.busiest_files));
        cells![
            app.muted(change.subject.name()),
            vec![plain(shortened(&change.name, room.into())), app.muted(files)],
            change.unit.show(change.before),
            change.unit.show(change.after),
            app.tinted(change.in_brief(), color),
            app.tinted(bars::horizontal(change.size, 20), color),
        ]
    })
}
