//! JSON and JSON Lines as CSV. A request is an object, whose keys name the columns, or a list of values.

use std::io::{BufRead, BufReader, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use serde::de::{Deserializer, Error, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::write_row;
use crate::input::Stream;
use crate::{MAX_LINE_BYTES, NotATrace, lines};

/// The columns are the keys of so many records, in the order in which they first come.
const HEADING_RECORDS: usize = 200;
/// One object that holds all requests has to be read whole.
const MOST_DOCUMENT_BYTES: u64 = 256 << 20;

pub(super) fn is_json(sample: &[u8]) -> bool {
    let mut marks = sample.iter().filter(|byte| !byte.is_ascii_whitespace());
    match (marks.next(), marks.next()) {
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'[')) => true,
        (Some(b'['), _) => is_one_a_line(sample),
        _ => false,
    }
}

pub(super) fn check_is_no_report(sample: &[u8]) -> Result<()> {
    ensure!(
        memchr::memmem::find(sample, b"\"fio version\"").is_none(),
        NotATrace("it is fio's report, which has totals and no single requests; run fio with --write_lat_log=NAME --log_offset=1".into())
    );
    Ok(())
}

/// Python writes `NaN` and `Infinity`, which JSON does not have, and people leave a comma after a line.
fn parse_line(line: &[u8]) -> Option<Value> {
    serde_json::from_slice(line).ok().or_else(|| {
        let line = std::str::from_utf8(line).ok()?.trim_end().trim_end_matches(',');
        let mended = ["-Infinity", "Infinity", "NaN"]
            .iter()
            .fold(line.to_owned(), |line, word| line.replace(&format!(" {word}"), " null"));
        serde_json::from_str(&mended).ok()
    })
}

/// Whether the first line is a whole request.
fn is_one_a_line(sample: &[u8]) -> bool {
    let first = lines::split(sample.trim_ascii_start()).next().and_then(parse_line);
    match first {
        Some(Value::Object(fields)) => !holds_all_requests(&fields),
        Some(Value::Array(values)) => values.len() >= 4 && !values.iter().any(is_nested),
        _ => false,
    }
}

fn is_nested(value: &Value) -> bool {
    value.is_array() || value.is_object()
}

fn is_list_of_records(value: &Value) -> bool {
    value.get(0).is_some_and(is_nested)
}

fn holds_all_requests(fields: &Map<String, Value>) -> bool {
    let plain = fields.values().filter(|value| !is_nested(value)).count();
    plain == 0 || plain < 4 && fields.values().any(is_list_of_records)
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => String::new(),
    }
}

/// An object's values by their keys, with those of objects inside it.
fn flatten(fields: Map<String, Value>, flat: &mut Map<String, Value>) {
    for (key, value) in fields {
        match value {
            Value::Object(inner) => flatten(inner, flat),
            value => drop(flat.entry(key).or_insert(value)),
        }
    }
}

struct Table<'a> {
    writer: &'a mut dyn Write,
    /// The first records wait here until the columns are known.
    waiting: Vec<Value>,
    keys: Option<Vec<String>>,
}

impl Table<'_> {
    fn push(&mut self, mut record: Value) -> Result<()> {
        if let Value::Object(fields) = &mut record
            && fields.values().any(Value::is_object)
        {
            flatten(std::mem::take(fields), fields);
        }
        self.waiting.push(record);
        if self.keys.is_some() || self.waiting.len() == HEADING_RECORDS {
            self.write_waiting()
        } else {
            Ok(())
        }
    }

    fn write_waiting(&mut self) -> Result<()> {
        if self.keys.is_none() {
            let all: Map<_, _> = self
                .waiting
                .iter()
                .filter_map(Value::as_object)
                .flatten()
                .map(|(key, _)| (key.clone(), Value::Null))
                .collect();
            write_row(self.writer, all.keys())?;
            self.keys = Some(all.into_iter().map(|(key, _)| key).collect());
        }
        for record in self.waiting.drain(..) {
            match &record {
                Value::Object(_) => write_row(
                    self.writer,
                    self.keys.iter().flatten().map(|key| text(&record[key])),
                )?,
                Value::Array(values) => write_row(self.writer, values.iter().map(text))?,
                other => write_row(self.writer, [text(other)])?,
            }
        }
        Ok(())
    }

    fn push_lines(&mut self, text: &mut impl BufRead) -> Result<()> {
        let mut line = Vec::new();
        while text.take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut line)? > 0 {
            ensure!(line.len() <= MAX_LINE_BYTES, lines::too_long());
            let record = parse_line(&line).unwrap_or_else(|| match line.trim_ascii() {
                // The parser takes this mark for damage, and counts a lost request.
                [b'{' | b'[', ..] => char::REPLACEMENT_CHARACTER.to_string().into(),
                words => String::from_utf8_lossy(words).into(),
            });
            self.push(record)?;
            line.clear();
        }
        Ok(())
    }

    /// Takes a list of records under some key, or a table as pandas writes it by columns, by index or split.
    fn push_document(&mut self, mut document: Map<String, Value>) -> Result<()> {
        if let Some(names) = document
            .remove("columns")
            .filter(|names| names.get(0).is_some_and(Value::is_string))
        {
            self.push(names)?;
        }
        if let Some(Value::Array(records)) = document
            .values_mut()
            .filter(|value| is_list_of_records(value))
            .max_by_key(|list| list.as_array().map(Vec::len))
        {
            return records.drain(..).try_for_each(|record| self.push(record));
        }
        if document.keys().all(|key| key.parse::<u64>().is_ok()) {
            return document.into_values().try_for_each(|record| self.push(record));
        }
        let values_of = |column: &'_ Value| -> Vec<Value> {
            let listed = column.as_array().into_iter().flatten();
            listed
                .chain(column.as_object().into_iter().flat_map(Map::values))
                .cloned()
                .collect()
        };
        let columns: Vec<_> = document.values().map(values_of).collect();
        let rows = columns.first().map_or(0, Vec::len);
        ensure!(
            rows > 0 && columns.iter().all(|column| column.len() == rows),
            "this JSON holds no list of requests"
        );
        self.push(document.keys().cloned().collect())?;
        (0..rows).try_for_each(|row| {
            self.push(columns.iter().map(|column| column[row].clone()).collect())
        })
    }
}

/// Takes the records of a list one at a time, so that it may be of any length.
impl<'de> Visitor<'de> for &mut Table<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("a list of requests")
    }

    fn visit_seq<List: SeqAccess<'de>>(self, mut list: List) -> Result<(), List::Error> {
        while let Some(record) = list.next_element()? {
            self.push(record).map_err(List::Error::custom)?;
        }
        Ok(())
    }
}

fn push_all(table: &mut Table<'_>, text: &mut BufReader<Stream>) -> Result<()> {
    let sample = text.get_ref().sample();
    if is_one_a_line(sample) {
        return table.push_lines(text);
    }
    if sample.trim_ascii_start().starts_with(b"[") {
        let mut parser = serde_json::Deserializer::from_reader(text);
        parser.deserialize_seq(&mut *table)?;
        // Lists may follow each other, as when files have been joined.
        while parser.end().is_err() {
            parser.deserialize_seq(&mut *table)?;
        }
        return Ok(());
    }
    let mut limited = text.take(MOST_DOCUMENT_BYTES);
    let outcome =
        serde_json::Deserializer::from_reader(&mut limited)
            .into_iter()
            .try_for_each(|object| {
                let fields: Map<_, _> = object?;
                if holds_all_requests(&fields) {
                    table.push_document(fields)
                } else {
                    table.push(fields.into())
                }
            });
    ensure!(
        limited.limit() > 0,
        "JSON that is neither one list nor a request a line is read up to 256 MiB; convert it with `jq -c`"
    );
    outcome
}

pub(super) fn write_csv(stream: Stream, writer: &mut dyn Write) -> Result<()> {
    let mut table = Table { writer, waiting: Vec::new(), keys: None };
    let mut text = BufReader::new(stream);
    let outcome = push_all(&mut table, &mut text);
    if !table.waiting.is_empty() {
        table.write_waiting()?;
    }
    match text.get_ref().damage() {
        Some(cause) => bail!("{cause}"),
        None => outcome.context("its JSON cannot be read on"),
    }
}
