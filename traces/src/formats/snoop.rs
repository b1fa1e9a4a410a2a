//! The tables that biosnoop (of BCC or libbpf-tools) and iosnoop (of perf-tools) print.
//!
//! Their columns are padded with blanks, a process's name may hold blanks or be blank, and so may the disk. A
//! row is therefore read outward from its operation, which is the last word of letters with a sector after it.

use anyhow::{Result, bail};
use blkheat_model::epoch::{Direction, Origin};
use blkheat_model::units::{Sectors, Span, Time};
use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::NotATrace;
use crate::input::Stream;
use crate::lines::read_in_order;
use crate::number::scaled;
use crate::operation::Operation;
use crate::rows::{Label, Parsed, Problem, Rows};
use crate::store::Sink;
use crate::submitters::Submitter;

/// BCC pads the size to so many characters, and prints the next number with as many and no blank before it.
const CELL: usize = 7;
/// What the tools print for a request whose disk they cannot name.
const NO_DISK: [&str; 3] = ["?", "<unknown>", "Unknown"];

pub(crate) fn is_heading(line: &str) -> bool {
    let has = |names: &[&str]| {
        line.split_whitespace()
            .any(|word| names.iter().any(|name| word.eq_ignore_ascii_case(name)))
    };
    has(&["COMM"]) && has(&["DISK", "DEV"]) && has(&["LAT(ms)", "LATms", "TIME(s)", "TIME(ms)"])
}

/// The heading of biosnoop that a row would have had, if it is plainly one of that tool's. `grep` drops it.
pub(crate) fn heading_for(line: &str) -> Option<String> {
    let words: Vec<_> = split_date(line.trim_start()).1.split_whitespace().collect();
    let is_time = |word: &str| {
        word.contains(['.', ':']) && word.split(':').all(|part| scaled(part, 1).is_some())
    };
    let position = words.windows(2).rposition(|pair| {
        pair[0].bytes().all(|letter| letter.is_ascii_uppercase())
            && Operation::from_letters(pair[0]).is_some()
            && is_whole(pair[1])
    })?;
    let ([time, _, .., pid, disk], [_, _, bytes, optional @ .., latency]) =
        words.split_at(position)
    else {
        return None;
    };
    let fits = is_time(time)
        && is_whole(pid)
        && disk.starts_with(char::is_alphabetic)
        && bytes.parse::<u64>().is_ok_and(|bytes| bytes % 512 == 0)
        && is_time(latency);
    let optional = match optional {
        [] => "",
        ["S" | "R" | "?"] => "P",
        [_] => "QUE(ms)",
        ["S" | "R" | "?", _] => "P QUE(ms)",
        _ => return None,
    };
    fits.then(|| format!("TIME(s) COMM PID DISK T SECTOR BYTES {optional} LAT(ms)"))
}

/// Takes off the date that some versions and wrappers print before the time of day. It is taken as UTC.
fn split_date(line: &str) -> (Option<Time>, &str) {
    let dated = || {
        let (date, rest) = line.split_at_checked("2026-03-01".len())?;
        let rest = rest.strip_prefix([' ', 'T']).filter(|_| date.as_bytes()[4] == b'-')?;
        let midnight = TimeZone::UTC.to_timestamp(date.parse::<Date>().ok()?.into()).ok()?;
        Some((Some(midnight.into()), rest))
    };
    dated().unwrap_or((None, line))
}

pub(crate) fn read(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<()> {
    sink.origin = Origin::KernelTrace;
    let mut table: Option<Table> = None;
    read_in_order(stream, sink, |line, rows| match &mut table {
        _ if is_heading(line) => Table::new(line).map(|new| table = Some(new)),
        Some(table) => table.parse(line.trim_start_matches("^C"), rows),
        None => match heading_for(line) {
            Some(heading) => table.insert(Table::new(&heading)?).parse(line, rows),
            None => Ok(()),
        },
    })?;
    if sink.is_empty() && table.as_ref().is_some_and(|table| table.has_diskless_rows) {
        bail!(NotATrace(
            "no row names a disk, so these are commands to the drive and no reads or writes".into()
        ));
    }
    if table.is_some_and(|table| table.times.is_empty()) {
        sink.warn("it has no times, so all its requests fall into one epoch and its rates mean nothing; run iosnoop with -t");
    }
    Ok(())
}

/// The names of the columns, in capitals.
struct Table {
    /// Those before the process's name.
    times: Vec<String>,
    /// Those after the operation.
    details: Vec<String>,
    /// The latest time of a clock that starts again each day.
    now: Time,
    has_diskless_rows: bool,
}

fn is_whole(word: &str) -> bool {
    word.parse::<i128>().is_ok()
}

fn number(what: &str, word: Option<&str>, unit: u64) -> Result<u64, Problem> {
    word.and_then(|word| scaled(word, unit))
        .ok_or_else(|| Problem::field(what, word.unwrap_or_default().as_bytes()))
}

/// `Possibly lost 12 samples`, or `lost 12 events on CPU #1`. Each of those was a request.
fn dropped(words: &[&str]) -> Option<Problem> {
    let count = words.windows(3).find(|three| {
        three[0].eq_ignore_ascii_case("lost")
            && ["samples", "events"].contains(&three[2].to_lowercase().as_str())
    })?[1];
    Some(Problem::Dropped { requests: count.parse::<u32>().ok()?.into() })
}

/// Takes the size apart from a pattern's letter or a time that has run into it.
fn unglued(size: &str) -> [&str; 2] {
    let is_size = |digits: &usize| {
        size.get(..*digits)
            .and_then(|bytes| bytes.parse::<u64>().ok())
            .is_some_and(|bytes| bytes % 512 == 0)
    };
    let digits = match size.contains('.') {
        true => (CELL..=size.len().saturating_sub(CELL)).rev().find(is_size),
        false => size.find(['S', 'R', '?']),
    };
    size.split_at(digits.unwrap_or(size.len())).into()
}

impl Table {
    fn new(heading: &str) -> Result<Self, Problem> {
        let mut names: Vec<_> = heading.split_whitespace().map(str::to_ascii_uppercase).collect();
        // A date is taken off each row before its words are counted.
        names.retain(|name| name != "DATE");
        let position =
            |wanted: &[&str]| names.iter().position(|name| wanted.contains(&name.as_str()));
        let (Some(name), Some(operation), Some(_)) =
            (position(&["COMM"]), position(&["T", "TYPE"]), position(&["SECTOR", "BLOCK"]))
        else {
            return Err(Problem::Fatal("this tool prints no SECTOR, so the trace has no disk offsets; use the biosnoop of BCC or libbpf-tools".into()));
        };
        Ok(Self {
            times: names[..name].to_vec(),
            details: names[operation + 1..].to_vec(),
            now: Time(0),
            has_diskless_rows: false,
        })
    }

    fn parse(&mut self, line: &str, rows: &mut Rows) -> Result<(), Problem> {
        let (midnight, line) = split_date(line);
        let words: Vec<_> = line.split_whitespace().collect();
        let to_sector = 1 + usize::from(self.details.first().is_some_and(|name| name == "DEV"));
        let operation_at = |position: usize| {
            let word: &str = words[position];
            let fits = word.bytes().all(|letter| letter.is_ascii_alphabetic())
                && words.get(position + to_sector).is_some_and(|sector| is_whole(sector));
            Some((position, Operation::from_letters(word).filter(|_| fits)?))
        };
        // A sector and a size follow the operation, so the last two words are none.
        let Some((position, operation)) =
            (self.times.len()..words.len().saturating_sub(2)).rev().find_map(operation_at)
        else {
            let starts_with_a_time =
                !self.times.is_empty() && line.starts_with(|letter: char| letter.is_ascii_digit());
            let has_numbers = words.iter().filter(|word| scaled(word, 1).is_some()).count() >= 3;
            return Err(dropped(&words).unwrap_or_else(|| {
                Problem::bad("it has no operation and sector")
                    .unless_other_text(line, starts_with_a_time || has_numbers)
            }));
        };
        let mut details = words[position + 1..].to_vec();
        if let Some(size) = self
            .details
            .iter()
            .position(|name| name == "BYTES")
            .filter(|&size| size < details.len() && details.len() < self.details.len())
        {
            let parts = unglued(details[size]);
            details.splice(size..=size, parts.into_iter().filter(|part| !part.is_empty()));
        }
        if details.len() != self.details.len() {
            return Err(Problem::bad("it has too few or too many fields"));
        }
        let detail = |wanted: &[&str]| {
            Some(details[self.details.iter().position(|name| wanted.contains(&name.as_str()))?])
        };

        let mut task = words[self.times.len()..position].to_vec();
        let disk = detail(&["DEV"])
            .map(|number| number.replace(',', ":"))
            .or_else(|| task.pop_if(|disk| !is_whole(disk)).map(str::to_owned));
        let pid = task.pop_if(|pid| is_whole(pid)).and_then(|pid| pid.parse().ok());
        let submitter = Submitter::named(&task.join(" "), pid.unwrap_or(0));
        let bytes = number("size", detail(&["BYTES"]), 1)?;
        // A command that is passed through to the drive has no place on it.
        let sector = detail(&["SECTOR", "BLOCK"])
            .and_then(|sector| sector.parse::<u64>().ok())
            .filter(|&sector| sector != u64::MAX && bytes % 512 == 0);
        let is_command = bytes == 0 || sector.is_none_or(|sector| sector == 0);
        let disk =
            disk.filter(|disk| !(is_command && NO_DISK.contains(&disk.as_str()) || disk == "0:0"));
        self.has_diskless_rows |= disk.is_none();
        let disk = disk.ok_or(Problem::Skipped)?;

        let latency = number("latency", detail(&["LAT(MS)", "LATMS"]), 1_000_000)?;
        let latency_ns = Some(latency);
        // biosnoop prints -1 for a queue time that it missed.
        let queue_ns = number("queue time", detail(&["QUE(MS)"]), 1_000_000).ok();
        let alias = detail(&["DEV"]).map(str::to_owned);
        let time = self.time(&words, midnight, latency)?;
        let device = rows.device(&Label { name: disk, alias, ..Label::default() })?;
        match (operation, sector) {
            (Operation::Data(direction), Some(sector)) if bytes > 0 => {
                let offset = Sectors(sector).bytes().0;
                rows.request_by(
                    device,
                    Parsed {
                        time,
                        offset,
                        bytes,
                        direction,
                        latency_ns,
                        queue_ns,
                    },
                    submitter,
                )
            }
            (Operation::Data(Direction::Write), _) if bytes == 0 => {
                rows.flush(device, time, latency_ns)
            }
            (Operation::Data(_), _) => rows.event(device, time, Operation::Other.events(bytes)),
            (Operation::Flush, _) => rows.flush(device, time, latency_ns),
            _ => rows.timed_event(device, time, operation.events(bytes), latency_ns),
        }
    }

    /// When a request completed.
    fn time(
        &mut self,
        words: &[&str],
        midnight: Option<Time>,
        latency_ns: u64,
    ) -> Result<Time, Problem> {
        let Some((name, &word)) = self.times.iter().zip(words).next_back() else {
            return Ok(Time(0));
        };
        let micros = |word: &str, unit| {
            number("time", Some(word), unit).map(|micros| Span(micros.min(1 << 60) as i64))
        };
        match (name.as_str(), &word.split(':').collect::<Vec<_>>()[..]) {
            (_, &[hours, minutes, seconds]) => {
                let of_day = micros(hours, 3_600_000_000)?
                    + micros(minutes, 60_000_000)?
                    + micros(seconds, 1_000_000)?;
                if of_day > Span::DAY {
                    return Err(Problem::field("time", word.as_bytes()));
                }
                // Of the days around the latest row, it is the one that puts this row nearest to it.
                let day = (self.now - of_day + Span::HOUR.times(12)).floor(Span::DAY).max(Time(0));
                self.now = midnight.unwrap_or(day) + of_day;
                Ok(self.now)
            }
            ("STARTS", _) => {
                Ok(Time(0) + micros(word, 1_000_000)? + Span((latency_ns / 1000) as i64))
            }
            ("TIME(MS)", _) => Ok(Time(0) + micros(word, 1000)?),
            _ => Ok(Time(0) + micros(word, 1_000_000)?),
        }
    }
}
