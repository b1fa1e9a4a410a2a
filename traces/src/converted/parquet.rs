//! A Parquet file's rows as CSV. Nested columns are left out.

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};
use jiff::Timestamp;
use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::{Type, TypePtr};

use super::write_row;
use crate::input::OnDisk;

fn is_flat(column: &&TypePtr) -> bool {
    let info = column.get_basic_info();
    column.is_primitive()
        && info.repetition() != Repetition::REPEATED
        && info.converted_type() != ConvertedType::INTERVAL
}

/// The reader hands such timestamps out as plain numbers.
fn is_in_nanoseconds(column: &TypePtr) -> bool {
    matches!(column.get_basic_info().logical_type_ref(), Some(LogicalType::Timestamp(kind)) if kind.unit == TimeUnit::NANOS)
}

fn text(field: &Field, is_in_nanoseconds: bool) -> String {
    let date = |count: i64, unit_ns: i128| {
        Timestamp::from_nanosecond(i128::from(count) * unit_ns)
            .map(|time| time.to_string())
            .unwrap_or_default()
    };
    match *field {
        Field::Null => String::new(),
        Field::Str(ref text) => text.clone(),
        Field::Bytes(ref bytes) => String::from_utf8_lossy(bytes.data()).into_owned(),
        Field::Float(number) => number.to_string(),
        Field::Double(number) => number.to_string(),
        Field::TimestampMillis(count) => date(count, 1_000_000),
        Field::TimestampMicros(count) => date(count, 1000),
        Field::Long(count) if is_in_nanoseconds => date(count, 1),
        _ => field.to_string().trim_end_matches('.').to_owned(),
    }
}

pub(super) fn write_csv(file: &OnDisk, writer: &mut dyn Write) -> Result<()> {
    let reader = SerializedFileReader::new(File::open(&file.path)?)
        .context("a Parquet file is described at its end, and that cannot be read")?;
    let schema = reader.metadata().file_metadata().schema();
    let columns: Vec<_> = schema.get_fields().iter().filter(is_flat).cloned().collect();
    write_row(writer, columns.iter().map(|column| column.name()))?;
    let in_nanoseconds: Vec<_> = columns.iter().map(is_in_nanoseconds).collect();
    let flat = Type::group_type_builder(schema.name()).with_fields(columns).build()?;
    for row in reader.get_row_iter(Some(flat))? {
        write_row(
            writer,
            row?.get_column_iter()
                .zip(&in_nanoseconds)
                .map(|((_, field), &is_so)| text(field, is_so)),
        )?;
    }
    Ok(())
}
