//! The Similar tab: what moves together in words, each group's shape over time, and the distance matrix.

use blkheat_analysis::similarity::{Group, Manner, Similar};
use blkheat_model::text::{counted, grouped, or_dash, percent, three_digits};
use blkheat_model::units::Span;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::canvas::{Canvas, Pixel, ramp};
use super::table::{Heading, cells, list};
use super::widgets::{analysis_panel, framed, message, paragraph, plain, rows_for, value, waiting};
use super::{axes, bars};
use crate::app::App;
use crate::list::keys;
use crate::model::{Metric, Watched};
use crate::theme::{ACCENT, category, nearness};

/// About the characters that one range takes in a sentence.
const WIDTH_A_RANGE: u16 = 26;

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let similar = match &watched.insight.similar {
        Some(Ok(similar)) => similar,
        other => {
            let failure = other.as_ref().and_then(|result| result.as_ref().err());
            return waiting(app, watched, "What moves together", failure, area, buffer);
        }
    };
    if similar.extents.len() < 2 {
        let text = format!(
            "There is nothing to compare until two extents get more than one request at a time; {} so far.",
            similar.extents.len()
        );
        return message(app, app.panel("What moves together", area, buffer), buffer, &text);
    }
    let list_height = (similar.groups.len() as u16 + 3).clamp(5, (area.height * 2 / 5).max(5));
    let [top, bottom] =
        Layout::vertical([Constraint::Length(list_height), Constraint::Fill(1)]).areas(area);
    let side = (bottom.height.saturating_sub(2) * 2).min(bottom.width / 2 - 5);
    let [left, right] =
        Layout::horizontal([Constraint::Length((side + 5).max(28)), Constraint::Fill(1)])
            .areas(bottom);

    let selected = draw_groups(app, watched, similar, top, buffer);
    draw_matrix(app, similar, selected, left, buffer);
    if let Some(selected) = selected {
        draw_group(app, watched, similar, selected, right, buffer);
    }
}

fn epoch_of(watched: &Watched) -> Span {
    watched.insight.early_step.unwrap_or(watched.grid.epoch)
}

fn draw_groups(
    app: &mut App,
    watched: &Watched,
    similar: &Similar,
    panel: Rect,
    buffer: &mut Buffer,
) -> Option<usize> {
    let title = format!(
        "{} of {}, over {}",
        counted(similar.groups.len() as u64, "group"),
        counted(similar.extents.len() as u64, "extent"),
        epoch_of(watched).times(similar.epochs as i64)
    );
    let inner = analysis_panel(app, watched, &title, panel, buffer);
    let shape_width = (inner.width / 3).saturating_sub(14).min(64);
    let headings = [
        Heading::filling("group"),
        Heading::numbers("extents", 7).shown_from(120),
        Heading::numbers("correlation", 11).shown_from(120),
        Heading::numbers("requests", 8).shown_from(90),
        Heading::words("over time", shape_width).unsorted().shown_from(70),
    ];
    let room = usize::from(Heading::room_left(&headings, inner.width).saturating_sub(2));
    let keys = |position: usize| {
        let group = &similar.groups[position];
        keys![
            &*group.sentence(),
            group.extents as u64,
            group.correlation,
            group.request_share,
            ()
        ]
    };
    list(app, &headings, similar.groups.len(), inner, buffer, keys, |app, position| {
        let group = &similar.groups[position];
        let sentence = group.sentence_within(room);
        let sentence = if group.manner == Manner::Apart {
            app.muted(sentence)
        } else {
            plain(sentence)
        };
        cells![
            vec![app.tinted("■ ", category(position + 1)), sentence],
            grouped(group.extents as u64),
            or_dash(group.correlation, |correlation| format!("{correlation:.2}")
                .replace("-0.00", "0.00")),
            percent(group.request_share),
            app.tinted(
                bars::spark(&bars::resampled(&group.shape, shape_width.into())),
                category(position + 1)
            ),
        ]
    })
}

fn draw_matrix(
    app: &App,
    similar: &Similar,
    selected: Option<usize>,
    panel: Rect,
    buffer: &mut Buffer,
) {
    let picture = if app.cluster_order {
        &similar.by_cluster
    } else {
        &similar.by_offset
    };
    let ends = match panel.width {
        50.. => [
            format!("far {}", three_digits(picture.far.into())),
            format!("{} alike", three_digits(picture.near.into())),
        ],
        _ => ["far".to_owned(), "alike".to_owned()],
    };
    let block = app.block(if app.cluster_order {
        "Distances by cluster"
    } else {
        "Distances by offset"
    });
    let inner = framed(
        block.title_bottom(Line::from(ramp(app, ends, 10, nearness)).right_aligned()),
        panel,
        buffer,
    );
    let side = inner.width.saturating_sub(2).min(inner.height * 2) & !1;
    let area = Rect {
        x: inner.x + 2,
        width: side,
        height: side / 2,
        ..inner
    };
    let at = |position: usize| position * picture.side / usize::from(side);
    // Where an extent has several pixels, a blank diagonal would be the most striking thing in the picture.
    let diagonal = if picture.side < side.into() {
        Pixel::Busy(1.0, nearness(1.0))
    } else {
        Pixel::Idle
    };
    let pixel = |column, row| {
        picture
            .nearness(at(row), at(column))
            .map_or(diagonal, |level| Pixel::Busy(level, nearness(level)))
    };
    Canvas::new(area, pixel).draw(app.theme, buffer);

    let mut has_pointer = false;
    for row in 0..area.height {
        let member =
            picture.order[usize::from(row) * picture.order.len() / usize::from(area.height)];
        let group = similar.group_of(similar.extents[member].cluster);
        buffer.set_string(inner.x + 1, area.y + row, "▌", app.theme.fg(category(group + 1)));
        if selected == Some(group) && !std::mem::replace(&mut has_pointer, true) {
            buffer.set_string(inner.x, area.y + row, "▶", app.theme.fg(ACCENT));
        }
    }
}

/// The selected group: its whole sentence, where it lies, and its load over time.
fn draw_group(
    app: &App,
    watched: &Watched,
    similar: &Similar,
    selected: usize,
    panel: Rect,
    buffer: &mut Buffer,
) {
    let group = &similar.groups[selected];
    let inner = app.panel(
        &format!("{} of the requests", percent(group.request_share * similar.request_share)),
        panel,
        buffer,
    );
    let ranges = similar.place_of(&group.clusters, watched.grid).offsets;
    let count = usize::from(inner.width / WIDTH_A_RANGE).max(2);
    let listed = ranges
        .iter()
        .take(count)
        .map(|range| format!("{} at {}", range.end - range.start, range.start.as_offset()));
    let more = (ranges.len() > count).then(|| format!("and {} more", ranges.len() - count));
    let mut lines = vec![Line::from(plain(group.sentence() + "."))];
    if inner.height >= 14 {
        let files = group.busiest_files.iter().map(|file| {
            vec![app.muted(format!("{:>6}  ", percent(file.share))), plain(file.name.label())]
        });
        lines.extend(files.map(Line::from));
    }
    lines.push(
        app.muted(format!("Where: {}.", listed.chain(more).collect::<Vec<_>>().join("; ")))
            .into(),
    );
    let rows = lines.iter().map(|line| rows_for(&line.to_string(), panel.width)).sum::<u16>();
    let [text, chart] = Layout::vertical([
        Constraint::Length((rows + 1).min(inner.height * 3 / 5)),
        Constraint::Fill(1),
    ])
    .areas(inner);
    paragraph(lines, text, buffer);
    draw_shape(
        app,
        group,
        epoch_of(watched),
        epoch_of(watched).times(similar.epochs as i64),
        category(selected + 1),
        chart,
        buffer,
    );
}

fn draw_shape(
    app: &App,
    group: &Group,
    epoch: Span,
    length: Span,
    color: crate::theme::Rgb,
    area: Rect,
    buffer: &mut Buffer,
) {
    let [_, right] =
        Layout::horizontal([Constraint::Length(axes::SIDE), Constraint::Fill(1)]).areas(area);
    let [chart, axis] = Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(right);
    let rates: Vec<_> = bars::resampled(&group.shape, chart.width.into())
        .iter()
        .map(|requests| requests / epoch.seconds())
        .collect();
    let top = axes::round_value(Metric::Requests, rates.iter().copied().fold(0.0, f64::max));
    for row in (0..chart.height).filter(|_| chart.width > 0) {
        let symbols =
            bars::spark_row(&rates, top, chart.height.into(), usize::from(chart.height - 1 - row));
        buffer.set_string(chart.x, chart.y + row, symbols, app.theme.fg(color));
    }
    if chart.width > 0 {
        axes::side(app, chart, 0, &value(Metric::Requests, top), buffer);
    }
    Line::from(app.muted(format!("╵{length} earlier"))).render(axis, buffer);
    Line::from(app.muted("latest╵")).right_aligned().render(axis, buffer);
}
