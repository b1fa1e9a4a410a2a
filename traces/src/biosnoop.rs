//! The output of biosnoop, from BCC or libbpf-tools.

use anyhow::Result;
use blkheat_model::epoch::Origin;
use blkheat_model::units::{Sectors, Time};

use super::input::Stream;
use super::lines::read_in_order;
use super::number::scaled;
use super::pairing::Operation;
use super::rows::{Label, Parsed, Problem, Rows};
use super::store::Sink;

pub(super) fn is_heading(line: &str) -> bool {
    let words: Vec<_> = line.split_whitespace().map(str::to_ascii_uppercase).collect();
    words.first().is_some_and(|first| first.starts_with("TIME("))
        && ["COMM", "DISK"].iter().all(|name| words.iter().any(|word| word == name))
}

pub(super) fn read(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    sink.origin = Origin::KernelTrace;
    let mut columns = Vec::new();
    read_in_order(stream, sink, |line, rows| {
        if !is_heading(line) {
            return if columns.is_empty() || line == "^C" {
                Ok(())
            } else {
                parse(line, &columns, rows)
            };
        }
        columns = line.split_whitespace().rev().map(str::to_ascii_uppercase).collect();
        match columns.iter().any(|name| name == "SECTOR") {
            true => Ok(()),
            false => Err(Problem::Fatal(
                "this biosnoop prints no SECTOR; use the one of BCC or libbpf-tools".into(),
            )),
        }
    })
}

/// A process's name may hold blanks, so `columns` and the words are both counted from the right.
fn parse(line: &str, columns: &[String], rows: &mut Rows) -> Result<(), Problem> {
    let words: Vec<&str> = line.split_whitespace().rev().collect();
    let word = |name: &str| {
        columns
            .iter()
            .position(|column| column == name)
            .and_then(|position| words.get(position).copied())
    };
    let number = |what, word: Option<&str>, unit| {
        word.and_then(|word| scaled(word, unit))
            .ok_or_else(|| Problem::field(what, word.unwrap_or_default().as_bytes()))
    };
    if words.len() + 1 < columns.len() {
        return Err(Problem::bad("it has too few fields"));
    }
    let time = Time(number("time", words.last().copied(), 1_000_000)?.min(i64::MAX as u64) as i64);
    let letters = word("T").unwrap_or_default();
    let operation = Operation::from_letters(letters)
        .ok_or_else(|| Problem::field("operation", letters.as_bytes()))?;
    let bytes = number("size", word("BYTES"), 1)?;
    let device = rows.device(&Label {
        name: word("DISK").unwrap_or_default().to_owned(),
        ..Label::default()
    })?;
    let (Operation::Data(direction), 1..) = (operation, bytes) else {
        return rows.event(device, time, operation.events(bytes));
    };
    let offset = Sectors(number("sector", word("SECTOR"), 1)?).bytes().0;
    // biosnoop prints -1 for a queue time that it missed.
    let queue_ns = number("queue time", word("QUE(MS)"), 1_000_000).ok();
    let latency_ns = Some(number("latency", word("LAT(MS)"), 1_000_000)?);
    rows.request(
        device,
        Parsed {
            time,
            offset,
            bytes,
            direction,
            latency_ns,
            queue_ns,
        },
    )
}
