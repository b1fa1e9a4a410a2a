//! Tables, and the one list of each tab that can be selected in, sorted and filtered.

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::{Cell, Row, StatefulWidget, Table, TableState, Widget};

use crate::app::App;
use crate::list::{Key, SortableColumn};
use crate::theme::ACCENT;

/// One column of a table.
#[derive(Clone, Copy)]
pub struct Heading {
    pub title: &'static str,
    /// Without a width, the column takes the room that the others leave.
    pub width: Option<u16>,
    is_numeric: bool,
    is_sortable: bool,
    /// A narrower table leaves the column out.
    pub shown_from: u16,
}

impl Heading {
    pub const fn words(title: &'static str, width: u16) -> Self {
        Self {
            title,
            width: Some(width),
            is_numeric: false,
            is_sortable: !title.is_empty(),
            shown_from: 0,
        }
    }

    pub const fn numbers(title: &'static str, width: u16) -> Self {
        Self { is_numeric: true, ..Self::words(title, width) }
    }

    pub const fn filling(title: &'static str) -> Self {
        Self { width: None, ..Self::words(title, 0) }
    }

    pub const fn unsorted(self) -> Self {
        Self { is_sortable: false, ..self }
    }

    fn constraint(&self) -> Constraint {
        self.width.map_or(Constraint::Fill(1), Constraint::Length)
    }

    pub const fn shown_from(self, table_width: u16) -> Self {
        Self { shown_from: table_width, ..self }
    }

    /// The width that each filling column gets in a table of this width.
    pub fn room_left(headings: &[Self], table_width: u16) -> u16 {
        let shown = || headings.iter().filter(|heading| table_width >= heading.shown_from);
        let taken: u16 =
            shown().map(|heading| heading.width.unwrap_or(0) + spacing(table_width)).sum();
        let filling = shown().filter(|heading| heading.width.is_none()).count() as u16;
        (table_width + spacing(table_width)).saturating_sub(taken) / filling.max(1)
    }
}

fn spacing(table_width: u16) -> u16 {
    if table_width > 100 { 2 } else { 1 }
}

/// Draws the tab's list, and returns the selected item. Only the rows in view are made, and the keys
/// only while the list is sorted or filtered.
pub fn list(
    app: &mut App,
    headings: &[Heading],
    length: usize,
    area: Rect,
    buffer: &mut Buffer,
    keys: impl Fn(usize) -> Vec<Key>,
    row: impl Fn(&App, usize) -> Vec<Line<'static>>,
) -> Option<usize> {
    let height = usize::from(area.height.saturating_sub(1)).max(1);
    app.places.list = Rect {
        y: area.y + 1,
        height: area.height.saturating_sub(1),
        ..area
    };
    let state = app.list_mut();
    let sorted = headings.iter().position(|heading| Some(heading.title) == state.sorted_by);
    let items = state.arrange(length, sorted, keys);
    state.settle(&items, height);
    state.sortable = sortable_columns(headings, area);

    let state = app.list();
    let rows = items
        .iter()
        .skip(state.first_line)
        .take(height)
        .map(|&item| row(app, item))
        .collect();
    let mut selection = TableState::new().with_selected(Some(state.line - state.first_line));
    StatefulWidget::render(table(app, headings, rows, area), area, buffer, &mut selection);
    if let Some(column) = state.sortable.iter().find(|column| Some(column.title) == state.sorted_by)
    {
        let title = Rect {
            x: column.across.start,
            width: column.across.len() as u16,
            height: 1,
            ..area
        };
        buffer.set_style(title.intersection(area), app.theme.bold(ACCENT));
    }
    if items.is_empty() && length > 0 {
        Line::from(app.muted("Nothing matches the filter. Esc clears it."))
            .render(app.places.list, buffer);
    }
    state.item
}

fn sortable_columns(headings: &[Heading], area: Rect) -> Vec<SortableColumn> {
    let shown = || headings.iter().filter(|heading| area.width >= heading.shown_from);
    let places = Layout::horizontal(shown().map(Heading::constraint))
        .spacing(spacing(area.width))
        .split(area);
    let sortable = shown().zip(places.iter()).filter(|(heading, _)| heading.is_sortable);
    sortable
        .map(|(heading, place)| SortableColumn {
            title: heading.title,
            across: place.x..place.right(),
        })
        .collect()
}

pub fn table(
    app: &App,
    headings: &[Heading],
    rows: Vec<Vec<Line<'static>>>,
    area: Rect,
) -> Table<'static> {
    let is_shown = |heading: &&Heading| area.width >= heading.shown_from;
    let row = |lines: Vec<Line<'static>>| {
        let shown = headings.iter().zip(lines).filter(|(heading, _)| is_shown(heading));
        Row::new(shown.map(|(heading, line)| {
            Cell::from(if heading.is_numeric {
                line.right_aligned()
            } else {
                line
            })
        }))
    };
    let widths = headings.iter().filter(is_shown).map(Heading::constraint);
    let header = row(headings.iter().map(|heading| app.muted(heading.title).into()).collect());
    Table::new(rows.into_iter().map(row), widths)
        .header(header)
        .column_spacing(spacing(area.width))
        .row_highlight_style(app.theme.selected())
}

/// One row of a table, from texts and spans.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$(ratatui::text::Line::from($cell)),*] };
}

pub(super) use cells;
