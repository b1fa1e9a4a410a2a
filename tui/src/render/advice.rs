//! The Advice tab: what to move, why, and how the policy has done on this device.

use blkheat_analysis::files::Place;
use blkheat_analysis::tiering::Advice;
use blkheat_model::text::{counted, percent};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::widgets::Widget;

use super::bars;
use super::files::mostly;
use super::marks::action_color;
use super::widgets::{Heading, cells, list, message, paragraph, plain, rows_for, table, waiting};
use crate::app::App;
use crate::model::Watched;
use crate::theme::{ACCENT, BORDER, MUTED};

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
    let tall = area.height >= 30;
    let heights = [
        2 + rows_for(&advice.verdict, area.width),
        2 + if area.width < 130 { 3 } else { 2 },
        if tall { 9 } else { 1 },
    ]
    .map(Constraint::Length);
    let [top, middle, why, bottom] =
        Layout::vertical([heights[0], Constraint::Fill(1), heights[1], heights[2]]).areas(area);
    let assumed = if advice.assumed {
        " (assumed; set --fast-capacity)"
    } else {
        ""
    };
    paragraph(
        vec![plain(&advice.verdict).into()],
        app.panel(&format!("A fast tier of {}{assumed}", advice.fast_capacity), top, buffer),
        buffer,
    );
    draw_backtest(app, advice, bottom, buffer);

    if advice.advice.is_empty() {
        return message(
            app,
            app.panel("Advice", middle.union(why), buffer),
            buffer,
            "Nothing is worth moving.",
        );
    }
    let inner = app.panel(
        &format!("{}, marked beside the heat map", counted(advice.advice.len() as u64, "range")),
        middle,
        buffer,
    );
    let most = advice.advice.iter().map(|line| line.expected_share).fold(1e-9, f64::max);
    let headings = [
        Heading::words("action", 6),
        Heading::numbers("offset", 13),
        Heading::numbers("size", 9),
        Heading::numbers("cost", 7).shown_from(60),
        Heading::numbers("requests", 8),
        Heading::words("", 16).shown_from(70),
        Heading::filling("reason").shown_from(130),
    ];
    list(app, &headings, advice.advice.len(), inner, buffer, |app, position| {
        let line = &advice.advice[position];
        cells![
            app.tinted(line.action.name(), action_color(line.action)),
            line.offset.as_offset(),
            line.length.to_string(),
            line.cost.to_string(),
            percent(line.expected_share),
            app.tinted(bars::horizontal(line.expected_share / most, 16), action_color(line.action)),
            app.muted(&line.reason),
        ]
    });
    let line = &advice.advice[app.selected(app.tab)];
    let place = watched
        .locator
        .as_ref()
        .and_then(|locator| locator.describe(line.offset..line.offset + line.length));
    let cost = if line.planned {
        format!("Copies {} at a cost of {}.", line.copy_bytes, line.cost)
    } else {
        "Nothing is copied.".to_owned()
    };
    let facts = app.muted(
        cost + &mostly(watched, &Place::at(line.offset, line.length))
            + &place.map(|place| format!(" In {place}.")).unwrap_or_default(),
    );
    let title =
        format!("Why {} {} at {}", line.action.name(), line.length, line.offset.as_offset());
    paragraph(
        vec![plain(&line.reason).into(), facts.into()],
        app.panel(&title, why, buffer),
        buffer,
    );
}

fn draw_backtest(app: &App, advice: &Advice, area: Rect, buffer: &mut Buffer) {
    if area.height == 1 {
        let scores = advice.backtest.iter().take(4).rev().flat_map(|score| {
            [app.muted(format!("  {} ", score.name)), plain(percent(score.fast_share))]
        });
        return ratatui::text::Line::from_iter([plain(" Backtest:")].into_iter().chain(scores))
            .render(area, buffer);
    }
    let inner = app.panel(
        &format!(
            "Backtest over {} · following {}",
            counted(advice.epochs, "epoch"),
            advice.follows
        ),
        area,
        buffer,
    );
    let rows = advice.backtest.iter().map(|score| {
        let color = if score.name == "adaptive" {
            ACCENT
        } else if score.name.starts_with("best") {
            BORDER
        } else {
            MUTED
        };
        let bar = bars::horizontal(score.fast_share, inner.width.saturating_sub(42).min(80).into());
        cells![
            score.name,
            score.moved_bytes.to_string(),
            percent(score.fast_share),
            app.tinted(bar, color)
        ]
    });
    table(
        app,
        &[
            Heading::words("policy", 13),
            Heading::numbers("moved", 9),
            Heading::numbers("served fast", 11),
            Heading::filling(""),
        ],
        rows.collect(),
        inner,
    )
    .render(inner, buffer);
}
