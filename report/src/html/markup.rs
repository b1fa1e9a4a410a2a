//! Sheets and figures as HTML. The templates escape whatever is put into them.

use blkheat_model::text::printable;
use maud::{Markup, html};

use crate::sheet::{Entry, Part, Sheet, Table};

/// A bar is so many pixels long for each character that it has in a terminal.
const BAR_PIXELS: usize = 7;

pub fn figure(title: &str, body: Markup) -> Markup {
    html! { figure { figcaption { (title) } (body) } }
}

pub fn side_by_side(figures: impl IntoIterator<Item = Markup>) -> Markup {
    html! { div.figures { @for figure in figures { (figure) } } }
}

/// A part that opens on a click.
pub fn folded(title: &str, body: Markup) -> Markup {
    html! { details { summary { (title) } (body) } }
}

/// A sentence, in which what stands between backticks is a command.
pub fn sentence(text: &str) -> Markup {
    let text = printable(text);
    // A lone backtick is a part of some name.
    if !text.matches('`').count().is_multiple_of(2) {
        return html! { (text) };
    }
    html! {
        @for (position, piece) in text.split('`').enumerate() {
            @if position.is_multiple_of(2) { (piece) } @else { code { (piece) } }
        }
    }
}

/// What a command would print.
pub fn described(describe: impl FnOnce(&mut Sheet)) -> Markup {
    let mut sheet = Sheet::default();
    describe(&mut sheet);
    html! {
        @for part in &sheet.parts {
            @match part {
                Part::Title(text) => h4 { (printable(text)) },
                Part::Sentence(text) => p { (sentence(text)) },
                Part::Command { label, line } => pre { (label) " " (printable(line)) },
                Part::Table(found) if found.headings.len() == 1 => (commands(found)),
                Part::Table(found) => div.scroll { (table(found)) },
            }
        }
    }
}

/// A table of one column holds commands.
fn commands(Table { headings, rows }: &Table) -> Markup {
    html! {
        @for heading in headings { p.hint { "Commands " (heading.title) ":" } }
        pre { @for cell in rows.iter().flatten() { (entry(cell)) "\n" } }
    }
}

fn table(Table { headings, rows }: &Table) -> Markup {
    html! {
        table {
            thead { tr { @for heading in headings { th.words[heading.holds_words] { (heading.title) } } } }
            tbody {
                @for row in rows {
                    tr {
                        @for (heading, cell) in headings.iter().zip(row) {
                            td.words[heading.holds_words] { (entry(cell)) }
                        }
                    }
                }
            }
        }
    }
}

fn entry(entry: &Entry) -> Markup {
    match entry {
        Entry::Text(text) => html! { (printable(text)) },
        Entry::Spark(levels) => {
            let steps: String =
                levels.iter().map(|level| format!("V{:.0}h1", 20.0 * (1.0 - level))).collect();
            html! { svg.spark viewBox={ "0 0 " (levels.len()) " 20" } preserveAspectRatio="none" { path d={ "M0 20" (steps) "V20z" } {} } }
        }
        Entry::Bar(length) => html! { span.bar style={ "width:" (length * BAR_PIXELS) "px" } {} },
    }
}
