//! Labels for time, and for whatever runs down the side.

use blkheat_model::text::round_up;
use blkheat_model::units::{Span, Time};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::why::color_of;
use crate::app::App;
use crate::model::{Metric, Watched};
use crate::theme::{ACCENT, MUTED};
use crate::viewport::Window;

/// The room for labels on the left of a map.
pub const SIDE: u16 = 11;
const STEPS_SECONDS: [i64; 14] =
    [1, 5, 15, 30, 60, 300, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400, 604_800];

/// Labels at round times of the local clock, in `row`, which is as wide as the map.
pub fn time(app: &App, watched: &Watched, window: &Window, row: Rect, buffer: &mut Buffer) {
    let least = window.scale.times(12);
    let step = STEPS_SECONDS
        .iter()
        .map(|&seconds| Span::SECOND.times(seconds))
        .find(|&step| step >= least)
        .unwrap_or(least);
    let zone = &app.settings.zone;
    let local =
        |time: Time| time + Span::SECOND.times(zone.to_offset(time.timestamp()).seconds().into());
    for column in 0..window.columns.min(row.width.into()) {
        let start = window.time_of(column);
        let ahead = local(start).ceil(step) - local(start);
        let format = match local(start + ahead) {
            _ if ahead >= window.scale => continue,
            tick if tick.floor(Span::DAY) == tick => "%b %d",
            _ if step < Span::MINUTE => "%H:%M:%S",
            _ => "%H:%M",
        };
        let label = format!("╵{}", (start + ahead).in_zone(zone).strftime(format));
        if column + label.chars().count() as u64 <= row.width.into() {
            buffer.set_string(row.x + column as u16, row.y, label, app.theme.fg(MUTED));
        }
    }
    mark_findings(app, watched, window, row, buffer);
    if let Some((time, _)) = app.viewport.cursor {
        pointer(app, window, time, row, buffer);
    }
}

/// Points at one time from the axis.
pub fn pointer(app: &App, window: &Window, time: Time, row: Rect, buffer: &mut Buffer) {
    let column = window.column_of(time);
    if (0..row.width.into()).contains(&column) && row.height > 0 {
        buffer.set_string(row.x + column as u16, row.y, "▲", app.theme.fg(ACCENT));
    }
}

/// Colours the axis for as long as each finding lasts. Labels stay readable, and blanks become a line.
fn mark_findings(app: &App, watched: &Watched, window: &Window, row: Rect, buffer: &mut Buffer) {
    for finding in watched.findings().iter().rev().filter(|finding| finding.is_trouble()) {
        let last = window.column_of(finding.end.unwrap_or(watched.span.end) - Span(1));
        for column in window.column_of(finding.start).max(0)..=last.min(i64::from(row.width) - 1) {
            let cell = &mut buffer[(row.x + column as u16, row.y)];
            if cell.symbol() == " " {
                cell.set_symbol("━");
            }
            cell.set_style(app.theme.bold(color_of(finding.severity)));
        }
    }
}

/// A label to the left of `map`, at one of its rows of characters.
pub fn side(app: &App, map: Rect, row: i64, label: &str, buffer: &mut Buffer) {
    if (0..map.height.into()).contains(&row) {
        let text = format!("{label:>width$}╶", width = usize::from(SIDE) - 1);
        buffer.set_stringn(
            map.x - SIDE,
            map.y + row as u16,
            text,
            SIDE.into(),
            app.theme.fg(MUTED),
        );
    }
}

/// The least round value of a metric that is not below `value`.
pub fn round_value(metric: Metric, value: f64) -> f64 {
    if metric == Metric::Bytes {
        value.max(1.0).log2().ceil().exp2()
    } else {
        round_up(value)
    }
}

/// For the title of a panel whose columns are times.
pub fn column_width(watched: &Watched, window: &Window) -> String {
    let state = match window.is_loading(watched) {
        false => "",
        true if watched.scale(window.scale).samples.is_empty() => "loading… · ",
        true => "sampled while it loads · ",
    };
    format!(" {}{} a column ", state, window.scale)
}
