//! A result as people read it: sentences and tables, which a terminal and the report both show.

use blkheat_collector::text::printable;

pub enum Part {
    Heading(String),
    Sentence(String),
    /// A heading that starts with `<` marks a column of words. The others hold numbers.
    Table(Vec<&'static str>, Vec<Vec<String>>),
}

#[derive(Default)]
pub struct Sheet(pub Vec<Part>);

/// One row of a table.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use cells;

/// What is not known is a dash, never a zero.
pub fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| "-".to_owned(), show)
}

pub fn bar(share: f64) -> String {
    "█".repeat((share.clamp(0.0, 1.0) * 24.0).round() as usize)
}

const WIDTH: usize = 100;

impl Sheet {
    pub fn heading(&mut self, text: impl Into<String>) {
        self.0.push(Part::Heading(text.into()));
    }

    pub fn say(&mut self, text: impl Into<String>) {
        self.0.push(Part::Sentence(text.into()));
    }

    /// Leaves out a table without rows, and a column with nothing in it.
    pub fn table(&mut self, headings: &[&'static str], rows: impl IntoIterator<Item = Vec<String>>) {
        let rows: Vec<_> = rows.into_iter().collect();
        let used: Vec<bool> =
            (0..headings.len()).map(|column| rows.iter().any(|row| !row[column].is_empty())).collect();
        fn kept<T>(items: impl IntoIterator<Item = T>, used: &[bool]) -> Vec<T> {
            items.into_iter().zip(used).filter_map(|(item, used)| used.then_some(item)).collect()
        }
        if !rows.is_empty() {
            self.0.push(Part::Table(
                kept(headings.iter().copied(), &used),
                rows.into_iter().map(|row| kept(row, &used)).collect(),
            ));
        }
    }

    /// With `styled`, headings are bold.
    pub fn text(&self, styled: bool) -> String {
        let style = |code: u8, text: &str| {
            if styled { format!("\x1b[{code}m{text}\x1b[0m\n") } else { format!("{text}\n") }
        };
        let mut text = String::new();
        for (position, part) in self.0.iter().enumerate() {
            if position > 0
                && (!matches!(part, Part::Sentence(_)) || matches!(self.0[position - 1], Part::Table(..)))
            {
                text.push('\n');
            }
            match part {
                Part::Heading(heading) => text += &style(1, &printable(heading)),
                Part::Sentence(sentence) => text += &wrapped(&printable(sentence)),
                Part::Table(headings, rows) => {
                    let names: Vec<String> =
                        headings.iter().map(|heading| heading.trim_start_matches('<').to_owned()).collect();
                    let all: Vec<Vec<_>> = [&names]
                        .into_iter()
                        .chain(rows)
                        .map(|row| row.iter().map(|cell| printable(cell)).collect())
                        .collect();
                    let widths: Vec<usize> = (0..names.len())
                        .map(|column| all.iter().map(|row| row[column].chars().count()).max().unwrap_or(0))
                        .collect();
                    for (number, row) in all.iter().enumerate() {
                        let cells = row.iter().zip(&widths).zip(headings);
                        let line: String = cells
                            .map(|((cell, width), heading)| {
                                if heading.starts_with('<') {
                                    format!("  {cell:<width$}")
                                } else {
                                    format!("  {cell:>width$}")
                                }
                            })
                            .collect();
                        text += &if number == 0 {
                            style(2, line.trim_end())
                        } else {
                            format!("{}\n", line.trim_end())
                        };
                    }
                }
            }
        }
        text
    }
}

fn wrapped(sentence: &str) -> String {
    let mut lines = vec![String::new()];
    for word in sentence.split(' ') {
        match lines.last_mut() {
            Some(line) if line.is_empty() => *line += word,
            Some(line) if line.chars().count() + word.chars().count() < WIDTH => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n") + "\n"
}
