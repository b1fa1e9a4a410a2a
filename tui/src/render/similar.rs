//! The Similar tab: the distance matrix, the extents, and the selected one's companions.

use blkheat_analysis::similarity::{Member, Picture, Similar};
use blkheat_model::text::{counted, percent, three_digits};
use blkheat_model::units::Bytes;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::bars;
use super::canvas::{Canvas, Pixel, ramp};
use super::widgets::{Heading, cells, framed, list, message, plain, table, waiting};
use crate::app::{App, Tab};
use crate::model::Watched;
use crate::theme::{ACCENT, MARK, category, nearness};

pub fn draw(app: &mut App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let similar = match &watched.insight.similar {
        Some(Ok(similar)) => similar,
        other => {
            return waiting(
                app,
                watched,
                "Similar extents",
                other.as_ref().and_then(|result| result.as_ref().err()),
                area,
                buffer,
            );
        }
    };
    if similar.extents.len() < 2 {
        let text = format!(
            "Waiting for two extents with more than one request in an epoch; {} so far.",
            similar.extents.len()
        );
        return message(app, app.panel("Similar extents", area, buffer), buffer, &text);
    }
    let [panels, line] = Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(area);
    let side = (panels.height.saturating_sub(2) * 2).min(panels.width / 2 - 5);
    let [left, right] =
        Layout::horizontal([Constraint::Length(side + 4), Constraint::Fill(1)]).areas(panels);
    let [top, bottom] =
        Layout::vertical([Constraint::Fill(1), Constraint::Length((right.height / 2).min(11))])
            .areas(right);
    let picture = if app.cluster_order {
        &similar.by_cluster
    } else {
        &similar.by_offset
    };

    let title = format!(
        "{} in {}",
        counted(similar.extents.len() as u64, "extent"),
        counted(similar.cluster_sizes.len() as u64, "cluster")
    );
    let inner = app.panel(&title, top, buffer);
    list(
        app,
        &[
            Heading::numbers("offset", 13),
            Heading::numbers("cluster", 7),
            Heading::numbers("nearest", 13).shown_from(35),
            Heading::numbers("distance", 8).shown_from(46),
            Heading::numbers("gap", 9).shown_from(60),
        ],
        picture.order.len(),
        inner,
        buffer,
        |app, position| {
            let member = &similar.extents[picture.order[position]];
            cells![
                member.offset.as_offset(),
                app.tinted(format!("{} ■", member.cluster), category(member.cluster)),
                member.nearest_offset.unwrap_or_default().as_offset(),
                three_digits(member.distance.unwrap_or_default()),
                member.gap.unwrap_or_default().to_string(),
            ]
        },
    );
    draw_matrix(app, similar, picture, left, buffer);
    draw_companions(
        app,
        similar,
        &similar.extents[picture.order[app.selected(Tab::Similar)]],
        bottom,
        buffer,
    );
    let half = similar.gaps.iter().find(|step| step.share >= 0.5).map(|step| {
        format!(" For {}, the nearest is within {}.", percent(step.share), step.within)
    });
    let scope = format!(
        " Over {}, {} of requests.",
        counted(similar.epochs, "epoch"),
        percent(similar.request_share)
    );
    let cluster = similar.extents[picture.order[app.selected(Tab::Similar)]].cluster;
    let file = watched
        .busiest_file(&similar.place_of(cluster, watched.grid))
        .map(|file| format!(" Cluster {cluster} is mostly {file}."))
        .unwrap_or_default();
    Line::from(plain(file + &scope + &half.unwrap_or_default())).render(line, buffer);
}

fn draw_matrix(app: &App, similar: &Similar, picture: &Picture, panel: Rect, buffer: &mut Buffer) {
    let key = ramp(
        app,
        [three_digits(similar.longest_distance()), "0 alike".to_owned()],
        10,
        nearness,
    );
    let block = app.block(if app.cluster_order {
        "Distances by cluster"
    } else {
        "Distances by offset"
    });
    let inner = framed(block.title_bottom(Line::from(key).right_aligned()), panel, buffer);
    let side = inner.width.saturating_sub(2).min(inner.height * 2) & !1;
    let area = Rect {
        x: inner.x + 2,
        width: side,
        height: side / 2,
        ..inner
    };
    let at = |position: usize| position * picture.side / usize::from(side);
    let longest = similar.longest_distance() as f32;
    let pixel = |column, row| match picture.distances[at(row) * picture.side + at(column)] {
        distance if distance.is_nan() => Pixel::Idle,
        // Most pairs are far apart; the root spends more of the colours on the near ones.
        distance => {
            let level = 1.0 - (distance / longest.max(1e-9)).sqrt();
            Pixel::Busy(level, nearness(level))
        }
    };
    Canvas::new(area, pixel).draw(app.theme, buffer);
    for row in 0..usize::from(area.height) {
        let cluster = similar.extents
            [picture.order[row * picture.order.len() / usize::from(area.height)]]
        .cluster;
        buffer.set_string(inner.x + 1, area.y + row as u16, "▌", app.theme.fg(category(cluster)));
    }
    let row = app.selected(Tab::Similar) * usize::from(area.height) / picture.order.len();
    buffer.set_string(inner.x, area.y + row as u16, "▶", app.theme.fg(ACCENT));
}

fn draw_companions(
    app: &App,
    similar: &Similar,
    member: &Member,
    panel: Rect,
    buffer: &mut Buffer,
) {
    let inner = app.panel(&format!("Companions of {}", member.offset.as_offset()), panel, buffer);
    let rows = member.companions.iter().map(|&(offset, distance)| {
        let bar = bars::horizontal(distance / similar.longest_distance().max(1e-9), 20);
        cells![
            offset.as_offset(),
            Bytes(offset.0.abs_diff(member.offset.0)).to_string(),
            three_digits(distance),
            app.tinted(bar, MARK)
        ]
    });
    table(
        app,
        &[
            Heading::numbers("offset", 13),
            Heading::numbers("gap", 9),
            Heading::numbers("distance", 8),
            Heading::filling("").shown_from(45),
        ],
        rows.collect(),
        inner,
    )
    .render(inner, buffer);
}
