//! What a parser makes of one block of a trace, and its binning into epochs.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{MAX_DEVICES, MAX_OFFSET};
use crate::epoch::{Device, Direction, Epoch, Events, Grid, Request, bin};
use crate::units::{Bytes, Span, Time};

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

/// A time, and the line of the block that has it.
pub(super) type Sighting = (Time, u64);

#[derive(Default)]
pub(super) struct Rows {
    pub strict: bool,
    /// The line that is being parsed, from the start of the block.
    pub line: u64,
    pub labels: Vec<Label>,
    pub positions: FxHashMap<Label, u16>,
    pub requests: Vec<Request>,
    pub events: Vec<(u16, Time, Events)>,
    pub extremes: Option<[Sighting; 2]>,
    /// Bad rows that came before any good one.
    pub orphans: u64,
    pub bad_rows: u64,
    pub problems: Vec<(u64, Problem)>,
}

impl Rows {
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

    #[inline]
    fn sight(&mut self, time: Time) -> Result<(), Problem> {
        if !(Time(0)..LATEST).contains(&time) {
            return Err(Problem::Bad("its time is not between the years 1970 and 2262".into()));
        }
        let [first, last] = self.extremes.get_or_insert([(time, self.line); 2]);
        if time > last.0 {
            *last = (time, self.line);
        } else if time < first.0 {
            *first = (time, self.line);
        }
        Ok(())
    }

    #[inline]
    pub fn request(&mut self, device: u16, parsed: Parsed) -> Result<(), Problem> {
        let Parsed { time, offset, bytes, direction, latency_ns, queue_ns } = parsed;
        if offset > MAX_OFFSET.0 {
            return Err(Problem::Fatal(format!(
                "the offset {} is past the limit of {MAX_OFFSET}; remove the row, or correct the unit with --columns",
                Bytes(offset)
            )));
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
        self.events.push((device, time, events));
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
            Some(last) => self.events.push((last.device, last.time, Events { lost: 1, ..Events::default() })),
            None => self.orphans += 1,
        }
        goes_on
    }

    /// Turns the requests into epochs. This is the costly part, so it runs beside the parsing.
    pub fn bin(mut self, plan: Binning) -> Binned {
        let mut shares: Vec<Share> = self.labels.iter().map(|_| Share::default()).collect();
        for request in &mut self.requests {
            let share = &mut shares[usize::from(request.device)];
            share.end = share.end.max(request.offset + Bytes(request.bytes.max(1).into()));
            let shape = request.offset.0
                ^ u64::from(request.bytes).rotate_left(40)
                ^ (request.direction as u64) << 63;
            request.time += plan.shift;
            // A sum does not depend on the order of rows, or on where blocks end.
            share.fingerprint = share.fingerprint.wrapping_add(mix(mix(request.time.0 as u64) ^ shape));
        }
        let placeholder = Arc::<Device>::default();
        let idle = |share: &Share, time: Time| {
            let grid = Grid {
                extent: plan.extent.unwrap_or_else(|| Grid::default_extent(share.end)),
                epoch: plan.epoch,
            };
            Epoch::idle(placeholder.clone(), grid, time.floor(plan.epoch), Span::ZERO)
        };
        if !self.requests.is_sorted_by_key(|request| (request.device, request.time)) {
            self.requests.sort_by_cached_key(|request| (request.device, request.time.floor(plan.epoch)));
        }
        let mut rest = &self.requests[..];
        while let Some(first) = rest.first() {
            let share = &mut shares[usize::from(first.device)];
            let mut epoch = idle(share, first.time);
            let alike = rest
                .iter()
                .take_while(|request| request.device == first.device && request.time < epoch.end())
                .count();
            bin(&mut epoch, &rest[..alike]);
            share.epochs.push(epoch);
            rest = &rest[alike..];
        }
        for (device, time, events) in std::mem::take(&mut self.events) {
            let share = &mut shares[usize::from(device)];
            let epoch = idle(share, time + plan.shift);
            match share.epochs.last_mut().filter(|last| last.start == epoch.start) {
                Some(last) => last.events.add(&events),
                None => share.epochs.push(Epoch { events, ..epoch }),
            }
        }
        let last = self.requests.iter().map(|request| request.time - plan.shift).max();
        let whole_sectors = self.requests.iter().all(|request| request.bytes % 512 == 0);
        self.requests = Vec::new();
        Binned { rows: self, shares, last, whole_sectors }
    }
}

pub(super) fn too_many_devices() -> String {
    format!(
        "it has more than the limit of {MAX_DEVICES} devices; is the right column the device? See --columns"
    )
}

/// Archives store fingerprints, so this must never change.
pub(super) fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[derive(Clone, Copy)]
pub(super) struct Binning {
    /// Chosen by the highest offset where it is not given.
    pub extent: Option<Bytes>,
    pub epoch: Span,
    pub shift: Span,
}

/// One device's part of a block.
#[derive(Default)]
pub(super) struct Share {
    pub epochs: Vec<Epoch>,
    pub end: Bytes,
    pub fingerprint: u64,
}

pub(super) struct Binned {
    pub rows: Rows,
    /// In the order of the labels.
    pub shares: Vec<Share>,
    pub last: Option<Time>,
    pub whole_sectors: bool,
}
