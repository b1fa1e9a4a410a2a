//! Boxes over the screen: help, the prompt for a time, and the files at an offset.

use std::sync::atomic::Ordering::Relaxed;

use blkheat_analysis::files::BusyFile;
use blkheat_model::text::{counted, percent, short};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Rect};
use ratatui::text::Line;
use ratatui::widgets::{Clear, Widget};

use super::widgets::{paragraph, plain, rows_for};
use crate::app::{App, Overlay};
use crate::keys::{BINDINGS, Binding};
use crate::model::Model;
use crate::theme::{ACCENT, BAD};

pub fn draw(app: &App, model: &Model, screen: Rect, buffer: &mut Buffer) {
    let (title, width, lines): (String, u16, Vec<Line<'_>>) = match &app.overlay {
        None | Some(Overlay::Filter) => return,
        Some(Overlay::Help) => {
            let entry = |binding: &Binding| {
                [
                    plain(format!("{:>9}  ", binding.keys)).style(app.theme.bold(ACCENT)),
                    plain(format!("{:<25}", binding.meaning)),
                ]
            };
            let (left, right) = BINDINGS.split_at(BINDINGS.len() / 2);
            let lines = left
                .iter()
                .zip(right)
                .map(|(left, right)| Line::from_iter([entry(left), entry(right)].concat()));
            ("Keys".to_owned(), 76, lines.collect())
        }
        Some(Overlay::GoTo { typed, complaint }) => {
            let hint = complaint.as_ref().map_or_else(
                || app.muted("14:30, 2026-03-01 14:30, or 2h for two hours before the end"),
                |text| app.tinted(text, BAD),
            );
            (
                "Go to".to_owned(),
                72,
                vec![vec![plain(typed), app.tinted("█", ACCENT)].into(), hint.into()],
            )
        }
        Some(Overlay::BusiestFiles(place)) => {
            let range = &place.offsets[0];
            let title = format!(
                "Busiest files in the {} at {}",
                range.end - range.start,
                range.start.as_offset()
            );
            let files = model
                .devices
                .get(app.device)
                .map(|watched| watched.busiest_files(place, 12))
                .unwrap_or_default();
            let line = |file: &BusyFile| {
                Line::from(vec![
                    app.tinted(format!("{:>6}", percent(file.share)), ACCENT),
                    app.muted(format!(" {:>6} requests  ", short(file.requests as f64))),
                    plain(file.name.label()),
                ])
            };
            let mut lines: Vec<_> = files.iter().map(line).collect();
            if lines.is_empty() {
                lines.push(plain("No file is recorded here. F looks for the largest files that lie here now.").into());
            }
            (title, 100, lines)
        }
        Some(Overlay::Snoop { range, .. }) => {
            let title = format!(
                "Requests to the {} at {}",
                range.end - range.start,
                range.start.as_offset()
            );
            let starting = ["Attaching…".to_owned()];
            (
                title,
                100,
                model
                    .found
                    .as_deref()
                    .unwrap_or(&starting)
                    .iter()
                    .map(|line| plain(line).into())
                    .collect(),
            )
        }
        Some(Overlay::LargestFiles { range, search }) => {
            let searching = || {
                vec![
                    app.muted(format!(
                        "Searching: {} so far. Any key cancels.",
                        counted(search.files_seen.load(Relaxed), "file")
                    ))
                    .into(),
                ]
            };
            let lines = model.found.as_ref().map_or_else(searching, |files| {
                files.iter().map(|file| plain(file).into()).collect()
            });
            (
                format!(
                    "Largest files in the {} at {}",
                    range.end - range.start,
                    range.start.as_offset()
                ),
                100,
                lines,
            )
        }
    };
    let width = width.min(screen.width);
    let height =
        lines.iter().map(|line| rows_for(&line.to_string(), width).max(1)).sum::<u16>() + 2;
    let area = screen.centered(Constraint::Length(width), Constraint::Length(height));
    Clear.render(area, buffer);
    paragraph(lines, app.panel(&title, area, buffer), buffer);
}
