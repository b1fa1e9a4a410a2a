//! What a parser makes of one block of a trace.

use blkheat_model::epoch::{Direction, Events, Request};
use blkheat_model::units::{Bytes, Time};
use rustc_hash::FxHashMap;

use super::{MAX_DEVICES, MAX_OFFSET};

/// Until the year 2262, which is as far as pandas and Polars can count in nanoseconds.
const LATEST: Time = Time(i64::MAX / 1000);
const PROBLEMS_SHOWN: usize = 5;

#[derive(Debug, PartialEq)]
pub(super) enum Problem {
    /// The row is counted as lost.
    Bad(String),
    /// The whole trace is refused.
    Fatal(String),
}

impl Problem {
    pub fn bad(reason: &str) -> Self {
        Self::Bad(reason.to_owned())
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
    /// Of one device's labels only that of the highest rank is kept: completions beat issues.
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
    pub events: Vec<TimedEvents>,
    pub extremes: Option<Extremes>,
    /// Bad rows that came before any good one.
    pub orphans: u64,
    pub bad_rows: u64,
    pub problems: Vec<(u64, Problem)>,
}

impl Rows {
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

    pub fn event(&mut self, device: u16, time: Time, events: Events) -> Result<(), Problem> {
        self.sight(time)?;
        self.events.push(TimedEvents { device, time, events });
        Ok(())
    }

    /// Notes a row that cannot be used, and says whether to go on. Nobody knows whose row it was, so
    /// it is lost to the device and the epoch of the row before.
    pub fn reject(&mut self, problem: Problem) -> bool {
        let problem = match problem {
            Problem::Bad(reason) if self.strict => Problem::Fatal(format!("{reason} (--strict)")),
            problem => problem,
        };
        let goes_on = matches!(problem, Problem::Bad(_));
        if self.problems.len() < PROBLEMS_SHOWN || !goes_on {
            self.problems.push((self.line, problem));
        }
        self.bad_rows += 1;
        match self.requests.last() {
            Some(last) => self.events.push(TimedEvents {
                device: last.device,
                time: last.time,
                events: Events { lost: 1, ..Events::default() },
            }),
            None => self.orphans += 1,
        }
        goes_on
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
