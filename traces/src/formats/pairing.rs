//! Turns the block layer's events into requests, for blktrace, blkparse, ftrace and perf.

use blkheat_model::epoch::{Direction, Events};
use blkheat_model::text::grouped;
use blkheat_model::units::{Sectors, Time};
use rustc_hash::FxHashMap;

use crate::MAX_DEVICES;
use crate::operation::Operation;
use crate::rows::{Label, Parsed, Problem, Rows, too_many_devices};
use crate::store::Sink;
use crate::submitters::Submitter;

/// In rising order of worth: a device's requests are counted from the best kind that its trace has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Action {
    Queue,
    Issue,
    Complete,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Event {
    /// Below zero for what blkparse has sorted before the event that it took for the first.
    pub time_ns: i64,
    /// Major and minor number.
    pub device: (u32, u32),
    pub action: Action,
    pub operation: Operation,
    pub sector: Sectors,
    pub bytes: u64,
    pub failed: bool,
    /// The process that was running. That tells nothing for a completion.
    pub submitter: Submitter,
}

/// A request is given up after one to two such periods, or when too many newer ones wait.
const PATIENCE_NS: u64 = 60_000_000_000;
const MOST_WAITING: usize = 1 << 18;
const MOST_QUEUED: usize = 1 << 15;

struct DeviceState {
    number: (u32, u32),
    label: Label,
    /// Each kind of event has a label of its own rank. These are their positions in the block's rows.
    positions: [Option<u16>; 3],
    /// The best kind of event that has shown a read or a write.
    best: Action,
    has_completions: bool,
    /// A device that takes bios has no issues, and is timed from the queueing.
    start: Action,
    unfinished: u64,
    /// Empty writes that were issued, and have not completed.
    empty_writes: u64,
    /// The best kind of event that has shown a flush as such.
    flushes_show_in: Option<Action>,
}

impl DeviceState {
    fn new(number: (u32, u32), label: Label) -> Self {
        Self {
            number,
            label,
            positions: [None; 3],
            best: Action::Queue,
            has_completions: false,
            start: Action::Queue,
            unfinished: 0,
            empty_writes: 0,
            flushes_show_in: None,
        }
    }

    /// The position in `rows` of the label for this kind of event.
    fn position(&mut self, action: Action, rows: &mut Rows) -> Result<u16, Problem> {
        if let Some(position) = self.positions[action as usize] {
            return Ok(position);
        }
        let position = rows.device(&Label { rank: action as u8, ..self.label.clone() })?;
        self.positions[action as usize] = Some(position);
        Ok(position)
    }

    /// What an event without data is. An empty write is a flush, but the kernel also completes empty writes
    /// that it never issued, since a flush of its own has served them, and that one must not count twice.
    fn meaning_of_empty(&mut self, event: &Event) -> Operation {
        if event.operation == Operation::Flush {
            self.flushes_show_in = self.flushes_show_in.max(Some(event.action));
        }
        if event.operation != Operation::Data(Direction::Write) {
            return event.operation;
        }
        let is_a_flush = match event.action {
            Action::Queue => true,
            Action::Issue => {
                self.empty_writes += 1;
                true
            }
            Action::Complete if self.empty_writes > 0 => {
                self.empty_writes -= 1;
                true
            }
            Action::Complete => {
                self.start != Action::Issue && self.flushes_show_in != Some(Action::Complete)
            }
        };
        if is_a_flush {
            Operation::Flush
        } else {
            event.operation
        }
    }
}

#[derive(Clone, Copy)]
struct Start {
    time_ns: i64,
    action: Action,
    submitter: Submitter,
}

/// Matches each completion with its start, by device and sector.
#[derive(Default)]
pub(crate) struct Pairing {
    /// Names the first device, where the file's name tells.
    pub stem: Option<String>,
    devices: Vec<DeviceState>,
    positions: FxHashMap<(u32, u32), usize>,
    named: FxHashMap<Label, (u32, u32)>,
    /// Starts by device and sector: the current generation, and the one before.
    waiting: [FxHashMap<(usize, u64), Start>; 2],
    /// Who queued the latest bios, in two generations too. It is often another thread that issues them.
    queued: [FxHashMap<(usize, u64), Submitter>; 2],
    /// When each discard in flight began.
    discards: FxHashMap<(usize, u64), i64>,
    generation_start: i64,
    now: i64,
}

/// Notes who queues a bio, and returns that process again for the issue of its request.
fn first_submitter(
    queued: &mut [FxHashMap<(usize, u64), Submitter>; 2],
    key: (usize, u64),
    event: &Event,
) -> Submitter {
    if event.action == Action::Issue {
        return queued
            .iter_mut()
            .find_map(|queued| queued.remove(&key))
            .unwrap_or(event.submitter);
    }
    // A bio that is merged into another request is never issued.
    if queued[0].len() == MOST_QUEUED {
        queued.swap(0, 1);
        queued[0].clear();
    }
    queued[0].insert(key, event.submitter);
    event.submitter
}

/// Notes the start of a discard, or returns the latency of one that completes.
fn time_discard(
    starts: &mut FxHashMap<(usize, u64), i64>,
    key: (usize, u64),
    event: &Event,
) -> Option<u64> {
    if event.action == Action::Complete {
        return event.time_ns.checked_sub(starts.remove(&key)?)?.try_into().ok();
    }
    // A trace without completions never takes any out.
    if starts.len() == MOST_QUEUED {
        starts.clear();
    }
    starts.insert(key, event.time_ns);
    None
}

impl Pairing {
    fn device(&mut self, number: (u32, u32)) -> usize {
        if self.devices.first().is_some_and(|first| first.number == number) {
            return 0;
        }
        *self.positions.entry(number).or_insert_with(|| {
            let [name, written] = [':', ','].map(|mark| format!("{}{mark}{}", number.0, number.1));
            let label = match self.stem.take() {
                Some(stem) => Label { name: stem, alias: Some(name), ..Label::default() },
                None => Label { name, alias: Some(written), ..Label::default() },
            };
            self.devices.push(DeviceState::new(number, label));
            self.devices.len() - 1
        })
    }

    /// A number for the events of a device that a table calls by a name.
    pub fn number_for(&mut self, label: Label) -> Result<(u32, u32), Problem> {
        if let Some(&number) = self.named.get(&label) {
            return Ok(number);
        }
        if self.devices.len() >= MAX_DEVICES {
            return Err(Problem::Fatal(too_many_devices()));
        }
        let number = (u32::MAX, self.devices.len() as u32);
        self.positions.insert(number, self.devices.len());
        self.devices.push(DeviceState::new(number, label.clone()));
        self.named.insert(label, number);
        Ok(number)
    }

    /// Only this adds labels to `rows`, so one without any is a new block.
    #[inline]
    pub fn push(&mut self, event: Event, rows: &mut Rows) -> Result<(), Problem> {
        self.now = event.time_ns;
        if rows.labels.is_empty() {
            for device in self.devices.iter_mut() {
                device.positions = [None; 3];
            }
        }
        if self.now.abs_diff(self.generation_start) > PATIENCE_NS
            || self.waiting[0].len() > MOST_WAITING
        {
            self.give_up(1, i64::MAX);
            self.waiting.swap(0, 1);
            self.generation_start = self.now;
        }
        let index = self.device(event.device);
        let device = &mut self.devices[index];
        let key = (index, event.sector.0);
        let mut latency_ns = None;
        let mut submitter = event.submitter;
        if matches!(event.operation, Operation::Data(_)) && event.bytes > 0 {
            device.best = device.best.max(event.action);
            device.has_completions = device.best == Action::Complete;
            if event.action == Action::Complete {
                let started = self.waiting.iter_mut().find_map(|waiting| waiting.remove(&key));
                submitter = started.map(|start| start.submitter).unwrap_or_default();
                latency_ns = started
                    .filter(|start| start.action == device.start)
                    .and_then(|start| event.time_ns.checked_sub(start.time_ns)?.try_into().ok());
            } else {
                submitter = first_submitter(&mut self.queued, key, &event);
                if event.action >= device.start {
                    device.start = event.action;
                    self.waiting[1].remove(&key);
                    self.waiting[0].insert(
                        key,
                        Start {
                            time_ns: event.time_ns,
                            action: event.action,
                            submitter,
                        },
                    );
                }
            }
        }
        let operation = if event.bytes == 0 {
            device.meaning_of_empty(&event)
        } else {
            event.operation
        };
        let discard_ns = match operation {
            Operation::Discard => time_discard(&mut self.discards, key, &event),
            _ => None,
        };
        // A better kind than that of the reads and writes so far is kept too, since theirs may yet come.
        if event.action < device.best {
            return Ok(());
        }
        device.has_completions |= device.best == Action::Queue && event.action == Action::Complete;
        let position = device.position(event.action, rows)?;
        let time = Time(event.time_ns.max(0) / 1000);
        if let (Operation::Data(direction), 1..) = (event.operation, event.bytes) {
            let offset = event.sector.bytes().0;
            rows.request_by(
                position,
                Parsed {
                    time,
                    offset,
                    bytes: event.bytes,
                    direction,
                    latency_ns,
                    queue_ns: None,
                },
                submitter,
            )?;
        }
        let events = Events {
            errors: event.failed.into(),
            ..operation.events(event.bytes)
        };
        if events == Events::default() {
            Ok(())
        } else {
            rows.timed_event(position, time, events, discard_ns)
        }
    }

    /// Forgets one generation of started requests, and counts those that should have completed by
    /// now.
    fn give_up(&mut self, generation: usize, started_before: i64) {
        for ((device, _), start) in self.waiting[generation].drain() {
            self.devices[device].unfinished +=
                u64::from(start.action == Action::Issue && start.time_ns < started_before);
        }
    }

    /// Counts as lost what was issued and never completed, but for what was in flight at the end.
    pub fn finish(mut self, sink: &mut Sink<'_, '_>) -> anyhow::Result<()> {
        for generation in 0..2 {
            self.give_up(generation, self.now.saturating_sub(1_000_000_000));
        }
        let mut rows = sink.rows();
        for device in &self.devices {
            let name = if device.label.name.is_empty() {
                "the device"
            } else {
                &device.label.name
            };
            let lost = device.unfinished;
            if !device.has_completions {
                log::info!(
                    "{name} has no completions in this trace: requests count when they start, and have no latency"
                );
            } else if lost > 0 {
                sink.warn(&format!(
                    "{} requests issued to {name} never complete, and are counted as lost",
                    grouped(lost)
                ));
                let label = Label { rank: device.best as u8, ..device.label.clone() };
                let noted = rows.device(&label).and_then(|position| {
                    rows.event(position, sink.latest(), Events { lost, ..Events::default() })
                });
                noted.map_err(|problem| anyhow::anyhow!("{problem:?}"))?;
            }
        }
        sink.push(rows)
    }
}
