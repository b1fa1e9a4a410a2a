//! Reads and writes, and values that exist once for each.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Direction {
    Read,
    Write,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Read, Self::Write];

    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn other(self) -> Self {
        match self {
            Self::Read => Self::Write,
            Self::Write => Self::Read,
        }
    }
}

/// One value for reads and one for writes. It can be indexed by a [`Direction`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ByDirection<T> {
    pub read: T,
    pub write: T,
}

impl<T> ByDirection<T> {
    pub fn from_fn(mut value: impl FnMut(Direction) -> T) -> Self {
        Self {
            read: value(Direction::Read),
            write: value(Direction::Write),
        }
    }

    pub fn map<U>(&self, mut convert: impl FnMut(&T) -> U) -> ByDirection<U> {
        ByDirection {
            read: convert(&self.read),
            write: convert(&self.write),
        }
    }

    /// Reads first.
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        [&self.read, &self.write].into_iter()
    }

    /// Applies `add` to the reads of both, and to the writes of both.
    pub fn add_with(&mut self, other: &Self, add: impl Fn(&mut T, &T)) {
        add(&mut self.read, &other.read);
        add(&mut self.write, &other.write);
    }
}

impl<T: Copy + std::ops::Add<Output = T>> ByDirection<T> {
    pub fn sum(&self) -> T {
        self.read + self.write
    }

    /// The value of one direction, or without one the sum of both.
    pub fn pick(&self, direction: Option<Direction>) -> T {
        direction.map_or(self.sum(), |direction| self[direction])
    }
}

impl<T> Index<Direction> for ByDirection<T> {
    type Output = T;

    fn index(&self, direction: Direction) -> &T {
        match direction {
            Direction::Read => &self.read,
            Direction::Write => &self.write,
        }
    }
}

impl<T> IndexMut<Direction> for ByDirection<T> {
    fn index_mut(&mut self, direction: Direction) -> &mut T {
        match direction {
            Direction::Read => &mut self.read,
            Direction::Write => &mut self.write,
        }
    }
}
