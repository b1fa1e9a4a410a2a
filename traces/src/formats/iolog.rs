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

fn is_a_file_action(line: &str) -> bool {
    let last = line.split_whitespace().next_back().unwrap_or_default();
    ["add", "open", "close"].iter().any(|action| last.eq_ignore_ascii_case(action))
}

pub(crate) fn read(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    sink.origin = Origin::KernelTrace;
    let mut timed = None;
    let mut now = Time(0);
    let mut started = false;
    read_in_order(stream, sink, |line, rows| {
        if is_heading(line) {
            timed = Some(!line.contains('2'));
            started = true;
            return Ok(());
        }
        let starts_with_a_time =
            line.split_whitespace().next().is_some_and(|word| word.parse::<u64>().is_ok());
        // Without its first line, only the rows tell the version.
        if is_a_file_action(line) {
            timed = timed.or(Some(starts_with_a_time));
        }
        match parse(line, timed.unwrap_or(starts_with_a_time), &mut now, rows) {
            // A title above the heading.
            Err(Problem::Bad(_)) if !started && rows.requests.is_empty() => Ok(()),
            result => result.map_err(|problem| {
                let has_an_action =
                    line.split_whitespace().any(|word| ["read", "write", "trim"].contains(&word));
                problem.unless_other_text(
                    line,
                    has_an_action || starts_with_a_time || line.starts_with('/'),
                )
            }),
        }
    })?;
    if timed == Some(false) {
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
        [_, _, ..] if is_a_file_action(line) => return Ok(()),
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
        // A slash in either name marks a path, which `--no-paths` hides.
        alias: (!file.contains('/')).then(|| format!("./{file}")),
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
