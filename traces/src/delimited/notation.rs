//! How a file writes its numbers. `1.410` is a fraction in one file and a thousand in another, so the numbers
//! that leave no doubt decide for the rest.

use crate::number::grouping_shown_by;

/// A column of numbers.
pub(super) struct Numbers {
    pub column: usize,
    /// Whether they cannot have a fraction.
    pub are_whole: bool,
}

#[derive(Clone, Default)]
pub(super) struct Notation {
    /// Each column that shows by itself which mark groups its digits.
    shown: Vec<(usize, char)>,
}

impl Notation {
    pub fn of(rows: &[Vec<&str>], columns: &[Numbers]) -> Self {
        let mut shown = Vec::new();
        for &Numbers { column, are_whole } in columns {
            let values = rows.iter().filter_map(|row| row.get(column));
            let marks: Vec<_> =
                values.filter_map(|value| grouping_shown_by(value, are_whole)).collect();
            let points = marks.iter().filter(|&&mark| mark == '.').count();
            if !marks.is_empty() {
                shown.push((column, if 2 * points > marks.len() { '.' } else { ',' }));
            }
        }
        Self { shown }
    }

    pub fn is_mixed(&self) -> bool {
        self.shown.windows(2).any(|pair| pair[0].1 != pair[1].1)
    }

    pub fn groups_with_points(&self) -> bool {
        self.shown.iter().any(|(_, mark)| *mark == '.')
    }

    /// The mark that groups a column's digits: its own, or else the one that all others agree on.
    pub fn grouping(&self, column: usize) -> Option<char> {
        let own = self.shown.iter().find(|(shown, _)| *shown == column);
        let common = if self.is_mixed() {
            None
        } else {
            self.shown.first()
        };
        own.or(common).map(|(_, mark)| *mark)
    }
}
