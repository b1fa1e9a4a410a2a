//! Rows as CSV, JSON or Parquet.

use std::io::Write;

use anyhow::Result;
use blkheat_archive::columnar::{ColumnSpec, Emit, TableWriter, Value};
use blkheat_model::text::{printable, printable_json};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Csv,
    Json,
    Parquet,
}

impl Format {
    /// Writes the rows that `each_row` emits, as they come.
    pub fn write(
        self,
        out: &mut (dyn Write + Send),
        columns: &[ColumnSpec],
        each_row: impl FnOnce(Emit<'_>) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Csv => {
                let mut writer = csv::Writer::from_writer(out);
                writer.write_record(columns.iter().map(|column| column.name)).map_err(plain)?;
                each_row(&mut |row| writer.write_record(row.iter().map(csv_field)).map_err(plain))?;
                Ok(writer.flush()?)
            }
            Self::Json => {
                let mut separator = "";
                out.write_all(b"[")?;
                each_row(&mut |row| {
                    let object = json_object(columns, row).to_string();
                    write!(out, "{separator}\n{}", printable_json(&object))?;
                    separator = ",";
                    Ok(())
                })?;
                Ok(out.write_all(b"\n]\n")?)
            }
            Self::Parquet => {
                let mut writer = TableWriter::new(out, columns)?;
                each_row(&mut |row| writer.push(&[row]))?;
                writer.finish().map(drop)
            }
        }
    }
}

/// The crate hides the kind of an I/O error, and a closed pipe must be told apart.
fn plain(error: csv::Error) -> anyhow::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(cause) => cause.into(),
        other => anyhow::anyhow!("cannot write CSV: {other:?}"),
    }
}

/// One row of CSV, without its line's end.
pub(crate) fn csv_line(row: &[Value<'_>]) -> String {
    let quoted = |field: String| {
        if field.contains([',', '"']) {
            format!("\"{}\"", field.replace('"', "\"\""))
        } else {
            field
        }
    };
    row.iter().map(csv_field).map(quoted).collect::<Vec<_>>().join(",")
}

fn csv_field(value: &Value<'_>) -> String {
    match *value {
        Value::Null => String::new(),
        Value::Time(time) => time.to_string(),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::Text(text) => {
            // A spreadsheet would run such a name as a formula, and a terminal obey its control characters.
            // Where a spreadsheet splits at semicolons, a formula could also start after one.
            let defused = |piece: &str| {
                let is_formula =
                    piece.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
                format!("{}{piece}", if is_formula { "'" } else { "" })
            };
            printable(text).split(';').map(defused).collect::<Vec<_>>().join(";")
        }
    }
}

fn json_object(columns: &[ColumnSpec], row: &[Value<'_>]) -> serde_json::Value {
    let plain = |value: &Value<'_>| match *value {
        Value::Null => serde_json::Value::Null,
        Value::Time(time) => time.to_string().into(),
        Value::Text(text) => text.into(),
        Value::Integer(number) => number.into(),
        Value::Float(number) => number.into(),
    };
    columns
        .iter()
        .zip(row)
        .map(|(column, value)| (column.name, plain(value)))
        .collect()
}
