//! Block-layer events as text: blkparse's default output, and the tracepoints as ftrace and perf print them.

use anyhow::Result;
use blkheat_model::epoch::Origin;
use blkheat_model::units::Sectors;

use super::input::Stream;
use super::lines::read_in_order;
use super::number::scaled;
use super::pairing::{Action, Event, Operation, Pairing};
use super::rows::Problem;
use super::store::Sink;

/// `None` is a line that is sound and of no use here.
type ParsedLine = Result<Option<Event>, Problem>;

const TRACEPOINTS: [(&str, Action); 3] = [
    ("block_rq_complete:", Action::Complete),
    ("block_rq_issue:", Action::Issue),
    ("block_bio_queue:", Action::Queue),
];

pub(super) fn read(
    stream: Stream,
    parse: fn(&str) -> ParsedLine,
    sink: &mut Sink<'_, '_>,
) -> Result<()> {
    sink.origin = Origin::KernelTrace;
    let mut pairing = Pairing::default();
    read_in_order(stream, sink, |line, rows| {
        parse(line)?.map_or(Ok(()), |event| pairing.push(event, rows))
    })?;
    pairing.finish(sink)
}

fn device_number(word: &str) -> Option<(u32, u32)> {
    let (major, minor) = word.split_once(',')?;
    Some((major.parse().ok()?, minor.parse().ok()?))
}

fn field<T>(
    what: &str,
    word: Option<&str>,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<T, Problem> {
    let word = word.unwrap_or_default();
    parse(word).ok_or_else(|| Problem::field(what, word.as_bytes()))
}

/// blkparse prints a time before its first event as an unsigned number, some versions with the seconds cut to 32 bits.
fn nanoseconds(word: &str) -> Option<i64> {
    const CUT_ZERO: i64 = 1_266_874_889_709_551_616;
    const HOUR: i64 = 3_600_000_000_000;
    let time = scaled(word, 1_000_000_000)? as i64;
    Some(if (CUT_ZERO - HOUR..CUT_ZERO).contains(&time) {
        time - CUT_ZERO
    } else {
        time
    })
}

/// Reads the time, the operation, `SECTOR + COUNT` if the event has them, and the last field: a process, or a completion's error.
fn finish_event(
    time: Option<&str>,
    device: (u32, u32),
    action: Action,
    letters: Option<&str>,
    rest: &str,
) -> ParsedLine {
    let time_ns = field("time", time, nanoseconds)?;
    let operation = field("operation", letters, Operation::from_letters)?;
    let (place, tail) = rest.split_once('[').ok_or(Problem::bad("it ends early"))?;
    let (sector, bytes) = match place.split_once('+') {
        Some((before, after)) => (
            field("sector", before.split_whitespace().last(), |word| word.parse().ok())?,
            Sectors(field("size", after.split_whitespace().next(), |word| word.parse().ok())?)
                .bytes()
                .0,
        ),
        None => (0, 0),
    };
    let failed = action == Action::Complete
        && tail.trim_end_matches(']').parse::<i32>().is_ok_and(|error| error != 0);
    Ok(Some(Event {
        time_ns,
        device,
        action,
        operation,
        sector: Sectors(sector),
        bytes,
        failed,
    }))
}

/// The next word, leaving the rest in `text`.
fn word<'a>(text: &mut &'a str) -> Option<&'a str> {
    let trimmed = text.trim_start();
    let (word, rest) = trimmed.split_at(trimmed.find(char::is_whitespace).unwrap_or(trimmed.len()));
    *text = rest;
    (!word.is_empty()).then_some(word)
}

pub(super) fn is_blkparse(line: &str) -> bool {
    matches!(blkparse(line), Ok(Some(_)))
}

/// `8,16 3 7 0.001795683 3557 C R 4938888 + 256 [0]`
pub(super) fn blkparse(mut line: &str) -> ParsedLine {
    let first = word(&mut line).unwrap_or_default();
    let Some(device) = device_number(first) else {
        let is_summary = [
            "cpu",
            "read",
            "write",
            "io",
            "total",
            "throughput",
            "events",
            "skips",
            "input",
            "pc",
            "trace",
        ];
        let first = first.to_ascii_lowercase();
        return if is_summary.iter().any(|start| first.starts_with(start)) {
            Ok(None)
        } else {
            Err(Problem::field("device", first.as_bytes()))
        };
    };
    let [_cpu, _sequence, time, _pid, action, letters] = std::array::from_fn(|_| word(&mut line));
    let action = match field("action", action, |word| {
        word.bytes()
            .all(|letter| letter.is_ascii_alphabetic())
            .then(|| word.to_ascii_uppercase())
            .filter(|word| !word.is_empty())
    })?
    .as_str()
    {
        "Q" => Action::Queue,
        "D" => Action::Issue,
        "C" => Action::Complete,
        _ => return Ok(None),
    };
    finish_event(time, device, action, letters, line)
}

pub(super) fn has_tracepoints(sample: &[u8]) -> bool {
    TRACEPOINTS
        .iter()
        .any(|(name, _)| memchr::memmem::find(sample, name.as_bytes()).is_some())
}

/// `fio-12 [001] ..... 57.123456: block_rq_issue: 8,0 WS 4096 () 1234 + 8 [fio]`
pub(super) fn tracepoint(line: &str) -> ParsedLine {
    let found = TRACEPOINTS
        .iter()
        .chain(&[("block_bio_complete:", Action::Complete)])
        .find_map(|(name, action)| Some((line.split_once(name)?, *action)));
    let Some(((before, mut rest), action)) = found else {
        return if line.contains("LOST") {
            Err(Problem::bad("the tracer dropped events here"))
        } else {
            Ok(None)
        };
    };
    let time = before
        .split_whitespace()
        .rev()
        .find_map(|word| word.strip_suffix(':').filter(|time| time.contains('.')));
    let device = field("device", word(&mut rest), device_number)?;
    let letters = word(&mut rest);
    // Admin queues have no device.
    if device == (0, 0) {
        return Ok(None);
    }
    finish_event(time, device, action, letters, rest)
}
