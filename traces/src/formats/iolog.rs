//! fio's `write_iolog`, versions 2 and 3.

use anyhow::Result;
use blkheat_model::epoch::{Direction, Origin};
use blkheat_model::units::{Span, Time};

use crate::input::Stream;
use crate::lines::read_in_order;
use crate::operation::Operation;
use crate::rows::{Label, Parsed, Problem, Rows};
use crate::store::Sink;

pub(crate) fn is_heading(line: &str) -> bool {
    line.trim_start()
        .get(..12)
        .is_some_and(|start| start.eq_ignore_ascii_case("fio version "))
        && line.to_lowercase().contains("iolog")
}

pub(crate) fn read(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    sink.origin = Origin::KernelTrace;
    let mut timed = true;
    let mut now = Time(0);
    let mut started = false;
    read_in_order(stream, sink, |line, rows| {
        if is_heading(line) {
            timed = !line.contains('2');
            started = true;
            return Ok(());
        }
        match parse(line, timed, &mut now, rows) {
            // A title above the heading.
            Err(Problem::Bad(_)) if !started && rows.requests.is_empty() => Ok(()),
            result => result.map_err(|problem| {
                let has_an_action =
                    line.split_whitespace().any(|word| ["read", "write", "trim"].contains(&word));
                let starts_with_a_time =
                    line.split_whitespace().next().is_some_and(|word| word.parse::<u64>().is_ok());
                problem.unless_other_text(
                    line,
                    has_an_action || starts_with_a_time || line.starts_with('/'),
                )
            }),
        }
    })?;
    if !timed {
        sink.warn("version 2 of fio's log has no times, so only its waits move the clock");
    }
    Ok(())
}

/// `[MICROSECONDS] FILE ACTION [OFFSET LENGTH]`. A file's name may hold blanks.
fn parse(line: &str, timed: bool, now: &mut Time, rows: &mut Rows) -> Result<(), Problem> {
    let mut words: Vec<&str> = line.split_whitespace().collect();
    let number =
        |what, word: &str| word.parse::<u64>().map_err(|_| Problem::field(what, word.as_bytes()));
    if timed && !words.is_empty() {
        *now = Time(number("time", words.remove(0))?.min(i64::MAX as u64) as i64);
    }
    let (file, action, offset, bytes) = match &words[..] {
        [_, .., last]
            if ["add", "open", "close"].iter().any(|action| last.eq_ignore_ascii_case(action)) =>
        {
            return Ok(());
        }
        [file @ .., action, offset, bytes] if !file.is_empty() => {
            (file.join(" "), action, number("offset", offset)?, number("size", bytes)?)
        }
        _ => return Err(Problem::bad("it has too few fields")),
    };
    let operation = match action.to_ascii_lowercase().as_str() {
        "read" => Operation::Data(Direction::Read),
        "write" => Operation::Data(Direction::Write),
        "trim" => Operation::Discard,
        "sync" | "datasync" | "sync_file_range" => Operation::Flush,
        "wait" => {
            *now += Span(offset.min(i64::MAX as u64) as i64);
            return Ok(());
        }
        _ => return Err(Problem::field("action", action.as_bytes())),
    };
    let device = rows.device(&Label {
        name: file.strip_prefix("/dev/").unwrap_or(&file).to_owned(),
        ..Label::default()
    })?;
    match operation {
        Operation::Data(direction) => rows.request(
            device,
            Parsed {
                time: *now,
                offset,
                bytes,
                direction,
                latency_ns: None,
                queue_ns: None,
            },
        ),
        other => rows.event(device, *now, other.events(bytes)),
    }
}
