//! The journal of an open segment: a heading line, then records of length, CRC-32 and one encoded epoch.
//!
//! Every sound record is found, wherever the file is damaged, and the damage is listed as holes.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::{Detail, Epochs, Part, Stored};
use blkheat_model::units::Time;

use crate::columnar::{FORMAT_VERSION, NewerFormat};
use crate::steps::step_done;

const HEADING: &str = "blkheat journal ";
/// The length and the checksum in front of each record.
const FRAME_BYTES: u64 = 8;
/// A search for the next record looks at so many places for each read.
const SEARCH_BYTES: u64 = 1 << 20;
/// Far more than a record's device and time take.
const FRONT_BYTES: u64 = 64 << 10;

/// What a record says first.
struct Front {
    device: Device,
    grid: Grid,
    start: Time,
}

impl Front {
    fn of(record: &[u8]) -> Option<Self> {
        let mut decoder = Decoder(record);
        let device = decoder.device().ok()?;
        let (grid, start) = decoder.heading().ok()?;
        Some(Self { device, grid, start })
    }
}

/// Bytes of a journal that should hold records, and do not.
pub(crate) struct Hole {
    pub bytes: Range<u64>,
    /// From the start of the epoch before the hole to the end of the one after it.
    pub time: Range<Time>,
}

/// The records of one device on one grid.
#[derive(Clone)]
struct Run {
    file: Arc<File>,
    device: Arc<Device>,
    grid: Grid,
    /// Each epoch's start and its place in the file, by start.
    records: Vec<(Time, Range<u64>)>,
}

impl Part for Run {
    fn span(&self) -> Range<Time> {
        let start = |record: Option<&(Time, _)>| record.map_or(Time(0), |(start, _)| *start);
        start(self.records.first())..start(self.records.last()) + self.grid.epoch
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let [first, end] = [range.start, range.end]
            .map(|time| self.records.partition_point(|(start, _)| *start < time));
        Box::new((first..end).map(move |position| {
            let place = &self.records[position].1;
            let mut bytes = vec![0; (place.end - place.start) as usize];
            self.file
                .read_exact_at(&mut bytes, place.start)
                .context("cannot read the journal")?;
            let mut decoder = Decoder(&bytes);
            decoder.device()?;
            let mut epoch = decoder.counts(self.device.clone())?;
            if !decoder.0.is_empty() {
                decoder.details(&mut epoch)?;
            }
            Ok(epoch)
        }))
    }
}

/// A quick test, which spares most places in a damaged file a checksum.
fn may_begin_a_record(bytes: &[u8]) -> bool {
    match bytes.split_at_checked(FRAME_BYTES as usize) {
        Some((frame, record)) => frame[..4] != [0; 4] && Front::of(record).is_some(),
        None => false,
    }
}

/// An open journal, with an index of where each epoch lies in it.
pub(crate) struct Journal {
    file: Arc<File>,
    runs: Vec<Run>,
    /// Up to the end of the last sound record.
    pub length: u64,
    /// The time of that record's epoch.
    pub last_epoch: Option<Range<Time>>,
    /// The damage before that record. What follows it may be just a write that a crash has torn.
    pub holes: Vec<Hole>,
}

impl Journal {
    fn empty(file: File, length: u64) -> Self {
        Self {
            file: file.into(),
            runs: Vec::new(),
            length,
            last_epoch: None,
            holes: Vec::new(),
        }
    }

    pub fn create(file: File) -> Result<Self> {
        let heading = format!("{HEADING}{FORMAT_VERSION}\n");
        file.write_all_at(heading.as_bytes(), 0)?;
        Ok(Self::empty(file, heading.len() as u64))
    }

    /// Finds every sound record. If the journal `is_of_this_format` for certain, a heading that names a
    /// later one is only damaged.
    pub fn open(path: &Path, is_of_this_format: bool) -> Result<Self> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        let mut heading = Vec::new();
        BufReader::new(&file).take(64).read_until(b'\n', &mut heading)?;
        let heading = String::from_utf8_lossy(&heading);
        let version = heading.strip_prefix(HEADING).and_then(|version| version.trim().parse().ok());
        let mut journal = Self::empty(file, 0);
        if let Some(version) = version {
            ensure!(version <= FORMAT_VERSION || is_of_this_format, NewerFormat(version));
            journal.length = heading.len() as u64;
        }
        while let Some((place, front)) = journal.next_record(size)? {
            let skipped = journal.length..place.start - FRAME_BYTES;
            if !skipped.is_empty() {
                let from = journal.last_epoch.as_ref().map_or(Time::MIN, |epoch| epoch.start);
                journal.holes.push(Hole {
                    bytes: skipped,
                    time: from..front.start + front.grid.epoch,
                });
            }
            journal.index(&front.device.into(), front.grid, front.start, place);
        }
        Ok(journal)
    }

    /// The first sound record after those that are known. A damaged length says nothing of where the
    /// next record begins, so after damage every byte is tried.
    fn next_record(&self, size: u64) -> Result<Option<(Range<u64>, Front)>> {
        if let Some(found) = self.record_at(self.length, size)? {
            return Ok(Some(found));
        }
        for from in (self.length..size).step_by(SEARCH_BYTES as usize) {
            let mut bytes = vec![0; (size - from).min(SEARCH_BYTES + FRONT_BYTES) as usize];
            self.file.read_exact_at(&mut bytes, from)?;
            for position in 0..bytes.len().min(SEARCH_BYTES as usize) {
                if may_begin_a_record(&bytes[position..])
                    && let Some(found) = self.record_at(from + position as u64, size)?
                {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    fn record_at(&self, position: u64, size: u64) -> Result<Option<(Range<u64>, Front)>> {
        let start = position + FRAME_BYTES;
        if start > size {
            return Ok(None);
        }
        let mut frame = [0; FRAME_BYTES as usize];
        self.file.read_exact_at(&mut frame, position)?;
        let frame = u64::from_le_bytes(frame);
        let place = start..start + (frame & 0xffff_ffff);
        if place.end > size || self.checksum(place.clone())? != (frame >> 32) as u32 {
            return Ok(None);
        }
        let mut front = vec![0; (place.end - start).min(FRONT_BYTES) as usize];
        self.file.read_exact_at(&mut front, start)?;
        Ok(Front::of(&front).map(|front| (place, front)))
    }

    /// It reads in pieces, since a damaged length may reach to the end of the file.
    fn checksum(&self, place: Range<u64>) -> Result<u32> {
        let mut crc = crc32fast::Hasher::new();
        for from in place.clone().step_by(SEARCH_BYTES as usize) {
            let mut bytes = vec![0; (place.end - from).min(SEARCH_BYTES) as usize];
            self.file.read_exact_at(&mut bytes, from)?;
            crc.update(&bytes);
        }
        Ok(crc.finalize())
    }

    /// Notes where an epoch lies, in the run of its device and grid.
    fn index(&mut self, device: &Arc<Device>, grid: Grid, start: Time, place: Range<u64>) {
        self.length = place.end;
        self.last_epoch = Some(start..start + grid.epoch);
        let Some(run) = self.runs.iter_mut().find(|run| run.grid == grid && run.device.is(device))
        else {
            return self.runs.push(Run {
                file: self.file.clone(),
                device: device.clone(),
                grid,
                records: vec![(start, place)],
            });
        };
        if device.capacity > run.device.capacity {
            run.device = device.clone();
        }
        run.records
            .insert(run.records.partition_point(|(earlier, _)| *earlier <= start), (start, place));
    }

    /// On failure the journal is as it was.
    pub fn append(&mut self, epoch: &Epoch) -> Result<()> {
        let mut bytes = vec![0; 8];
        Encoder(&mut bytes).device(&epoch.device);
        Encoder(&mut bytes).epoch(epoch);
        let frame = u64::from(u32::try_from(bytes.len() - 8)?)
            | u64::from(crc32fast::hash(&bytes[8..])) << 32;
        bytes[..8].copy_from_slice(&frame.to_le_bytes());
        self.file
            .write_all_at(&bytes, self.length)
            .inspect_err(|_| drop(self.file.set_len(self.length)))?;
        step_done();
        let place = self.length + FRAME_BYTES..self.length + bytes.len() as u64;
        self.index(&epoch.device, epoch.grid, epoch.start, place);
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        Ok(self.file.sync_data()?)
    }

    /// The journal's epochs, as one part for each device and grid.
    pub fn stored(&self) -> Vec<Stored> {
        let stored = |run: &Run| Stored {
            device: run.device.clone(),
            grid: run.grid,
            part: Arc::new(run.clone()),
        };
        self.runs.iter().map(stored).collect()
    }

    /// For each part that `stored` gives, the time of its first epoch after the journal's first
    /// `length` bytes. It is `None` if a restart or a step of the clock has added to an epoch
    /// before that, because the published rows are then out of date.
    pub fn news_since(&self, length: u64) -> Option<Vec<Time>> {
        let of_run = |run: &Run| {
            let starts = |is_new: bool| {
                let records =
                    run.records.iter().filter(move |(_, place)| (place.start >= length) == is_new);
                records.map(|(start, _)| *start)
            };
            let from = starts(true).next().unwrap_or(Time::MAX);
            starts(false).all(|start| start < from).then_some(from)
        };
        self.runs.iter().map(of_run).collect()
    }
}
