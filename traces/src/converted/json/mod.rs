//! JSON and JSON Lines as CSV. A request is an object, whose keys name the columns, or a list of values.
//!
//! No layout needs more memory than its longest record.

mod document;
mod scanner;
mod table;

use std::io::{BufRead, BufReader, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use self::document::Outline;
use self::scanner::{Scanner, parse};
use self::table::Table;
use crate::input::Stream;
use crate::{MAX_LINE_BYTES, NotATrace, lines};

pub(super) fn is_json(sample: &[u8]) -> bool {
    let mut marks = sample.iter().filter(|byte| !byte.is_ascii_whitespace());
    match (marks.next(), marks.next()) {
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'[')) => true,
        (Some(b'['), _) => is_one_a_line(sample),
        _ => false,
    }
}

/// The first line of JSON with the line end before it, if only comments stand above it.
pub(super) fn first_line_below_comments(sample: &[u8]) -> Option<Vec<u8>> {
    let mut rest = sample.trim_ascii_start();
    let mut is_commented = false;
    while rest.starts_with(b"//") || rest.starts_with(b"#") {
        rest = rest[lines::line_end(rest).1..].trim_ascii_start();
        is_commented = true;
    }
    if !is_commented || !is_json(rest) {
        return None;
    }
    let start = sample.len() - rest.len();
    Some(sample[start - 1..start + lines::line_end(rest).0].to_vec())
}

pub(super) fn check_is_no_report(sample: &[u8]) -> Result<()> {
    ensure!(
        memchr::memmem::find(sample, b"\"fio version\"").is_none(),
        NotATrace("it is fio's report, which has totals and no single requests; run fio with --write_lat_log=NAME --log_offset=1".into())
    );
    Ok(())
}

fn starts_with_a_request(text: &[u8]) -> bool {
    Outline::survey(&mut Scanner::new(text, 0)).is_ok_and(|outline| outline.is_one_request())
}

/// Whether the first line is a whole request.
fn is_one_a_line(sample: &[u8]) -> bool {
    let first = lines::split(sample.trim_ascii_start()).next().unwrap_or_default();
    match parse(first) {
        Some(Value::Object(_)) => starts_with_a_request(first),
        Some(Value::Array(values)) => {
            values.len() >= 4 && !values.iter().any(|value| value.is_array() || value.is_object())
        }
        _ => false,
    }
}

/// A line that is damaged costs only itself.
fn push_lines(scanner: &mut Scanner<impl BufRead>, table: &mut Table<'_>) -> Result<()> {
    let mut line = Vec::new();
    while scanner.peek()?.is_some() {
        line.clear();
        scanner
            .text
            .by_ref()
            .take(MAX_LINE_BYTES as u64 + 1)
            .read_until(b'\n', &mut line)?;
        ensure!(line.len() <= MAX_LINE_BYTES, lines::too_long());
        let record = parse(&line);
        if record.is_some() || line.starts_with(b"{") || line.starts_with(b"[") {
            table.push(record)?;
        } else {
            table.push(Some(String::from_utf8_lossy(line.trim_ascii()).into()))?;
        }
    }
    Ok(())
}

/// Lists of requests, or single ones over several lines each.
fn push_values(scanner: &mut Scanner<impl BufRead>, table: &mut Table<'_>) -> Result<()> {
    while let Some(mark) = scanner.peek()? {
        if mark == b'[' {
            document::push_items(scanner, table)?;
        } else {
            table.push(scanner.value()?)?;
        }
    }
    Ok(())
}

fn push_all(stream: Stream, table: &mut Table<'_>) -> Result<()> {
    const UNREADABLE: &str = "its JSON cannot be read on";
    let sample = stream.sample();
    let is_by_lines = is_one_a_line(sample);
    if sample.trim_ascii_start().starts_with(b"{") && !starts_with_a_request(sample) {
        return document::push_all(&stream.into_file()?.path, table).context(UNREADABLE);
    }
    let mut scanner = Scanner::new(BufReader::new(stream), 0);
    let outcome = if is_by_lines {
        push_lines(&mut scanner, table)
    } else {
        push_values(&mut scanner, table)
    };
    match scanner.text.get_ref().damage() {
        Some(cause) => bail!("{cause}"),
        None => outcome.context(UNREADABLE),
    }
}

pub(super) fn write_csv(stream: Stream, writer: &mut dyn Write) -> Result<()> {
    let mut table = Table::new(writer);
    let outcome = push_all(stream, &mut table);
    table.flush()?;
    outcome
}
