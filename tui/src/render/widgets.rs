//! Pieces that several tabs use.

use blkheat_model::text::{latency, percent, printable, short};
use blkheat_model::units::{Bytes, Span};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Flex, Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::{Block, BorderType, Padding, Paragraph, Widget, Wrap};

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
        Metric::Time => format!("{}/s", latency(value)),
        Metric::Latency => latency(value),
    }
}

pub fn paragraph(lines: Vec<Line<'_>>, area: Rect, buffer: &mut Buffer) {
    Paragraph::new(lines).wrap(Wrap { trim: false }).render(area, buffer);
}

/// The rows that `text` takes when it is wrapped inside a panel of this width.
pub fn rows_for(text: &str, width: u16) -> u16 {
    let options = textwrap::Options::new(width.saturating_sub(4).max(1).into())
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(text, options).len() as u16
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
    let text = match (failure, watched.insight.progress) {
        (Some(failure), _) => failure.clone(),
        (None, Some(progress)) => {
            format!("Analysing the recording: {}", percent((progress * 100.0).floor() / 100.0))
        }
        (None, None) => "Analysing…".to_owned(),
    };
    message(app, app.panel(title, area, buffer), buffer, &text);
}

/// A frame for the results of an analysis. While those come from single seconds, it says so.
pub fn analysis_panel(
    app: &App,
    watched: &Watched,
    title: &str,
    area: Rect,
    buffer: &mut Buffer,
) -> Rect {
    let mut block = app.block(title).padding(Padding::horizontal(1));
    if let Some(step) = watched.insight.early_step {
        let left = (watched.early_until() - watched.span.end).max(Span::SECOND).rounded();
        let steps = if step == Span::SECOND {
            "single seconds".to_owned()
        } else {
            format!("steps of {step}")
        };
        let note = format!(" from {steps}; epochs of {} take over in {left} ", watched.grid.epoch);
        block = block.title_bottom(Line::from(app.muted(note)).right_aligned());
    }
    framed(block, area, buffer)
}

/// Leaves out what does not fit, since a number that is cut reads as another.
pub fn whole_parts(parts: Vec<Fragment>, width: u16) -> Line<'static> {
    let mut used = 0;
    Line::from_iter(parts.into_iter().take_while(|part| {
        used += part.width();
        used <= width.into()
    }))
}
