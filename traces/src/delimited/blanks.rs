//! Rows whose fields are parted by blanks. A name with a blank in it, or a blank cell, would shift all later fields.

use std::collections::BTreeMap;

use super::columns::Role;
use crate::number::{Decimal, Style};

/// Which fields of a file's usual row are numbers.
#[derive(Clone, Default)]
pub(super) struct Shape {
    numbers: Vec<bool>,
    /// The columns that hold free text.
    names: Vec<usize>,
}

fn numbers_in(fields: &[&str]) -> Vec<bool> {
    fields
        .iter()
        .map(|field| Decimal::parse(field, Style::PLAIN).is_some())
        .collect()
}

impl Shape {
    /// A header says how many columns there are. Without one, the commonest row does.
    pub fn of(rows: &[Vec<&str>], header: Option<usize>, roles: &[Role]) -> Self {
        let mut counts = BTreeMap::<Vec<bool>, usize>::new();
        for row in rows.iter().filter(|row| row.len() >= roles.len()) {
            *counts.entry(numbers_in(row)).or_default() += 1;
        }
        let usual = counts.into_iter().max_by_key(|(numbers, count)| {
            (Some(numbers.len()) == header, *count, std::cmp::Reverse(numbers.len()))
        });
        let numbers = usual.map(|(numbers, _)| numbers).unwrap_or_default();
        let is_name = |column: &usize| {
            !numbers[*column]
                && matches!(roles.get(*column), None | Some(Role::Skip | Role::Host | Role::Device))
        };
        Self {
            names: (0..numbers.len()).filter(is_name).collect(),
            numbers,
        }
    }

    /// Whether a name comes before one of the first `used` columns.
    pub fn can_shift(&self, used: usize) -> bool {
        self.names.first().is_some_and(|&name| name < used)
    }

    /// The first `used` fields of a row that has more or fewer words than usual, if they can be told for certain.
    pub fn fit<'a>(&self, line: &'a str, words: &[&'a str], used: usize) -> Option<Vec<&'a str>> {
        let width = self.numbers.len();
        if words.len() == width || width == 0 || words.len() > width && !self.can_shift(used) {
            return Some(words.to_vec());
        }
        let start_of = |word: &str| word.as_ptr().addr() - line.as_ptr().addr();
        let with_name_at = |&column: &usize| {
            let name = words.get(column..(column + words.len() + 1).checked_sub(width)?)?;
            let text = name
                .first()
                .zip(name.last())
                .map_or("", |(first, last)| &line[start_of(first)..start_of(last) + last.len()]);
            let fields = [&words[..column], &[text], &words[column + name.len()..]].concat();
            (numbers_in(&fields) == self.numbers).then(|| fields[..used].to_vec())
        };
        let mut readings: Vec<_> = self.names.iter().filter_map(with_name_at).collect();
        // Numbers that some rows have at their end may be missing, as long as no name can have taken their place.
        if readings.is_empty()
            && !self.can_shift(used)
            && self.numbers.starts_with(&numbers_in(words))
            && !line.trim().contains("  ")
        {
            return Some(words.to_vec());
        }
        readings.dedup();
        readings.pop().filter(|_| readings.is_empty())
    }
}
