//! How a tab's list is sorted, filtered and scrolled.

use std::cmp::Ordering;
use std::ops::Range;

/// What one cell is sorted by. A filter looks at the texts.
#[derive(Clone, Debug, PartialEq)]
pub enum Key {
    None,
    Number(f64),
    Text(String),
}

impl From<f64> for Key {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<u64> for Key {
    fn from(number: u64) -> Self {
        Self::Number(number as f64)
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self::Text(text.to_lowercase())
    }
}

impl From<()> for Key {
    fn from((): ()) -> Self {
        Self::None
    }
}

impl<T: Into<Key>> From<Option<T>> for Key {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::None, Into::into)
    }
}

impl Key {
    /// Numbers fall and texts rise, and what is not known comes last.
    fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(left), Self::Number(right)) => right.total_cmp(left),
            (Self::Text(left), Self::Text(right)) => left.cmp(right),
            _ => (*self == Self::None).cmp(&(*other == Self::None)),
        }
    }
}

/// The keys of one item, one for each column.
macro_rules! keys {
    ($($key:expr),* $(,)?) => { vec![$($crate::list::Key::from($key)),*] };
}
pub(crate) use keys;

/// A column that can be sorted by, where it was last drawn.
#[derive(Clone, Debug)]
pub struct SortableColumn {
    pub title: &'static str,
    pub across: Range<u16>,
}

#[derive(Clone, Debug, Default)]
pub struct ListState {
    /// The selected line and the first one in view, counted as they are shown.
    pub line: usize,
    pub first_line: usize,
    /// The position of the selected line's item before sorting and filtering. None if no line is left.
    pub item: Option<usize>,
    /// An item to select when the list is next drawn.
    pub wanted_item: Option<usize>,
    /// Whether the user has moved the selection since the list was drawn.
    pub has_moved: bool,
    /// The title of a column. Without one, the list has the order that suits it best.
    pub sorted_by: Option<&'static str>,
    pub is_reversed: bool,
    pub filter: String,
    pub sortable: Vec<SortableColumn>,
}

impl ListState {
    pub fn select(&mut self, line: usize) {
        self.line = line;
        self.has_moved = true;
    }

    /// After the last column comes the list's own order again.
    pub fn sort_by_next(&mut self) {
        let current = self.sortable.iter().position(|column| Some(column.title) == self.sorted_by);
        let next = self.sortable.get(current.map_or(0, |position| position + 1));
        self.sort_by(next.map(|column| column.title));
    }

    /// Choosing the same column again turns the order round.
    pub fn sort_by(&mut self, title: Option<&'static str>) {
        self.is_reversed = title == self.sorted_by && !self.is_reversed;
        self.sorted_by = title;
        self.line = 0;
    }

    /// The items to show, in their order. `column` is the position of the one that is sorted by.
    pub fn arrange(
        &self,
        count: usize,
        column: Option<usize>,
        keys: impl Fn(usize) -> Vec<Key>,
    ) -> Vec<usize> {
        let mut items: Vec<usize> = (0..count).collect();
        if !self.filter.is_empty() {
            let wanted = self.filter.to_lowercase();
            items.retain(|&item| {
                keys(item)
                    .iter()
                    .any(|key| matches!(key, Key::Text(text) if text.contains(&wanted)))
            });
        }
        if let Some(column) = column {
            let mut keyed: Vec<_> =
                items.iter().map(|&item| (keys(item).swap_remove(column), item)).collect();
            keyed.sort_by(|left, right| left.0.order(&right.0));
            items = keyed.into_iter().map(|(_, item)| item).collect();
        }
        if self.is_reversed {
            items.reverse();
        }
        items
    }

    /// Keeps the selection within `items`, and in view.
    pub fn settle(&mut self, items: &[usize], height: usize) {
        let wanted = self
            .wanted_item
            .take()
            .and_then(|wanted| items.iter().position(|&item| item == wanted));
        self.line = wanted.unwrap_or(self.line).min(items.len().saturating_sub(1));
        self.first_line = self.first_line.min(items.len().saturating_sub(height));
        self.first_line = self.first_line.clamp((self.line + 1).saturating_sub(height), self.line);
        self.item = items.get(self.line).copied();
        self.has_moved = false;
    }
}
