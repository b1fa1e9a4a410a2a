//! A result as people read it: sentences and tables, which a terminal and the report both show.

use std::fmt::Display;

use blkheat_model::text::{printable, shortened};
use comfy_table::CellAlignment;

/// Sentences are wrapped to so many columns of a terminal.
const WIDTH: usize = 100;
/// The characters of a full bar.
const BAR_LENGTH: f64 = 24.0;
/// Text from outside can be of any length. A table cuts it to so many characters, and to more in its last
/// column, which pushes no other aside. A sentence cuts a word to the second.
const LONGEST_CELL: usize = 120;
const LONGEST_TEXT: usize = 400;
const BOLD: u8 = 1;
const FAINT: u8 = 2;

/// The head of a table's column.
#[derive(Clone, Copy)]
pub struct Heading {
    pub title: &'static str,
    /// Words are aligned left, and numbers right.
    pub holds_words: bool,
}

pub const fn words(title: &'static str) -> Heading {
    Heading { title, holds_words: true }
}

pub const fn numbers(title: &'static str) -> Heading {
    Heading { title, holds_words: false }
}

/// What one cell of a table holds.
#[derive(Clone)]
pub enum Entry {
    Text(String),
    /// So many characters long.
    Bar(usize),
    /// Values over time, each from 0 to 1.
    Spark(Vec<f64>),
}

impl<T: Display> From<T> for Entry {
    fn from(value: T) -> Self {
        Self::Text(value.to_string())
    }
}

impl Entry {
    fn text(&self) -> String {
        match self {
            Self::Text(text) => printable(text).into_owned(),
            Self::Bar(length) => "█".repeat(*length),
            Self::Spark(levels) => {
                let steps = levels.chunks(levels.len().div_ceil(BAR_LENGTH as usize).max(1));
                let means = steps.map(|step| step.iter().sum::<f64>() / step.len() as f64);
                means
                    .map(|mean| {
                        ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇']
                            [((mean * 7.0).ceil() as usize).min(7)]
                    })
                    .collect()
            }
        }
    }
}

/// A bar for a share from 0 to 1.
pub fn bar(share: f64) -> Entry {
    Entry::Bar((share.clamp(0.0, 1.0) * BAR_LENGTH).round() as usize)
}

/// A sparkline of values over time.
pub fn spark(values: &[f64]) -> Entry {
    let peak = values.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    Entry::Spark(values.iter().map(|value| value / peak).collect())
}

/// One row of a table.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$($crate::sheet::Entry::from($cell)),*] };
}
pub(crate) use cells;

pub struct Table {
    pub headings: Vec<Heading>,
    pub rows: Vec<Vec<Entry>>,
}

pub enum Part {
    Title(String),
    Sentence(String),
    /// It is never wrapped or shortened, so that it can be pasted.
    Command {
        label: &'static str,
        line: String,
    },
    Table(Table),
}

#[derive(Default)]
pub struct Sheet {
    pub parts: Vec<Part>,
}

impl Sheet {
    pub fn heading(&mut self, text: impl Into<String>) {
        self.parts.push(Part::Title(text.into()));
    }

    pub fn command(&mut self, label: &'static str, line: &str) {
        self.parts.push(Part::Command { label, line: line.to_owned() });
    }

    pub fn say(&mut self, text: impl Into<String>) {
        self.parts.push(Part::Sentence(text.into()));
    }

    /// Adds a table, unless it has no rows. A column with nothing in it is left out.
    pub fn table(&mut self, headings: &[Heading], rows: impl IntoIterator<Item = Vec<Entry>>) {
        let mut table = Table {
            headings: headings.to_vec(),
            rows: rows.into_iter().collect(),
        };
        for column in (0..headings.len()).rev() {
            if table.rows.iter().all(|row| row[column].text().is_empty()) {
                table.headings.remove(column);
                for row in &mut table.rows {
                    row.remove(column);
                }
            }
        }
        if !table.rows.is_empty() {
            self.parts.push(Part::Table(table));
        }
    }

    /// The sheet for a terminal. With `styled`, titles are bold and the heads of tables faint.
    pub fn text(&self, styled: bool) -> String {
        let style = |code: u8, text: &str| {
            if styled {
                format!("\x1b[{code}m{text}\x1b[0m")
            } else {
                text.to_owned()
            }
        };
        let mut lines = Vec::new();
        let mut previous = None;
        for part in &self.parts {
            let continues = matches!(
                (previous, part),
                (None, _)
                    | (
                        Some(&Part::Title(_) | &Part::Sentence(_) | &Part::Command { .. }),
                        Part::Sentence(_) | Part::Command { .. }
                    )
            );
            if !continues {
                lines.push(String::new());
            }
            match part {
                Part::Title(title) => {
                    lines.push(style(BOLD, &shortened(&printable(title), LONGEST_TEXT)))
                }
                Part::Sentence(sentence) => lines.push(wrapped(&printable(sentence))),
                Part::Command { label, line } => {
                    lines.push(format!("  {label:<8} {}", printable(line)))
                }
                Part::Table(table) => {
                    let mut laid_out = table.lines().into_iter();
                    lines.extend(laid_out.next().map(|head| style(FAINT, &head)));
                    lines.extend(laid_out);
                }
            }
            previous = Some(part);
        }
        lines.into_iter().map(|line| line + "\n").collect()
    }
}

impl Table {
    /// A table of one column holds commands, which must stay whole to be pasted.
    fn fitted(&self, column: usize, entry: &Entry) -> String {
        match self.headings.len() {
            1 => entry.text(),
            columns if column + 1 == columns => shortened(&entry.text(), LONGEST_TEXT),
            _ => shortened(&entry.text(), LONGEST_CELL),
        }
    }

    /// Columns line up by the width that a terminal gives their text, which is two for a Chinese character.
    fn lines(&self) -> Vec<String> {
        let mut layout = comfy_table::Table::new();
        layout.load_preset(comfy_table::presets::NOTHING);
        layout.add_row(self.headings.iter().map(|heading| heading.title));
        for row in &self.rows {
            layout
                .add_row(row.iter().enumerate().map(|(column, entry)| self.fitted(column, entry)));
        }
        for (column, heading) in layout.column_iter_mut().zip(&self.headings) {
            column.set_padding((2, 0));
            column.set_cell_alignment(if heading.holds_words {
                CellAlignment::Left
            } else {
                CellAlignment::Right
            });
        }
        layout.lines().map(|line| line.trim_end().to_owned()).collect()
    }
}

/// The words of a line, where a command in backticks counts as one.
fn words_and_commands(line: &str) -> Box<dyn Iterator<Item = textwrap::core::Word<'_>> + '_> {
    let mut is_in_a_command = false;
    let words = line.split_inclusive(move |letter| {
        is_in_a_command ^= letter == '`';
        letter == ' ' && !is_in_a_command
    });
    Box::new(words.map(textwrap::core::Word::from))
}

/// Breaks only at blanks, so that a path, a flag or a command can still be copied whole.
fn wrapped(sentence: &str) -> String {
    let options = textwrap::Options::new(WIDTH)
        .break_words(false)
        .word_separator(textwrap::WordSeparator::Custom(words_and_commands))
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    let words: Vec<_> = sentence.split(' ').map(|word| shortened(word, LONGEST_TEXT)).collect();
    textwrap::fill(&words.join(" "), options)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_makes_an_endless_line() {
        let name = "\x1b".repeat(4000) + "end";
        let mut sheet = Sheet::default();
        sheet.heading(&name);
        sheet.say(&name);
        sheet.table(&[words("tenant"), words("file")], [cells![&name, &name]]);
        let text = sheet.text(false);
        assert_eq!(text.lines().map(|line| line.chars().count()).max(), Some(524));
        assert_eq!(text.matches("end").count(), 4);
    }

    #[test]
    fn a_command_is_never_broken() {
        let command = "`echo '8:0 rbps=1000' > /sys/fs/cgroup/backup/io.max`";
        for words_before in 0..40 {
            assert!(
                wrapped(&format!("{}{command} caps it.", "so ".repeat(words_before)))
                    .contains(command)
            );
        }
    }

    #[test]
    fn wide_characters_keep_columns_in_line() {
        let mut sheet = Sheet::default();
        let rows = [cells!["数据库", 1], cells!["🔥db", 22], cells!["plain", 333]];
        sheet.table(&[words("name"), numbers("n")], rows);
        assert_eq!(
            sheet.text(false),
            "  name      n\n  数据库    1\n  🔥db     22\n  plain   333\n"
        );
    }
}
