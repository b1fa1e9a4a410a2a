//! Rows as CSV, JSON or Parquet.

use std::io::Write;

use anyhow::Result;
use blkheat_collector::columnar::{Column, TableWriter, Value};
use clap::ValueEnum;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Csv,
    Json,
    Parquet,
}

pub type Emit<'a> = &'a mut dyn FnMut(&[Value<'_>]) -> Result<()>;

impl Format {
    pub fn write(
        self,
        out: &mut (dyn Write + Send),
        columns: &[Column],
        each_row: impl FnOnce(Emit<'_>) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Csv => {
                csv(out, &columns.iter().map(|(name, _)| Value::Text(name)).collect::<Vec<_>>())?;
                each_row(&mut |row| csv(out, row))
            }
            Self::Json => {
                let mut separator = "";
                out.write_all(b"[")?;
                each_row(&mut |row| {
                    Ok(write!(
                        out,
                        "{}\n{}",
                        std::mem::replace(&mut separator, ","),
                        json_object(columns, row)
                    )?)
                })?;
                Ok(out.write_all(b"\n]\n")?)
            }
            Self::Parquet => {
                let mut writer = TableWriter::new(out, columns)?;
                each_row(&mut |row| writer.push(row))?;
                writer.finish().map(drop)
            }
        }
    }
}

fn csv(out: &mut dyn Write, row: &[Value<'_>]) -> Result<()> {
    for (position, value) in row.iter().enumerate() {
        out.write_all(if position > 0 { b"," } else { b"" })?;
        match *value {
            Value::Null => {}
            Value::Time(time) => write!(out, "{time}")?,
            Value::Integer(number) => write!(out, "{number}")?,
            Value::Float(number) => write!(out, "{number}")?,
            Value::Text(text) => {
                // A spreadsheet would run such a name as a formula, and a terminal obey its control characters.
                let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
                let text = format!(
                    "{}{}",
                    if is_formula { "'" } else { "" },
                    blkheat_collector::text::printable(text)
                );
                if text.contains([',', ';', '"']) {
                    write!(out, "\"{}\"", text.replace('"', "\"\""))?
                } else {
                    out.write_all(text.as_bytes())?
                }
            }
        }
    }
    Ok(out.write_all(b"\n")?)
}

fn json_object(columns: &[Column], row: &[Value<'_>]) -> serde_json::Value {
    let plain = |value: &Value<'_>| match *value {
        Value::Null => serde_json::Value::Null,
        Value::Time(time) => time.to_string().into(),
        Value::Text(text) => text.into(),
        Value::Integer(number) => number.into(),
        Value::Float(number) => number.into(),
    };
    columns.iter().zip(row).map(|((name, _), value)| (*name, plain(value))).collect()
}
