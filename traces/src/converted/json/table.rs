//! Writes JSON records as rows of CSV. A nested key becomes a column such as `io.lba`.

use std::io::Write;

use anyhow::Result;
use serde_json::Value;

use crate::converted::{LONGEST_FIELD, write_row};

/// The columns are the keys of so many records, in the order in which they first come.
const HEADING_RECORDS: usize = 200;
const HEADING_FIELDS: usize = 20_000;
pub(super) const MOST_COLUMNS: usize = 1024;
/// Open CAS writes protocol buffers, which leave out each field that has its default.
const OPEN_CAS_DEFAULTS: [(&str, &str); 3] =
    [("io.lba", "0"), ("io.len", "0"), ("io.operation", "Read")];

struct Field {
    key: String,
    text: String,
}

enum Record {
    Keyed(Vec<Field>),
    Listed(Vec<String>),
}

pub(super) fn clipped(mut text: String) -> String {
    if text.len() > LONGEST_FIELD {
        text = text.chars().take(LONGEST_FIELD).collect();
    }
    text
}

pub(super) fn text_of(value: Value) -> String {
    match value {
        Value::String(text) => clipped(text),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => String::new(),
    }
}

fn flatten(value: Value, key: String, fields: &mut Vec<Field>) {
    match value {
        _ if fields.len() == MOST_COLUMNS => {}
        Value::Object(members) => {
            for (inner, value) in members {
                let path = if key.is_empty() {
                    inner
                } else {
                    format!("{key}.{inner}")
                };
                flatten(value, clipped(path), fields);
            }
        }
        value => fields.push(Field { key, text: text_of(value) }),
    }
}

/// `None` for those of Open CAS's records that describe a device or a file, and are no requests.
fn with_defaults(mut fields: Vec<Field>) -> Option<Vec<Field>> {
    if fields.iter().all(|field| field.key != "header.sid") {
        return Some(fields);
    }
    fields.iter().find(|field| field.key.starts_with("io."))?;
    for (key, text) in OPEN_CAS_DEFAULTS {
        if fields.iter().all(|field| field.key != key) {
            fields.push(Field { key: key.into(), text: text.into() });
        }
    }
    Some(fields)
}

pub(super) struct Table<'a> {
    writer: &'a mut dyn Write,
    /// The first records wait here until the columns are known.
    waiting: Vec<Record>,
    waiting_fields: usize,
    keys: Option<Vec<String>>,
}

impl<'a> Table<'a> {
    pub fn new(writer: &'a mut dyn Write) -> Self {
        Self {
            writer,
            waiting: Vec::new(),
            waiting_fields: 0,
            keys: None,
        }
    }

    /// `None` is a record that cannot be read.
    pub fn push(&mut self, record: Option<Value>) -> Result<()> {
        match record {
            Some(object @ Value::Object(_)) => {
                let mut fields = Vec::new();
                flatten(object, String::new(), &mut fields);
                let Some(fields) = with_defaults(fields) else {
                    return Ok(());
                };
                self.waiting_fields += fields.len();
                self.add(Record::Keyed(fields))
            }
            Some(Value::Array(values)) => {
                self.push_row(values.into_iter().take(MOST_COLUMNS).map(text_of).collect())
            }
            Some(other) => self.push_row(vec![text_of(other)]),
            // The parser takes this mark for damage, and counts a lost request.
            None => self.push_row(vec![char::REPLACEMENT_CHARACTER.into()]),
        }
    }

    pub fn push_row(&mut self, texts: Vec<String>) -> Result<()> {
        self.waiting_fields += texts.len();
        self.add(Record::Listed(texts))
    }

    fn add(&mut self, record: Record) -> Result<()> {
        self.waiting.push(record);
        if self.keys.is_some()
            || self.waiting.len() == HEADING_RECORDS
            || self.waiting_fields > HEADING_FIELDS
        {
            self.flush()?;
        }
        Ok(())
    }

    /// A key that ends as an earlier one does comes last, so that it moves no column of `--columns`.
    fn heading(&self) -> Vec<String> {
        let last_part = |key: &str| key.rsplit('.').next().map(str::to_owned);
        let mut keys = Vec::<String>::new();
        let mut repeats = Vec::new();
        for record in &self.waiting {
            let Record::Keyed(fields) = record else {
                continue;
            };
            for Field { key, .. } in fields {
                if keys.len() + repeats.len() == MOST_COLUMNS
                    || keys.contains(key)
                    || repeats.contains(key)
                {
                    continue;
                }
                if keys.iter().any(|known| last_part(known) == last_part(key)) {
                    repeats.push(key.clone());
                } else {
                    keys.push(key.clone());
                }
            }
        }
        [keys, repeats].concat()
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.keys.is_none() && !self.waiting.is_empty() {
            let keys = self.heading();
            write_row(self.writer, &keys)?;
            self.keys = Some(keys);
        }
        for record in self.waiting.drain(..) {
            match record {
                Record::Listed(texts) => write_row(self.writer, texts)?,
                Record::Keyed(fields) => {
                    let field_at = |key: &String| fields.iter().find(|field| field.key == *key);
                    let texts = self.keys.iter().flatten().map(field_at);
                    write_row(
                        self.writer,
                        texts.map(|field| field.map_or("", |field| &field.text)),
                    )?
                }
            }
        }
        Ok(())
    }
}
