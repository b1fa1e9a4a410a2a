//! What a parser makes of one block of a trace.

use blkheat_model::epoch::{Direction, Events, Request};
use blkheat_model::units::{Bytes, Time};
use rustc_hash::FxHashMap;

use super::submitters::Submitter;
use super::{MAX_DEVICES, MAX_OFFSET};

/// Until the year 2262, which is as far as pandas and Polars can count in nanoseconds.
const LATEST: Time = Time(i64::MAX / 1000);
const PROBLEMS_SHOWN: usize = 5;
pub(super) const DROPPED: &str = "the tracer dropped events here";

#[derive(Debug, PartialEq)]
pub(super) enum Problem {
    /// The row is counted as lost.
    Bad(String),
    /// The line is no request, and was never meant to be one.
    Skipped,
    /// The tracer says that it has dropped events here, among them so many requests for certain.
    Dropped { requests: u64 },
    /// The whole trace is refused.
    Fatal(String),
}

impl Problem {
    pub fn bad(reason: &str) -> Self {
        Self::Bad(reason.to_owned())
    }

    /// A line that cannot be read was a request if it looks like one, or if it is damaged past telling.
    pub fn unless_other_text(self, line: &str, looks_like_a_request: bool) -> Self {
        let is_damaged = line.contains(['\0', char::REPLACEMENT_CHARACTER]) || line.contains("\\x");
        if looks_like_a_request || is_damaged {
            self
        } else {
            Self::Skipped
        }
    }

    /// Quotes no more of a field than is useful.
    pub fn field(what: &str, text: &[u8]) -> Self {
        match text {
            [] => Self::Bad(format!("its {what} is blank")),
            _ => Self::Bad(format!(
                "\"{}\" is not a valid {what}",
                String::from_utf8_lossy(&text[..text.len().min(40)])
            )),
        }
    }
}

/// A device as a trace names it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Label {
    pub host: String,
    pub name: String,
    pub alias: Option<String>,
    /// Of one device's labels only one is kept: completions beat issues.
    pub rank: u8,
}

/// What a request is before it is checked.
#[derive(Clone, Copy)]
pub(super) struct Parsed {
    pub time: Time,
    pub offset: u64,
    pub bytes: u64,
    pub direction: Direction,
    pub latency_ns: Option<u64>,
    pub queue_ns: Option<u64>,
}

/// A time, and the line that has it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sighting {
    pub time: Time,
    pub line: u64,
}

/// The earliest and the latest row.
#[derive(Clone, Copy)]
pub(super) struct Extremes {
    pub first: Sighting,
    pub last: Sighting,
}

/// Something that happened to a device beside its reads and writes.
pub(super) struct TimedEvents {
    /// A position in the block's labels.
    pub device: u16,
    pub time: Time,
    pub events: Events,
    /// That of a flush or a discard, where it is known.
    pub latency_ns: Option<u64>,
}

/// The requests, events and problems of one block. Blocks are parsed apart, and then joined in
/// order.
#[derive(Default)]
pub(super) struct Rows {
    pub strict: bool,
    /// The line that is being parsed, from the start of the block.
    pub line: u64,
    pub labels: Vec<Label>,
    pub positions: FxHashMap<Label, u16>,
    pub requests: Vec<Request>,
    /// One for each request, or none where the format names no processes.
    pub submitters: Vec<Submitter>,
    pub events: Vec<TimedEvents>,
    pub extremes: Option<Extremes>,
    /// Bad rows that came before any good one.
    pub orphans: u64,
    pub bad_rows: u64,
    pub skipped_lines: u64,
    pub problems: Vec<(u64, Problem)>,
}

impl Rows {
    /// An empty block. If it is `strict`, a bad row refuses the whole trace.
    pub fn new(strict: bool) -> Self {
        Self { strict, ..Self::default() }
    }

    /// The position of a device among this block's labels. A new one is added.
    pub fn device(&mut self, label: &Label) -> Result<u16, Problem> {
        if let Some(&position) = self.positions.get(label) {
            return Ok(position);
        }
        if self.labels.len() >= MAX_DEVICES {
            return Err(Problem::Fatal(too_many_devices()));
        }
        self.positions.insert(label.clone(), self.labels.len() as u16);
        self.labels.push(label.clone());
        Ok(self.labels.len() as u16 - 1)
    }

    /// Checks that a time is possible, and notes whether it is the block's earliest or latest.
    #[inline(always)]
    fn sight(&mut self, time: Time) -> Result<(), Problem> {
        if !(Time(0)..LATEST).contains(&time) {
            return Err(Problem::Bad("its time is not between the years 1970 and 2262".into()));
        }
        let sighting = Sighting { time, line: self.line };
        let extremes = self.extremes.get_or_insert(Extremes { first: sighting, last: sighting });
        if time > extremes.last.time {
            extremes.last = sighting;
        } else if time < extremes.first.time {
            extremes.first = sighting;
        }
        Ok(())
    }

    /// A write of nothing is how a flush is asked for, and counts as one.
    #[inline(always)]
    pub fn request(&mut self, device: u16, parsed: Parsed) -> Result<(), Problem> {
        let Parsed {
            time,
            offset,
            bytes,
            direction,
            latency_ns,
            queue_ns,
        } = parsed;
        if bytes == 0 && direction == Direction::Write {
            return self.flush(device, time, latency_ns);
        }
        if offset > MAX_OFFSET.0 {
            return Err(too_far(Bytes(offset)));
        }
        let bytes = bytes.try_into().map_err(|_| Problem::bad("its size is 4 GiB or more"))?;
        self.sight(time)?;
        self.requests.push(Request {
            time,
            offset: Bytes(offset),
            bytes,
            device,
            direction,
            latency_ns,
            queue_ns,
        });
        Ok(())
    }

    pub fn request_by(
        &mut self,
        device: u16,
        parsed: Parsed,
        submitter: Submitter,
    ) -> Result<(), Problem> {
        self.request(device, parsed)?;
        self.submitters.resize(self.requests.len(), submitter);
        Ok(())
    }

    pub fn flush(
        &mut self,
        device: u16,
        time: Time,
        latency_ns: Option<u64>,
    ) -> Result<(), Problem> {
        self.timed_event(device, time, Events { flushes: 1, ..Events::default() }, latency_ns)
    }

    pub fn event(&mut self, device: u16, time: Time, events: Events) -> Result<(), Problem> {
        self.timed_event(device, time, events, None)
    }

    pub fn timed_event(
        &mut self,
        device: u16,
        time: Time,
        events: Events,
        latency_ns: Option<u64>,
    ) -> Result<(), Problem> {
        self.sight(time)?;
        self.events.push(TimedEvents { device, time, events, latency_ns });
        Ok(())
    }

    /// Notes a line that cannot be used, and says whether to go on.
    pub fn reject(&mut self, problem: Problem) -> bool {
        let problem = match problem {
            Problem::Bad(reason) if self.strict => Problem::Fatal(format!("{reason} (--strict)")),
            Problem::Dropped { .. } if self.strict => {
                Problem::Fatal(format!("{DROPPED} (--strict)"))
            }
            problem => problem,
        };
        match problem {
            Problem::Skipped => {
                self.skipped_lines += 1;
                return true;
            }
            Problem::Dropped { requests } => self.lose(requests),
            Problem::Bad(_) | Problem::Fatal(_) => {
                self.bad_rows += 1;
                self.lose(1);
            }
        }
        let goes_on = !matches!(problem, Problem::Fatal(_));
        if self.problems.len() < PROBLEMS_SHOWN || !goes_on {
            self.problems.push((self.line, problem));
        }
        goes_on
    }

    /// Nobody knows whose requests they were, so they are lost to the device and the epoch of the row before.
    fn lose(&mut self, lost: u64) {
        match self.requests.last() {
            Some(last) => self.events.push(TimedEvents {
                device: last.device,
                time: last.time,
                events: Events { lost, ..Events::default() },
                latency_ns: None,
            }),
            None => self.orphans += lost,
        }
    }
}

#[cold]
fn too_far(offset: Bytes) -> Problem {
    Problem::Fatal(format!(
        "the offset {offset} is past the limit of {MAX_OFFSET}; remove the row, or correct the unit with --columns"
    ))
}

pub(super) fn too_many_devices() -> String {
    format!(
        "it has more than the limit of {MAX_DEVICES} devices; is the right column the device? See --columns"
    )
}
