//! Samples who waits for storage, with the probe's task iterator. The cost grows with the number of threads and not
//! with the load, and `pace` bounds it. It needs no capability beyond the probe's.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use aya::maps::{Array, HashMap, MapData};
use blkheat_model::epoch::{Holder, Reason, Rows, Wait, Waits};
use blkheat_model::text::from_bytes;
use blkheat_probe::waits::{MOST_FRAMES, Sleep, Subject, control, take_word};
use rustc_hash::FxHashMap;

use super::calls;
use super::naming::{Naming, is_blkheat};
use super::pace::{Pace, cpu_time};
use super::reasons::{self, Reading};
use crate::live::actors::Slept;
use crate::live::probe::Probe;

const MOST_STACKS: usize = 4096;
/// A shorter wait for a device says nothing about whether that serves at all.
const STUCK_NS: u64 = 1_000_000_000;

type Frames = [u64; MOST_FRAMES];

/// The tasks that have long been waiting for one device.
#[derive(Clone, Default)]
pub(in crate::live) struct Stuck {
    pub tasks: u64,
    pub longest_ns: u64,
    /// That of the longest wait.
    pub tenant: Option<Arc<str>>,
    pub is_at_a_frozen_queue: bool,
}

/// One task, as the iterator reports it.
struct Sleeper {
    subject: Subject,
    sleep: Sleep,
    frames: Frames,
}

impl Sleeper {
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let mut sleeper = Self {
            subject: Subject::take(bytes)?,
            sleep: Sleep::take(bytes)?,
            frames: [0; MOST_FRAMES],
        };
        for frame in &mut sleeper.frames {
            *frame = take_word(bytes)?;
        }
        Some(sleeper)
    }
}

/// An address and the name of its function, if those come next. A task begins with its far smaller id.
fn take_name(bytes: &mut &[u8]) -> Option<(u64, String)> {
    let mut rest = *bytes;
    let address = take_word(&mut rest).filter(|address| address >> 32 != 0)?;
    let name = rest.split(|&byte| byte == b'\n').next()?;
    *bytes = rest.get(name.len() + 1..)?;
    Some((address, from_bytes(name)))
}

/// Reading a process's name takes none of its locks.
fn holder_named(pid: u64) -> Option<Holder> {
    let name = std::fs::read(format!("/proc/{pid}/comm")).ok()?;
    Some(Holder {
        process: from_bytes(name.trim_ascii_end()).into(),
        pid,
    })
}

pub(in crate::live) struct WaitSampler {
    pace: Pace,
    named_in_probe: HashMap<MapData, u64, u8>,
    functions: FxHashMap<u64, String>,
    readings: FxHashMap<Frames, Reading>,
    /// When each sleep of the last look was first seen, by its thread and its number.
    first_seen: FxHashMap<(u64, u64), Instant>,
    /// As of the last look, by device.
    pub stuck: FxHashMap<Arc<str>, Stuck>,
    pub slept: Vec<Slept>,
    rows: Vec<Wait>,
    samples: u64,
}

impl WaitSampler {
    pub(super) fn start(probe: &mut Probe, is_brief: bool) -> Result<Self> {
        let mut sorts: Array<MapData, u32> = probe.take_map("CALLS")?;
        for (number, sort) in calls::sorts() {
            sorts.set(number, sort, 0)?;
        }
        Ok(Self {
            pace: Pace::new(is_brief),
            named_in_probe: probe.take_map("NAMED")?,
            functions: FxHashMap::default(),
            readings: FxHashMap::default(),
            first_seen: FxHashMap::default(),
            stuck: FxHashMap::default(),
            slept: Vec::new(),
            rows: Vec::new(),
            samples: 0,
        })
    }

    pub fn due(&self) -> Instant {
        self.pace.due
    }

    /// Time before the watch begins must not be credited to the first sample.
    pub fn begin_now(&mut self) {
        self.pace.begin();
    }

    pub fn sample(&mut self, naming: &mut Naming<'_>) -> Result<()> {
        let before = cpu_time();
        let weight = self.pace.begin();
        let outcome = self.look(weight, naming);
        self.pace.end(cpu_time().saturating_sub(before));
        outcome
    }

    fn look(&mut self, weight: Duration, naming: &mut Naming<'_>) -> Result<()> {
        let now = Instant::now();
        let output = naming.probe.iterate_tasks()?;
        let earlier = std::mem::take(&mut self.first_seen);
        let mut seeks_frozen = false;
        self.stuck.clear();
        for mut sleeper in self.sleepers_in(&output) {
            let sleep = (sleeper.sleep.thread, sleeper.sleep.sleeps);
            let first_seen = earlier.get(&sleep).copied().unwrap_or(now);
            self.first_seen.insert(sleep, first_seen);
            // Not every kernel tells how old a sleep is.
            sleeper.subject.nanoseconds =
                sleeper.subject.nanoseconds.max((now - first_seen).as_nanos() as u64);
            let reading = self.reading_of(&sleeper.frames);
            seeks_frozen |= reading.may_be_frozen;
            if let Some(wait) = wait_of(&sleeper, &reading, naming) {
                self.note_if_stuck(&wait, &reading);
                let wait_ns = weight.as_nanos() as u64;
                if let Some(device) = wait.target.device.clone() {
                    let slept = Slept {
                        subject: sleeper.subject,
                        device,
                        reason: wait.reason,
                        sampled_ns: Some(wait_ns),
                    };
                    self.slept.extend(slept.is_news().then_some(slept));
                }
                self.rows.push(Wait { wait_ns, ..wait });
            }
        }
        self.samples += 1;
        naming.probe.set_control(control::SEEKS_FROZEN, seeks_frozen.into())
    }

    fn sleepers_in(&mut self, mut bytes: &[u8]) -> Vec<Sleeper> {
        let mut sleepers = Vec::new();
        loop {
            while let Some((address, name)) = take_name(&mut bytes) {
                // If the map is full, the probe only sends this name again.
                let _ = self.named_in_probe.insert(address, 1, 0);
                self.functions.insert(address, name);
            }
            match Sleeper::take(&mut bytes) {
                Some(sleeper) if is_blkheat(&sleeper.subject) => {}
                Some(sleeper) => sleepers.push(sleeper),
                None => return sleepers,
            }
        }
    }

    fn reading_of(&mut self, frames: &Frames) -> Reading {
        if self.readings.len() >= MOST_STACKS {
            self.readings.clear();
        }
        let names = frames
            .iter()
            .filter_map(|address| self.functions.get(address))
            .map(String::as_str);
        self.readings
            .entry(*frames)
            .or_insert_with(|| reasons::read(&names.collect::<Vec<_>>()))
            .clone()
    }

    fn note_if_stuck(&mut self, wait: &Wait, reading: &Reading) {
        if wait.longest_ns >= STUCK_NS
            && wait.reason.is_for_a_device()
            && let Some(device) = &wait.target.device
        {
            let stuck = self.stuck.entry(device.clone()).or_default();
            stuck.tasks += 1;
            stuck.is_at_a_frozen_queue |= reading.is_at_a_frozen_queue;
            if wait.longest_ns > stuck.longest_ns {
                stuck.longest_ns = wait.longest_ns;
                stuck.tenant = Some(wait.program.tenant.clone());
            }
        }
    }

    /// A task that `io.max` holds back sleeps just as one does that waits for the device.
    pub fn blame_limit(&mut self, device: &str, tenant: &str) {
        for wait in &mut self.rows {
            if wait.reason.is_for_data()
                && &*wait.program.tenant == tenant
                && wait.target.device.as_deref() == Some(device)
            {
                wait.reason = Reason::Throttle;
            }
        }
    }

    pub(super) fn take(&mut self) -> Option<Waits> {
        let samples = std::mem::take(&mut self.samples);
        self.pace.is_quiet = samples > 0 && self.rows.is_empty();
        (samples > 0).then(|| Waits {
            samples,
            rows: Rows::of(std::mem::take(&mut self.rows)),
        })
    }
}

/// `None` for a sleep that has nothing to do with storage.
fn wait_of(sleeper: &Sleeper, reading: &Reading, naming: &mut Naming<'_>) -> Option<Wait> {
    let Sleeper { mut subject, sleep, .. } = *sleeper;
    let mut holder = 0;
    let reason = match reading.reason? {
        _ if reading.may_be_frozen && sleep.frozen != 0 => {
            if subject.filesystem != sleep.frozen {
                subject = Subject {
                    filesystem: sleep.frozen,
                    owner: 0,
                    raw_device: 0,
                    ..subject
                };
            }
            Reason::Frozen
        }
        Reason::Lock => {
            holder = sleep.file_lock_holder;
            Reason::Lock
        }
        reason @ (Reason::Remote | Reason::DirtyLimit) => reason,
        _ if sleep.is_interruptible != 0 => return None,
        Reason::Other if sleep.inode_lock_holder != 0 => {
            holder = sleep.inode_lock_holder;
            Reason::Lock
        }
        // A wait for a page looks the same whoever is to fill it.
        _ if naming.filesystem(subject.filesystem).is_remote => Reason::Remote,
        reason => reason,
    };
    Some(Wait {
        program: naming.program(&subject),
        reason,
        function: (reason == Reason::Other).then(|| reading.innermost.clone()),
        target: naming.target(&subject),
        holder: if holder == 0 {
            None
        } else {
            holder_named(holder)
        },
        wait_ns: 0,
        longest_ns: subject.nanoseconds,
        stack: (subject.nanoseconds >= STUCK_NS).then(|| reading.stack.clone()),
    })
}
