//! The Advice tab: whether a fast disk should be a tier or a cache, and which ranges belong on it.

use blkheat_analysis::files::label_of;
use blkheat_analysis::tiering::{Advice, Choice, Recommendation, SizingPoint, Way};
use blkheat_model::text::{counted, or_dash, path_end, percent, three_digits};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Padding, Widget};

use super::bars;
use super::marks::action_color;
use super::table::{Heading, cells, list, table};
use super::widgets::{analysis_panel, framed, message, paragraph, plain, rows_for, waiting};
use crate::app::App;
use crate::list::keys;
use crate::model::Watched;
use crate::theme::{ACCENT, BORDER, GOOD, MUTED, READ, Rgb, WRITE};

/// From this height on, the curves and the ranges are shown together.
const TALL: u16 = 36;

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let advice = match &watched.insight.advice {
        Some(Ok(advice)) => advice,
        other => {
            return waiting(
                app,
                watched,
                "Advice",
                other.as_ref().and_then(|result| result.as_ref().err()),
                area,
                buffer,
            );
        }
    };
    let is_promised = !advice.ways.is_empty();
    let verdict_rows = rows_for(&advice.verdict, area.width);
    let ways_rows = if is_promised {
        advice.ways.len() as u16
    } else {
        0
    };
    let [top, rest] =
        Layout::vertical([Constraint::Length(2 + verdict_rows + ways_rows), Constraint::Fill(1)])
            .areas(area);
    let assumed = if advice.assumed {
        " (assumed; set --fast-capacity)"
    } else {
        ""
    };
    let inner = analysis_panel(
        app,
        watched,
        &format!("A fast disk of {}{assumed}", advice.fast_capacity),
        top,
        buffer,
    );
    let [verdict, ways] =
        Layout::vertical([Constraint::Length(verdict_rows), Constraint::Fill(1)]).areas(inner);
    paragraph(vec![plain(&advice.verdict).into()], verdict, buffer);
    draw_ways(app, advice, ways, buffer);

    if is_promised && area.height >= TALL {
        let [curves, ranges] =
            Layout::vertical([Constraint::Length(rest.height * 2 / 5), Constraint::Fill(1)])
                .areas(rest);
        draw_curves(app, advice, curves, buffer);
        draw_ranges(app, watched, advice, ranges, buffer);
    } else if is_promised && app.shows_curves {
        draw_curves(app, advice, rest, buffer);
    } else {
        draw_ranges(app, watched, advice, rest, buffer);
    }
}

fn draw_ways(app: &App, advice: &Advice, area: Rect, buffer: &mut Buffer) {
    let headings = [
        Heading::words("", 20),
        Heading::numbers("size", 8),
        Heading::numbers("served fast", 11),
        Heading::numbers("less waiting", 12).shown_from(90),
        Heading::numbers("copied a day", 12).shown_from(58),
        Heading::numbers("drive writes/day", 16).shown_from(75),
        Heading::filling("").shown_from(110),
    ];
    let row = |Way { name, size_bytes, effect, .. }: &Way| {
        let (pointer, color) = if *name == advice.choice {
            ("▶", ACCENT)
        } else {
            (" ", MUTED)
        };
        cells![
            app.tinted(format!("{pointer} {}", name.title()), color),
            size_bytes.to_string(),
            percent(effect.fast_share),
            or_dash(effect.wait_saved_share, percent),
            effect.copied_bytes_per_day.to_string(),
            three_digits(effect.drive_writes_per_day),
            app.tinted(
                bars::horizontal(
                    effect.fast_share,
                    Heading::room_left(&headings, area.width).min(60).into()
                ),
                color
            ),
        ]
    };
    let ways = advice.ways.iter().filter(|way| way.name != Choice::Nothing);
    table(app, &headings, ways.map(row).collect(), area).render(area, buffer);
}

/// What each way would serve, against the size of the fast disk. The sizes double, and so lie evenly.
fn draw_curves(app: &App, advice: &Advice, panel: Rect, buffer: &mut Buffer) {
    type Curve = (&'static str, Rgb, fn(&SizingPoint) -> Option<f64>);
    let curves: [Curve; 3] = [
        ("moved once", GOOD, |point| Some(point.once_share)),
        ("autopilot", WRITE, |point| Some(point.autopilot_share)),
        ("cache", READ, |point| point.cache_share),
    ];
    let points = curves.map(|(_, _, share)| {
        let known = (0..)
            .zip(&advice.sizing)
            .filter_map(|(position, point)| Some((f64::from(position), share(point)?)));
        known.collect::<Vec<_>>()
    });
    let drawn = || curves.iter().zip(&points).filter(|(_, points)| !points.is_empty());
    let legend = drawn().flat_map(|((name, color, _), _)| {
        [app.tinted(" ━", *color), app.muted(format!(" {name} "))]
    });
    let block = app
        .block("Requests served fast, by the size of the fast disk")
        .padding(Padding::horizontal(1));
    let inner = framed(block.title_bottom(Line::from_iter(legend).right_aligned()), panel, buffer);
    let lines = drawn().map(|((_, color, _), points)| {
        Dataset::default()
            // Many fonts of terminals have no Braille.
            .marker(Marker::HalfBlock)
            .graph_type(GraphType::Line)
            .style(app.theme.fg(*color))
            .data(points)
    });
    let axis = || Axis::default().style(app.theme.fg(BORDER));
    let last = (advice.sizing.len().max(2) - 1) as f64;
    let [plot, sizes] = Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(inner);
    Chart::new(lines.collect())
        .x_axis(axis().bounds([0.0, last]))
        .y_axis(
            axis()
                .bounds([0.0, 1.0])
                .labels(["0%", "50%", "100%"].map(|label| app.muted(label))),
        )
        .render(plot, buffer);
    let left = "100%│".chars().count() as u16;
    let step = if usize::from(sizes.width) < 11 * advice.sizing.len() {
        2
    } else {
        1
    };
    for (position, point) in (0..).zip(&advice.sizing).step_by(step) {
        let label = point.capacity.to_string();
        let along = f64::from(position) / last * f64::from(sizes.width.saturating_sub(left + 1));
        let x = (left + along as u16)
            .saturating_sub(label.len() as u16 / 2)
            .min(sizes.width.saturating_sub(label.len() as u16));
        let color = if point.capacity == advice.fast_capacity {
            ACCENT
        } else {
            MUTED
        };
        buffer.set_span(
            sizes.x + x,
            sizes.y,
            &app.tinted(label, color),
            sizes.width.saturating_sub(x) * sizes.height,
        );
    }
}

fn draw_ranges(app: &mut App, watched: &Watched, advice: &Advice, area: Rect, buffer: &mut Buffer) {
    if advice.advice.is_empty() {
        let text = match advice.ways.is_empty() {
            true => "No range has stayed hot for long enough yet.",
            false => "No range is worth moving.",
        };
        return message(app, app.panel("Ranges", area, buffer), buffer, text);
    }
    let [top, bottom] = Layout::vertical([Constraint::Fill(1), Constraint::Length(2)]).areas(area);
    let title = format!(
        "{} whose heat lasts, the busiest first",
        counted(advice.advice.len() as u64, "range")
    );
    let inner = app.panel(&title, top, buffer);
    // The whole reason of the selected line is below the list.
    let longest = advice
        .advice
        .iter()
        .map(|line| line.heat.chars().count() as u16)
        .max()
        .unwrap_or(0);
    let headings = [
        Heading::words("action", 6),
        Heading::numbers("offset", 12),
        Heading::numbers("size", 8),
        Heading::numbers("requests", 8),
        Heading::words("", 12).shown_from(70),
        Heading::filling("holds"),
        Heading::words("hot", longest).shown_from(longest + 90),
    ];
    let room = Heading::room_left(&headings, inner.width);
    let most = advice.advice.iter().map(|line| line.expected_share).fold(1e-9, f64::max);
    let holds = |line: &Recommendation| label_of(&line.busiest_files).unwrap_or_default();
    let keys = |position: usize| {
        let line = &advice.advice[position];
        keys![
            line.action.name(),
            -(line.offset.0 as f64),
            line.length.0,
            line.expected_share,
            (),
            &*holds(line),
            &*line.heat
        ]
    };
    let selected =
        list(app, &headings, advice.advice.len(), inner, buffer, keys, |app, position| {
            let line = &advice.advice[position];
            cells![
                app.tinted(line.action.name(), action_color(line.action)),
                line.offset.as_offset(),
                line.length.to_string(),
                percent(line.expected_share),
                app.tinted(
                    bars::horizontal(line.expected_share / most, 12),
                    action_color(line.action)
                ),
                plain(path_end(&holds(line), room.into())),
                app.muted(&line.heat),
            ]
        });
    if let Some(line) = selected.map(|item| &advice.advice[item]) {
        let place = watched
            .locator
            .as_ref()
            .and_then(|locator| locator.describe(line.offset..line.offset + line.length));
        let place = place.map(|place| format!(" It lies in {place}.")).unwrap_or_default();
        paragraph(
            vec![vec![plain(&line.reason), app.muted(place)].into()],
            Rect { x: bottom.x + 1, width: bottom.width - 2, ..bottom },
            buffer,
        );
    }
}
