//! Pieces that several tabs use.

use blkheat_model::text::{latency, percent, printable, short};
use blkheat_model::units::{Bytes, Span};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Flex, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::{
    Block, BorderType, Cell, Padding, Paragraph, Row, StatefulWidget, Table, Widget, Wrap,
};

use crate::app::App;
use crate::model::{Metric, Watched};
use crate::theme::{ACCENT, BORDER, MUTED, Rgb};

/// A piece of a line in one style. ratatui calls it a span, which here is a length of time.
pub type Fragment = ratatui::text::Span<'static>;

impl App {
    /// All text goes through here or `plain`, since much of it comes from outside.
    pub(super) fn tinted(&self, text: impl AsRef<str>, color: Rgb) -> Fragment {
        plain(text).style(self.theme.fg(color))
    }

    pub(super) fn muted(&self, text: impl AsRef<str>) -> Fragment {
        self.tinted(text, MUTED)
    }

    pub(super) fn block(&self, title: &str) -> Block<'static> {
        let title = plain(format!(" {title} ")).style(self.theme.bold(ACCENT));
        Block::bordered()
            .border_type(BorderType::Rounded)
            .border_style(self.theme.fg(BORDER))
            .title(title)
    }

    /// Draws a frame, and returns the room for text inside it.
    pub(super) fn panel(&self, title: &str, area: Rect, buffer: &mut Buffer) -> Rect {
        framed(self.block(title).padding(Padding::horizontal(1)), area, buffer)
    }
}

pub fn framed(block: Block<'_>, area: Rect, buffer: &mut Buffer) -> Rect {
    let inner = block.inner(area);
    block.render(area, buffer);
    inner
}

pub fn plain(text: impl AsRef<str>) -> Fragment {
    Fragment::raw(printable(text.as_ref()).into_owned())
}

pub fn value(metric: Metric, value: f64) -> String {
    match metric {
        Metric::Requests => format!("{}/s", short(value)),
        Metric::Bytes => format!("{}/s", Bytes(value as u64)),
        Metric::Latency => latency(value),
    }
}

pub fn paragraph(lines: Vec<Line<'_>>, area: Rect, buffer: &mut Buffer) {
    Paragraph::new(lines).wrap(Wrap { trim: false }).render(area, buffer);
}

/// The rows that `text` takes when it is wrapped, with a little to spare for ragged ends.
pub fn rows_for(text: &str, width: u16) -> u16 {
    (text.chars().count() as u16).div_ceil(width.saturating_sub(8).max(1))
}

pub fn message(app: &App, area: Rect, buffer: &mut Buffer, text: &str) {
    let [area] = Layout::horizontal([Constraint::Max(70)]).flex(Flex::Center).areas(area);
    let [area] = Layout::vertical([Constraint::Length(rows_for(text, area.width) + 1)])
        .flex(Flex::Center)
        .areas(area);
    Paragraph::new(app.muted(text))
        .centered()
        .wrap(Wrap { trim: true })
        .render(area, buffer);
}

/// Says what an analysis without a result is waiting for, or why it has none.
pub fn waiting(
    app: &App,
    watched: &Watched,
    title: &str,
    failure: Option<&String>,
    area: Rect,
    buffer: &mut Buffer,
) {
    let epoch = watched.grid.epoch;
    let text = match (failure, &watched.series, watched.insight.progress) {
        (Some(failure), ..) => failure.clone(),
        (_, _, Some(progress)) => {
            format!("Analysing the recording: {}", percent((progress * 100.0).floor() / 100.0))
        }
        _ if watched.series.is_some()
            || watched.span.start.floor(epoch) + epoch <= watched.span.end =>
        {
            "Analysing…".to_owned()
        }
        _ => {
            let left = (watched.span.end + Span(1)).ceil(epoch) - watched.span.end;
            let hint = if epoch > Span::SECOND.times(10) {
                " Start with --epoch 5s for results sooner."
            } else {
                ""
            };
            format!("Waiting for an epoch to close, in {left}.{hint}")
        }
    };
    message(app, app.panel(title, area, buffer), buffer, &text);
}

/// One column of a table.
#[derive(Clone, Copy)]
pub struct Heading {
    pub title: &'static str,
    /// Without a width, the column takes the room that the others leave.
    pub width: Option<u16>,
    is_numeric: bool,
    /// A narrower table leaves the column out.
    pub shown_from: u16,
}

impl Heading {
    pub const fn words(title: &'static str, width: u16) -> Self {
        Self {
            title,
            width: Some(width),
            is_numeric: false,
            shown_from: 0,
        }
    }

    pub const fn numbers(title: &'static str, width: u16) -> Self {
        Self { is_numeric: true, ..Self::words(title, width) }
    }

    pub const fn filling(title: &'static str) -> Self {
        Self { width: None, ..Self::words(title, 0) }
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

/// The tab's list, with its selection. Only the rows in view are made.
pub fn list(
    app: &mut App,
    headings: &[Heading],
    length: usize,
    area: Rect,
    buffer: &mut Buffer,
    row: impl Fn(&App, usize) -> Vec<Line<'static>>,
) {
    let state = &mut app.lists[app.tab as usize];
    let height = usize::from(area.height.saturating_sub(1)).max(1);
    let selected = state.selected().unwrap_or(0).min(length.saturating_sub(1));
    let first = state.offset().clamp((selected + 1).saturating_sub(height), selected);
    *state = state.with_selected(Some(selected)).with_offset(first);
    app.places.list = Rect {
        y: area.y + 1,
        height: area.height.saturating_sub(1),
        ..area
    };
    let rows = (first..length.min(first + height)).map(|position| row(app, position)).collect();
    StatefulWidget::render(
        table(app, headings, rows, area),
        area,
        buffer,
        &mut ratatui::widgets::TableState::new().with_selected(Some(selected - first)),
    );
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
    let widths = headings
        .iter()
        .filter(is_shown)
        .map(|heading| heading.width.map_or(Constraint::Fill(1), Constraint::Length));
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
