//! Typed records. A table's columns are declared once, and writing and reading both follow from that.
//!
//! Columns are found by name. One that a file lacks reads as null in every row, and one that the record
//! does not declare is skipped. That is what lets releases add to the format.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use blkheat_model::units::Time;

use super::{ColumnSpec, Kind, Value};

/// So many records stay in the processor's first cache while their fields are filled.
const ROWS_IN_CACHE: usize = 64;

/// The values of one column in one row group.
pub enum ColumnData {
    /// The file lacks the column, or the reader did not ask for it.
    Absent,
    /// `present` has a flag for each row, and is empty where no value is null.
    Integers { values: Vec<i64>, present: Vec<i16> },
    /// For each row, a position among `texts`. That of a null lies beyond them.
    Texts {
        texts: Vec<Arc<str>>,
        positions: Vec<u32>,
    },
}

impl ColumnData {
    /// The values of all rows, with zero for a null. A column that is absent has none.
    pub fn integers(&self) -> &[i64] {
        match self {
            Self::Integers { values, .. } => values,
            _ => &[],
        }
    }
}

/// A type that a record's field can have.
pub trait Field: Sized {
    const KIND: Kind;
    /// A file that lacks a required column is damaged. Only an `Option` is not required.
    const IS_REQUIRED: bool = true;

    fn value(&self) -> Value<'_>;
    fn of_integer(_: i64) -> Option<Self> {
        None
    }
    fn of_text(_: &Arc<str>) -> Option<Self> {
        None
    }

    /// The value in one row, or `None` for a null.
    #[inline(always)]
    fn read(column: &ColumnData, row: usize) -> Option<Self> {
        match column {
            ColumnData::Integers { values, present } if present.get(row) != Some(&0) => {
                Self::of_integer(*values.get(row)?)
            }
            ColumnData::Texts { texts, positions } => {
                Self::of_text(texts.get(*positions.get(row)? as usize)?)
            }
            _ => None,
        }
    }
}

impl Field for u64 {
    const KIND: Kind = Kind::Integer;

    fn value(&self) -> Value<'_> {
        (*self).into()
    }

    #[inline(always)]
    fn of_integer(number: i64) -> Option<Self> {
        Some(number.max(0) as u64)
    }
}

/// Stored as 0 or 1, like every other integer.
impl Field for bool {
    const KIND: Kind = Kind::Integer;

    fn value(&self) -> Value<'_> {
        u64::from(*self).into()
    }

    fn of_integer(number: i64) -> Option<Self> {
        Some(number != 0)
    }
}

impl Field for Time {
    const KIND: Kind = Kind::Time;

    fn value(&self) -> Value<'_> {
        Value::Time(*self)
    }

    #[inline(always)]
    fn of_integer(micros: i64) -> Option<Self> {
        Some(Time(micros).clamp(Time::MIN, Time::MAX))
    }
}

impl Field for Arc<str> {
    const KIND: Kind = Kind::Text;

    fn value(&self) -> Value<'_> {
        Value::Text(self)
    }

    #[inline(always)]
    fn of_text(text: &Arc<str>) -> Option<Self> {
        Some(text.clone())
    }
}

impl<T: Field> Field for Option<T> {
    const KIND: Kind = T::KIND;
    const IS_REQUIRED: bool = false;

    fn value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::value)
    }

    #[inline(always)]
    fn of_integer(number: i64) -> Option<Self> {
        Some(T::of_integer(number))
    }

    #[inline(always)]
    fn of_text(text: &Arc<str>) -> Option<Self> {
        Some(T::of_text(text))
    }
}

/// Receives the values of one row.
pub type Emit<'a> = &'a mut dyn FnMut(&[Value<'_>]) -> Result<()>;

/// One row of a table. [`record!`] implements this.
pub trait Record: Default {
    const COLUMNS: &'static [ColumnSpec];

    /// Hands the row's values to `emit`, in the order of the columns.
    fn emit(&self, emit: Emit<'_>) -> Result<()>;
    /// Reads one row from data that is in the order of the columns.
    fn read(columns: &[ColumnData], row: usize) -> Self;
    /// Sets the fields of `records` from the rows that begin at `first`, a column at a time.
    fn fill(records: &mut [Self], columns: &[ColumnData], first: usize);

    /// Reads many rows, looking at each column's type once for a batch of them.
    #[inline(always)]
    fn read_each(columns: &[ColumnData], rows: Range<usize>, mut visit: impl FnMut(Self)) {
        let mut records = Vec::new();
        for first in rows.clone().step_by(ROWS_IN_CACHE) {
            records.resize_with(ROWS_IN_CACHE.min(rows.end - first), Self::default);
            Self::fill(&mut records, columns, first);
            for record in &mut records {
                visit(std::mem::take(record));
            }
        }
    }
}

/// Sets one field of each of `records`. Where the column is absent, they keep their defaults.
#[inline(always)]
pub(crate) fn fill_field<Owner, T: Field + Default>(
    records: &mut [Owner],
    column: Option<&ColumnData>,
    first: usize,
    field: impl Fn(&mut Owner) -> &mut T,
) {
    match column {
        None | Some(ColumnData::Absent) => {}
        Some(ColumnData::Integers { values, present }) if present.is_empty() => {
            for (record, &value) in records.iter_mut().zip(values.get(first..).unwrap_or_default())
            {
                *field(record) = T::of_integer(value).unwrap_or_default();
            }
        }
        Some(column) => {
            for (row, record) in (first..).zip(records) {
                *field(record) = T::read(column, row).unwrap_or_default();
            }
        }
    }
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

            #[inline]
            fn fill(records: &mut [Self], columns: &[$crate::columnar::ColumnData], first: usize) {
                let mut columns = columns.iter();
                $($crate::columnar::fill_field(records, columns.next(), first, |record| &mut record.$field);)+
            }
        }
    };
}
pub(crate) use record;
