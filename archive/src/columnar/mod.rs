//! Flat tables in Parquet files, written by row and read by column.

mod decode;
mod read;
mod record;
mod seal;
mod write;

pub(crate) use read::{Batch, TableReader};
pub use record::Emit;
pub(crate) use record::{ColumnData, Field, Record, fill_field, record};
pub use write::TableWriter;

use blkheat_model::units::{Bytes, Time};

/// The version of the archive's format, which every file carries.
pub const FORMAT_VERSION: u32 = 1;
const VERSION_KEY: &str = "blkheat.format_version";
/// The CRC-32 of each row group. Parquet's own pages carry none here.
const CHECKSUMS_KEY: &str = "blkheat.row_group_crc32";
const WRITER: &str = concat!("blkheat version ", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Time,
    Text,
    Integer,
    Float,
}

#[derive(Clone, Copy, Debug)]
pub struct ColumnSpec {
    pub name: &'static str,
    pub kind: Kind,
    /// Whether a file without this column is damaged, rather than old.
    pub is_required: bool,
}

impl ColumnSpec {
    pub const fn new(name: &'static str, kind: Kind) -> Self {
        Self { name, kind, is_required: true }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Null,
    Time(Time),
    Text(&'a str),
    Integer(i64),
    Float(f64),
}

macro_rules! value_from {
    ($($kind:ty => |$value:ident| $convert:expr,)*) => {$(
        impl<'a> From<$kind> for Value<'a> {
            fn from($value: $kind) -> Self {
                $convert
            }
        }
    )*};
}

value_from! {
    u64 => |count| Self::Integer(count.try_into().unwrap_or(i64::MAX)),
    i64 => |number| Self::Integer(number),
    f64 => |number| Self::Float(number),
    Bytes => |bytes| bytes.0.into(),
    Time => |time| Self::Time(time),
    &'a str => |text| Self::Text(text),
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// An array of [`Value`]s from plain numbers, texts and options.
#[macro_export]
macro_rules! row {
    ($($value:expr),* $(,)?) => { [$($crate::columnar::Value::from($value)),*] };
}

/// A file from a later release. Unlike damage, this is never skipped.
#[derive(Debug)]
pub(crate) struct NewerFormat(pub u32);

impl std::fmt::Display for NewerFormat {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "it has the newer format version {}, and this blkheat reads version {FORMAT_VERSION}; upgrade blkheat",
            self.0
        )
    }
}

impl std::error::Error for NewerFormat {}
