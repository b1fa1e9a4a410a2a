//! blktrace's binary records (`struct blk_io_trace`), one file a CPU or one merged dump.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::Read;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Direction, Origin};
use blkheat_model::units::Sectors;
use rustc_hash::FxHashMap;

use super::pairing::{Action, Event, Pairing};
use crate::input::Stream;
use crate::operation::Operation;
use crate::rows::{Problem, Rows};
use crate::store::Sink;
use crate::submitters::{NAME_BYTES, Submitter};

const RECORD_BYTES: usize = 48;
const MAGIC: u32 = 0x6561_7407;
/// More than a record with the largest payload.
const BUFFER_BYTES: usize = 128 << 10;
const BLOCK_RECORDS: u64 = 1 << 16;

/// Categories, in the upper half of a record's action.
const WRITE: u32 = 1 << 17;
const FLUSH: u32 = 1 << 18;
const PASSTHROUGH: u32 = 1 << 25;
const NOTE: u32 = 1 << 26;
const DISCARD: u32 = 1 << 29;

pub(crate) fn is_blktrace(sample: &[u8]) -> bool {
    sample.first_chunk().is_some_and(|&magic| {
        [u32::from_le_bytes(magic), u32::from_be_bytes(magic)]
            .map(|magic| magic >> 8)
            .contains(&(MAGIC >> 8))
    })
}

#[derive(Clone, Copy)]
struct Record<'a> {
    bytes: &'a [u8; RECORD_BYTES],
    big_endian: bool,
}

impl<'a> Record<'a> {
    fn at(bytes: &'a [u8]) -> Option<Self> {
        let bytes: &[u8; RECORD_BYTES] = bytes.first_chunk()?;
        let big_endian = bytes.starts_with(&MAGIC.to_be_bytes());
        (big_endian || bytes.starts_with(&MAGIC.to_le_bytes()))
            .then_some(Self { bytes, big_endian })
    }

    #[inline(always)]
    fn field<const WIDTH: usize>(self, at: usize) -> u64 {
        number::<WIDTH>(&self.bytes[at..], self.big_endian)
    }

    fn length(self) -> usize {
        RECORD_BYTES + self.field::<2>(46) as usize
    }

    fn pid(self) -> u32 {
        self.field::<4>(32) as u32
    }

    /// Whether the name of a process follows. Such a note comes before that process's first event.
    fn names_a_process(self) -> bool {
        self.field::<4>(28) as u32 & (NOTE | 0xff) == NOTE
    }

    fn event(self) -> Option<Event> {
        let code = self.field::<4>(28) as u32;
        let bytes = self.field::<4>(24);
        let device = self.field::<4>(36) as u32;
        let action = match code & (NOTE | PASSTHROUGH | 0xff) {
            1 => Action::Queue,
            7 => Action::Issue,
            8 => Action::Complete,
            _ => return None,
        };
        let operation = match code {
            _ if code & DISCARD != 0 => Operation::Discard,
            _ if code & WRITE != 0 => Operation::Data(Direction::Write),
            _ if code & FLUSH != 0 && bytes == 0 => Operation::Flush,
            _ => Operation::Data(Direction::Read),
        };
        Some(Event {
            time_ns: self.field::<8>(8) as i64,
            device: (device >> 20, device & 0xf_ffff),
            action,
            operation,
            sector: Sectors(self.field::<8>(16)),
            bytes,
            failed: action == Action::Complete && self.field::<2>(44) != 0,
            submitter: Submitter::new(b"", self.pid()),
        })
    }
}

#[inline(always)]
fn number<const WIDTH: usize>(bytes: &[u8], big_endian: bool) -> u64 {
    let mut word = [0; 8];
    word[..WIDTH].copy_from_slice(&bytes[..WIDTH]);
    if big_endian {
        u64::from_be_bytes(word) >> (64 - 8 * WIDTH)
    } else {
        u64::from_le_bytes(word)
    }
}

/// The trace's own time and the wall clock's, from the note that the kernel writes as tracing starts.
fn clock_note(mut sample: &[u8]) -> Option<(i64, i64)> {
    loop {
        let record = Record::at(sample)?;
        let payload = sample.split_off(..record.length())?.last_chunk::<8>()?;
        if record.field::<4>(28) as u32 & (NOTE | 0xff) == NOTE | 1
            && record.length() >= RECORD_BYTES + 8
        {
            let [seconds, nanoseconds] =
                [0, 4].map(|at| number::<4>(&payload[at..], record.big_endian));
            return Some((
                record.field::<8>(8) as i64,
                (seconds * 1_000_000_000 + nanoseconds) as i64,
            ));
        }
    }
}

struct File {
    stream: Stream,
    buffer: Vec<u8>,
    position: usize,
    ended: bool,
    /// Stretches that held no record.
    damaged: u64,
}

impl File {
    /// Skips the records that do not matter. After damage, it looks for the next record.
    #[inline(always)]
    fn next_event(&mut self, processes: &mut FxHashMap<u32, Submitter>) -> Result<Option<Event>> {
        let mut searching = false;
        loop {
            let rest = &self.buffer[self.position..];
            match Record::at(rest) {
                Some(record) if record.length() <= rest.len() => {
                    self.position += record.length();
                    searching = false;
                    if let Some(event) = record.event() {
                        return Ok(Some(event));
                    }
                    if record.names_a_process() {
                        // The name ends the note, after any number of a cgroup.
                        let note = &rest[RECORD_BYTES..record.length()];
                        processes.insert(
                            record.pid(),
                            Submitter::new(
                                &note[note.len().saturating_sub(NAME_BYTES)..],
                                record.pid(),
                            ),
                        );
                    }
                }
                None if rest.len() >= RECORD_BYTES => {
                    self.damaged += u64::from(!std::mem::replace(&mut searching, true));
                    self.position += 1;
                }
                _ if self.ended => return Ok(None),
                _ => {
                    self.buffer.drain(..std::mem::take(&mut self.position));
                    let wanted = BUFFER_BYTES - self.buffer.len();
                    self.ended =
                        self.stream.by_ref().take(wanted as u64).read_to_end(&mut self.buffer)?
                            < wanted;
                }
            }
        }
    }
}

/// The events of all files, in the order of time.
struct Merged {
    files: Vec<File>,
    /// The next event of each file.
    heads: Vec<Option<Event>>,
    /// The times of those events, each with its file.
    queue: BinaryHeap<Reverse<(i64, usize)>>,
    processes: FxHashMap<u32, Submitter>,
    /// What turns the trace's times into the wall clock's.
    to_wall_ns: i64,
}

impl Merged {
    fn new(streams: Vec<Stream>) -> Result<Self> {
        let note = streams.iter().find_map(|stream| clock_note(stream.sample()));
        let mut files: Vec<_> = streams
            .into_iter()
            .map(|stream| File {
                stream,
                buffer: Vec::new(),
                position: 0,
                ended: false,
                damaged: 0,
            })
            .collect();
        let mut processes = FxHashMap::default();
        let heads = files
            .iter_mut()
            .map(|file| file.next_event(&mut processes))
            .collect::<Result<Vec<_>>>()?;
        let queue: BinaryHeap<_> = heads
            .iter()
            .enumerate()
            .filter_map(|(file, event)| Some(Reverse((event.as_ref()?.time_ns, file))))
            .collect();

        // A dump by blkparse counts its events from zero, and leaves the note as it was.
        let first = queue.peek().map_or(0, |Reverse((time, _))| *time);
        let to_wall_ns = note.map_or(0, |(own, wall)| {
            wall.wrapping_sub(if first.saturating_add(1_000_000_000) < own {
                0
            } else {
                own
            })
        });
        Ok(Self { files, heads, queue, processes, to_wall_ns })
    }

    #[inline(always)]
    fn next_event(&mut self) -> Result<Option<Event>> {
        let Some(mut head) = self.queue.peek_mut() else {
            return Ok(None);
        };
        let Reverse((_, file)) = *head;
        let next = self.files[file].next_event(&mut self.processes)?;
        match &next {
            Some(next) => *head = Reverse((next.time_ns, file)),
            None => drop(PeekMut::pop(head)),
        }
        Ok(std::mem::replace(&mut self.heads[file], next).map(|event| Event {
            time_ns: event.time_ns.wrapping_add(self.to_wall_ns),
            submitter: self.processes.get(&event.submitter.pid).copied().unwrap_or(event.submitter),
            ..event
        }))
    }
}

pub(crate) fn read(
    streams: Vec<Stream>,
    stem: Option<&str>,
    sink: &mut Sink<'_, '_>,
) -> Result<()> {
    ensure!(
        streams.iter().any(|stream| Record::at(stream.sample()).is_some()),
        "it does not start with a whole blktrace record of version 7"
    );
    sink.origin = Origin::KernelTrace;
    sink.unit = "event";
    let mut events = Merged::new(streams)?;
    let mut pairing = Pairing::default();
    let mut rows = sink.rows();
    pairing.stem = stem.map(str::to_owned);
    // The last block stays in `rows`, so that damage is counted in the epoch of its last request.
    sink.push_while_parsing(|| {
        while let Some(event) = events.next_event()? {
            rows.line += 1;
            let must_stop =
                pairing.push(event, &mut rows).is_err_and(|problem| !rows.reject(problem));
            if must_stop || rows.line == BLOCK_RECORDS {
                let empty = Rows::new(rows.strict);
                return Ok(Some(std::mem::replace(&mut rows, empty)));
            }
        }
        Ok(None)
    })?;
    for file in &events.files {
        for _ in 0..file.damaged {
            rows.reject(Problem::bad("a damaged stretch before here was skipped"));
        }
        if let Some(cause) = file
            .stream
            .damage()
            .or((file.position < file.buffer.len()).then_some("it ends inside a record"))
        {
            sink.truncated(cause)?;
            rows.reject(Problem::bad("it is cut off"));
        }
    }
    sink.push(rows)?;
    pairing.finish(sink)
}
