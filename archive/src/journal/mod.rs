//! The journal of an open segment: a heading line, then records of length, CRC-32 and one encoded epoch
//! of a device or of the host.
//!
//! Every sound record is found, wherever the file is damaged, and the damage is listed as holes.

mod runs;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Device, Epoch, Grid, HostEpoch};
use blkheat_model::series::{HostPart, Stored};
use blkheat_model::units::Time;

use self::runs::{DeviceRun, HostRun};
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
enum Front {
    Device {
        device: Arc<Device>,
        grid: Grid,
        start: Time,
    },
    Host {
        time: Range<Time>,
    },
}

impl Front {
    fn of(record: &[u8]) -> Option<Self> {
        if Decoder(record).is_at_the_host() {
            let epoch = Decoder(record).host_heading().ok()?;
            return Some(Self::Host { time: epoch.start..epoch.end() });
        }
        let mut decoder = Decoder(record);
        let device = decoder.device().ok()?;
        let (grid, start) = decoder.heading().ok()?;
        Some(Self::Device { device: device.into(), grid, start })
    }

    fn time(&self) -> Range<Time> {
        match self {
            Self::Device { grid, start, .. } => *start..*start + grid.epoch,
            Self::Host { time } => time.clone(),
        }
    }
}

/// The time from which on a journal's epochs are not in the Parquet files yet.
pub(crate) struct News {
    /// For each part that [`Journal::stored`] gives.
    pub devices: Vec<Time>,
    pub host: Time,
}

/// Bytes of a journal that should hold records, and do not.
pub(crate) struct Hole {
    pub bytes: Range<u64>,
    /// From the start of the epoch before the hole to the end of the one after it.
    pub time: Range<Time>,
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
    runs: Vec<DeviceRun>,
    host: HostRun,
    /// Up to the end of the last sound record.
    pub length: u64,
    /// The time of that record's epoch.
    pub last_epoch: Option<Range<Time>>,
    /// The damage before that record. What follows it may be just a write that a crash has torn.
    pub holes: Vec<Hole>,
}

impl Journal {
    fn empty(file: File, length: u64) -> Self {
        let file = Arc::new(file);
        Self {
            host: HostRun { file: file.clone(), records: Vec::new() },
            file,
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
                journal.holes.push(Hole { bytes: skipped, time: from..front.time().end });
            }
            journal.index(front, place);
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

    /// Notes where an epoch lies.
    fn index(&mut self, front: Front, place: Range<u64>) {
        let time = front.time();
        self.length = place.end;
        let records = match front {
            Front::Device { device, grid, .. } => &mut self.run_of(device, grid).records,
            Front::Host { .. } => &mut self.host.records,
        };
        records.insert(
            records.partition_point(|(earlier, _)| *earlier <= time.start),
            (time.start, place),
        );
        self.last_epoch = Some(time);
    }

    fn run_of(&mut self, device: Arc<Device>, grid: Grid) -> &mut DeviceRun {
        let Some(position) =
            self.runs.iter().position(|run| run.grid == grid && run.device.is(&device))
        else {
            let file = self.file.clone();
            return self.runs.push_mut(DeviceRun {
                file,
                device,
                grid,
                records: Vec::new(),
                host: None,
            });
        };
        let run = &mut self.runs[position];
        if device.capacity > run.device.capacity {
            run.device = device;
        }
        run
    }

    pub fn append(&mut self, epoch: &Epoch) -> Result<()> {
        let mut bytes = vec![0; FRAME_BYTES as usize];
        Encoder(&mut bytes).device(&epoch.device);
        Encoder(&mut bytes).epoch(epoch);
        self.write(
            Front::Device {
                device: epoch.device.clone(),
                grid: epoch.grid,
                start: epoch.start,
            },
            bytes,
        )
    }

    pub fn append_host(&mut self, epoch: &HostEpoch) -> Result<()> {
        let mut bytes = vec![0; FRAME_BYTES as usize];
        Encoder(&mut bytes).host_epoch(epoch);
        self.write(Front::Host { time: epoch.start..epoch.end() }, bytes)
    }

    /// `bytes` begin with room for the frame. On failure the journal is as it was.
    fn write(&mut self, front: Front, mut bytes: Vec<u8>) -> Result<()> {
        let (frame, record) = bytes.split_at_mut(FRAME_BYTES as usize);
        let length = u64::from(u32::try_from(record.len())?);
        frame.copy_from_slice(&(length | u64::from(crc32fast::hash(record)) << 32).to_le_bytes());
        self.file
            .write_all_at(&bytes, self.length)
            .inspect_err(|_| drop(self.file.set_len(self.length)))?;
        step_done();
        self.index(front, self.length + FRAME_BYTES..self.length + bytes.len() as u64);
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        Ok(self.file.sync_data()?)
    }

    /// The devices' epochs, as one part for each device and grid.
    pub fn stored(&self) -> Vec<Stored> {
        let host: Arc<dyn HostPart> = Arc::new(self.host.clone());
        let mut stored = Vec::new();
        for run in &self.runs {
            let part = DeviceRun { host: Some(host.clone()), ..run.clone() };
            stored.push(Stored {
                device: run.device.clone(),
                grid: run.grid,
                part: Arc::new(part),
            });
        }
        stored
    }

    pub fn host_epochs(&self, from: Time) -> Result<Vec<HostEpoch>> {
        self.host.epochs(from..Time::MAX)
    }

    /// What follows the journal's first `length` bytes. It is `None` if a restart or a step of the clock has
    /// added to an epoch before that, because the published rows are then out of date.
    pub fn news_since(&self, length: u64) -> Option<News> {
        let devices = self.runs.iter().map(|run| first_news(&run.records, length));
        Some(News {
            devices: devices.collect::<Option<_>>()?,
            host: first_news(&self.host.records, length)?,
        })
    }
}

fn first_news(records: &[(Time, Range<u64>)], length: u64) -> Option<Time> {
    let first_new = records.iter().find(|(_, place)| place.start >= length);
    let from = first_new.map_or(Time::MAX, |(start, _)| *start);
    let mut published = records.iter().filter(|(_, place)| place.start < length);
    published.all(|(start, _)| *start < from).then_some(from)
}
