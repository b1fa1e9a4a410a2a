//! Block-layer events as text: blkparse's default output, and the tracepoints as ftrace and perf print them.

use anyhow::Result;
use blkheat_model::epoch::Origin;
use blkheat_model::units::Sectors;

use super::pairing::{Action, Event, Pairing};
use super::sector_counts::SectorCounts;
use crate::input::Stream;
use crate::lines::read_in_order;
use crate::number::scaled;
use crate::operation::Operation;
use crate::rows::Problem;
use crate::store::Sink;
use crate::submitters::Submitter;

/// `None` is a line that is sound and of no use here.
pub(super) type ParsedLine = Result<Option<Event>, Problem>;

const TRACEPOINTS: [(&str, Action); 3] = [
    ("block_rq_complete:", Action::Complete),
    ("block_rq_issue:", Action::Issue),
    ("block_bio_queue:", Action::Queue),
];

pub(crate) fn read(
    stream: Stream,
    parse: fn(&str) -> ParsedLine,
    sink: &mut Sink<'_, '_>,
) -> Result<()> {
    sink.origin = Origin::KernelTrace;
    let mut pairing = Pairing::default();
    let mut counts = SectorCounts::default();
    read_in_order(stream, sink, |line, rows| {
        let Some(event) = parse(line)? else {
            return Ok(());
        };
        counts.note(event.sector.0, event.bytes / 512);
        pairing.push(event, rows)
    })?;
    if counts.look_like_bytes() {
        sink.warn(
            "the numbers after + look like bytes, and are read as sectors, so sizes may be 512 times too large; \
             print it with blkparse's default format, or describe it with --columns",
        );
    }
    pairing.finish(sink)
}

pub(super) fn device_number(word: &str) -> Option<(u32, u32)> {
    let (major, minor) = word.split_once(',')?;
    Some((major.parse().ok()?, minor.parse().ok()?))
}

pub(super) fn field<T>(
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

/// Reads the operation, `SECTOR + COUNT` if the event has them, and the last field: a process, or a completion's error.
pub(super) fn finish_event(
    time_ns: i64,
    pid: u32,
    device: (u32, u32),
    action: Action,
    letters: Option<&str>,
    rest: &str,
) -> ParsedLine {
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
        submitter: Submitter::named(tail.rsplit_once(']').map_or(tail, |(name, _)| name), pid),
    }))
}

/// The next word, leaving the rest in `text`.
pub(super) fn word<'a>(text: &mut &'a str) -> Option<&'a str> {
    let trimmed = text.trim_start();
    let (word, rest) = trimmed.split_at(trimmed.find(char::is_whitespace).unwrap_or(trimmed.len()));
    *text = rest;
    (!word.is_empty()).then_some(word)
}

pub(crate) fn is_blkparse(line: &str) -> bool {
    matches!(blkparse(line), Ok(Some(_)))
}

/// `8,16 3 7 0.001795683 3557 C R 4938888 + 256 [0]`
pub(crate) fn blkparse(line: &str) -> ParsedLine {
    // In the summaries, a line starts with a word, or is a process's name with its pid in brackets.
    let first = line.split_whitespace().next().unwrap_or_default();
    let starts_with_a_device = first.bytes().all(|byte| byte.is_ascii_digit() || byte == b',');
    blkparse_event(line).map_err(|problem| {
        problem.unless_other_text(
            line,
            !line.ends_with(')') && (starts_with_a_device || line.contains(" + ")),
        )
    })
}

/// `None` for a stage that is of no use here.
pub(super) fn action_of(letters: Option<&str>) -> Result<Option<Action>, Problem> {
    let is_a_word =
        |word: &str| !word.is_empty() && word.bytes().all(|letter| letter.is_ascii_alphabetic());
    Ok(match letters.unwrap_or_default() {
        "Q" | "q" => Some(Action::Queue),
        "D" | "d" => Some(Action::Issue),
        "C" | "c" => Some(Action::Complete),
        other if is_a_word(other) => None,
        other => return Err(Problem::field("action", other.as_bytes())),
    })
}

fn blkparse_event(mut line: &str) -> ParsedLine {
    let device = field("device", word(&mut line), device_number)?;
    let _cpu = word(&mut line);
    let mut time = word(&mut line);
    // That was a sequence number, which only the classic format of ftrace's blk tracer lacks.
    if time.is_some_and(|word| word.bytes().all(|byte| byte.is_ascii_digit())) {
        time = word(&mut line);
    }
    let [pid, action, letters] = std::array::from_fn(|_| word(&mut line));
    let Some(action) = action_of(action)? else {
        return Ok(None);
    };
    let pid = pid.and_then(|pid| pid.parse().ok()).unwrap_or(0);
    finish_event(field("time", time, nanoseconds)?, pid, device, action, letters, line)
}

pub(crate) fn has_tracepoints(sample: &[u8]) -> bool {
    TRACEPOINTS
        .iter()
        .any(|(name, _)| memchr::memmem::find(sample, name.as_bytes()).is_some())
}

/// `57.123456:`, or in the latency format `2000100us` or `2000.100ms`, where a sign may follow for a long delay.
pub(super) fn stamp(word: &str) -> Option<i64> {
    let bare = word.trim_end_matches([':', '+', '!', '#', '*', '@', '$']);
    match bare
        .strip_suffix("us")
        .map(|time| (time, 1000))
        .or(bare.strip_suffix("ms").map(|time| (time, 1_000_000)))
    {
        Some((time, unit_ns)) => scaled(time, unit_ns)?.try_into().ok(),
        None => nanoseconds(word.strip_suffix(':').filter(|time| time.contains('.'))?),
    }
}

/// ftrace writes `name-12` before an event, and perf `name 12` or `name 10/12`. The name may hold anything.
pub(super) fn pid_in(before: &str) -> Option<u32> {
    let mut words = before
        .rsplit_once(" [")
        .map_or(before, |(task, _)| task)
        .split_whitespace()
        .rev();
    match before.ends_with("block:") {
        true => words.find_map(|word| word.rsplit('/').next()?.parse().ok()),
        false => words.find_map(|word| word.rsplit_once('-')?.1.parse().ok()),
    }
}

/// A line without an event of ours may still say that some were dropped.
pub(super) fn other_line(line: &str) -> ParsedLine {
    let marks = ["[LOST ", "EVENTS DROPPED]", "PERF_RECORD_LOST", " events!"];
    if marks.iter().any(|mark| line.contains(mark)) {
        Err(Problem::Dropped { requests: 0 })
    } else {
        Ok(None)
    }
}

/// `fio-12 [001] ..... 57.123456: block_rq_issue: 8,0 WS 4096 () 1234 + 8 [fio]`
pub(crate) fn tracepoint(line: &str) -> ParsedLine {
    let found = TRACEPOINTS
        .iter()
        .chain(&[("block_bio_complete:", Action::Complete)])
        .find_map(|(name, action)| Some((line.split_once(name)?, *action)));
    let Some(((before, mut rest), action)) = found else {
        return other_line(line);
    };
    let device = field("device", word(&mut rest), device_number)?;
    let letters = word(&mut rest);
    // Admin queues have no device.
    if device == (0, 0) {
        return Ok(None);
    }
    let time_ns = before.split_whitespace().rev().find_map(stamp).ok_or(Problem::bad(
        "it has no time in seconds; set ftrace's trace_clock to local or mono",
    ))?;
    finish_event(time_ns, pid_in(before).unwrap_or(0), device, action, letters, rest)
}
