//! The journal of an open segment: a heading line, then records of length, CRC-32 and one encoded epoch.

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

const HEADING: &str = "blkheat journal ";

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

/// An open journal, with an index of where each epoch lies in it.
pub(crate) struct Journal {
    file: Arc<File>,
    runs: Vec<Run>,
    /// Up to the end of the last whole record.
    pub length: u64,
}

impl Journal {
    pub fn create(file: File) -> Result<Self> {
        let heading = format!("{HEADING}{FORMAT_VERSION}\n");
        file.write_all_at(heading.as_bytes(), 0)?;
        Ok(Self {
            file: file.into(),
            runs: Vec::new(),
            length: heading.len() as u64,
        })
    }

    /// Reads every whole record. A torn last one is what a crash leaves, or a write in progress.
    pub fn open(path: &Path) -> Result<Self> {
        let file = Arc::new(File::open(path)?);
        let size = file.metadata()?.len();
        let mut reader = BufReader::new(&*file);
        let mut heading = String::new();
        reader.by_ref().take(64).read_line(&mut heading)?;
        let version = heading.strip_prefix(HEADING).and_then(|version| version.trim().parse().ok());
        let version = version.context("it is not a blkheat journal")?;
        ensure!(version <= FORMAT_VERSION, NewerFormat(version));

        let mut journal = Self {
            file: file.clone(),
            runs: Vec::new(),
            length: heading.len() as u64,
        };
        let mut frame = [0; 8];
        let mut record = Vec::new();
        while reader.read_exact(&mut frame).is_ok() {
            let frame = u64::from_le_bytes(frame);
            let place = journal.length + 8..journal.length + 8 + (frame & 0xffff_ffff);
            if place.is_empty() || place.end > size {
                break;
            }
            record.resize((place.end - place.start) as usize, 0);
            reader.read_exact(&mut record)?;
            journal.length = place.end;
            if crc32fast::hash(&record) == (frame >> 32) as u32 {
                let mut decoder = Decoder(&record);
                let device = decoder.device()?;
                let (grid, start) = decoder.heading()?;
                journal.index(&device.into(), grid, start, place);
            } else if place.end < size {
                log::warn!("{} has a damaged record; that epoch is skipped", path.display());
            }
        }
        Ok(journal)
    }

    /// Notes where an epoch lies, in the run of its device and grid.
    fn index(&mut self, device: &Arc<Device>, grid: Grid, start: Time, place: Range<u64>) {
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
        let place = self.length + 8..self.length + bytes.len() as u64;
        self.length = place.end;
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
