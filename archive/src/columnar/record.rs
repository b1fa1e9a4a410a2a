//! Typed records. A table's columns are declared once, and writing and reading both follow from that.
//!
//! Columns are found by name. One that a file lacks reads as null in every row, and one that the record
//! does not declare is skipped. That is what lets releases add to the format.

use std::sync::Arc;

use anyhow::Result;
use blkheat_model::units::Time;

use super::{ColumnSpec, Kind, Value};

/// The values of one column in one row group.
pub enum ColumnData {
    /// The file lacks the column, or the reader did not ask for it.
    Absent,
    /// `present` has a flag for each row, and is empty where no value is null.
    Integers {
        values: Vec<i64>,
        present: Vec<i16>,
    },
    Texts(Vec<Option<Arc<str>>>),
}

impl ColumnData {
    #[inline(always)]
    fn integer(&self, row: usize) -> Option<i64> {
        match self {
            Self::Integers { values, present } if present.get(row) != Some(&0) => {
                values.get(row).copied()
            }
            _ => None,
        }
    }
}

/// A type that a record's field can have.
pub trait Field: Sized {
    const KIND: Kind;
    /// A file that lacks a required column is damaged. Only an `Option` is not required.
    const IS_REQUIRED: bool = true;

    fn value(&self) -> Value<'_>;
    /// The value in one row, or `None` for a null.
    fn read(column: &ColumnData, row: usize) -> Option<Self>;
}

impl Field for u64 {
    const KIND: Kind = Kind::Integer;

    fn value(&self) -> Value<'_> {
        (*self).into()
    }

    #[inline(always)]
    fn read(column: &ColumnData, row: usize) -> Option<Self> {
        column.integer(row).map(|number| number.max(0) as u64)
    }
}

/// Stored as 0 or 1, like every other integer.
impl Field for bool {
    const KIND: Kind = Kind::Integer;

    fn value(&self) -> Value<'_> {
        u64::from(*self).into()
    }

    fn read(column: &ColumnData, row: usize) -> Option<Self> {
        column.integer(row).map(|number| number != 0)
    }
}

impl Field for Time {
    const KIND: Kind = Kind::Time;

    fn value(&self) -> Value<'_> {
        Value::Time(*self)
    }

    #[inline(always)]
    fn read(column: &ColumnData, row: usize) -> Option<Self> {
        column.integer(row).map(|micros| Time(micros).clamp(Time::MIN, Time::MAX))
    }
}

impl Field for Arc<str> {
    const KIND: Kind = Kind::Text;

    fn value(&self) -> Value<'_> {
        Value::Text(self)
    }

    #[inline(always)]
    fn read(column: &ColumnData, row: usize) -> Option<Self> {
        match column {
            ColumnData::Texts(texts) => texts.get(row)?.clone(),
            _ => None,
        }
    }
}

impl<T: Field> Field for Option<T> {
    const KIND: Kind = T::KIND;
    const IS_REQUIRED: bool = false;

    fn value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::value)
    }

    #[inline(always)]
    fn read(column: &ColumnData, row: usize) -> Option<Self> {
        Some(T::read(column, row))
    }
}

/// Receives the values of one row.
pub type Emit<'a> = &'a mut dyn FnMut(&[Value<'_>]) -> Result<()>;

/// One row of a table. [`record!`] implements this.
pub trait Record {
    const COLUMNS: &'static [ColumnSpec];

    /// Hands the row's values to `emit`, in the order of the columns.
    fn emit(&self, emit: Emit<'_>) -> Result<()>;
    /// Reads one row from data that is in the order of the columns.
    fn read(columns: &[ColumnData], row: usize) -> Self;
}

/// Declares a struct whose fields are the columns of a table, by name and in order.
macro_rules! record {
    ($(#[$about:meta])* struct $name:ident { $($(#[$note:meta])* $field:ident: $kind:ty,)+ }) => {
        $(#[$about])*
        #[derive(Debug, Default, PartialEq)]
        pub(crate) struct $name {
            $($(#[$note])* pub $field: $kind,)+
        }

        impl $crate::columnar::Record for $name {
            const COLUMNS: &'static [$crate::columnar::ColumnSpec] = &[$($crate::columnar::ColumnSpec {
                name: stringify!($field),
                kind: <$kind as $crate::columnar::Field>::KIND,
                is_required: <$kind as $crate::columnar::Field>::IS_REQUIRED,
            }),+];

            fn emit(&self, emit: $crate::columnar::Emit<'_>) -> anyhow::Result<()> {
                emit(&[$($crate::columnar::Field::value(&self.$field)),+])
            }

            #[inline]
            fn read(columns: &[$crate::columnar::ColumnData], row: usize) -> Self {
                let mut columns = columns.iter();
                Self {
                    $($field: columns
                        .next()
                        .and_then(|column| $crate::columnar::Field::read(column, row))
                        .unwrap_or_default(),)+
                }
            }
        }
    };
}
pub(crate) use record;
