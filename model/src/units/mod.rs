//! Quantities, each a type of its own. Their arithmetic saturates, since any of them may come from a file.

mod space;
mod time;

use std::ops::{Add, AddAssign, Sub};

pub use self::space::{Bytes, Extent, Sectors};
pub use self::time::{EpochNumber, Span, Time};

macro_rules! saturating {
    ($($left:ident, $right:ident;)*) => {$(
        impl Add<$right> for $left {
            type Output = $left;
            fn add(self, other: $right) -> $left {
                $left(self.0.saturating_add(other.0))
            }
        }
        impl AddAssign<$right> for $left {
            fn add_assign(&mut self, other: $right) {
                *self = *self + other;
            }
        }
        impl Sub<$right> for $left {
            type Output = $left;
            fn sub(self, other: $right) -> $left {
                $left(self.0.saturating_sub(other.0))
            }
        }
    )*};
}

saturating! { Bytes, Bytes; Span, Span; Time, Span; }

fn split_number(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|letter: char| !letter.is_ascii_digit() && letter != '.')
            .unwrap_or(text.len()),
    )
}
