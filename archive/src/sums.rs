//! For each busy device of a finished segment, all its epochs added up. Totals over weeks then take one
//! small read for every two hours.
//!
//! The tables stay the truth. A sum is believed only while they are what they were when it was made, and one
//! that is missing or damaged is simply not used. So nothing here is synced, and no failure is an error.

use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Device, Epoch, Files, Grid, Measure};
use blkheat_model::units::{Span, Time};

use crate::files::open_private;
use crate::layout::{HostPath, Segment};
use crate::steps::step_done;
use crate::tables::Table;

const HEADING: &[u8] = b"blkheat sum 1\n";
/// The file that says which tables the sums beside it were made from.
const TABLES: &str = "tables";
/// A sum is given up when it takes more memory than this.
const MOST_WEIGHT: usize = 8 << 20;
/// A sum is kept only if its epochs take this much memory, and so many times as much as the sum does.
const WORTH_SUMMING: usize = 1 << 20;
const LEAST_SAVING: usize = 4;
/// More files than any sum has room for, so that none is rolled up.
const ALL_FILES: usize = MOST_WEIGHT;

/// The sums of one segment.
pub(crate) struct Sums {
    host: HostPath,
    segment: Segment,
    are_current: OnceLock<bool>,
}

/// `None` where a sum would be too large, would save too little, or would hide which requests lack a measure.
fn add_up(epochs: impl Iterator<Item = Result<Epoch>>) -> Option<Epoch> {
    let mut sum = None;
    let mut files = Files::default();
    let mut replaced_weight = 0;
    let mut first_measures = None;
    for epoch in epochs {
        let mut epoch = Epoch { reuse: Vec::new(), ..epoch.ok()? };
        replaced_weight += epoch.weight();
        if !epoch.cells.is_empty() {
            let measures = Measure::ALL.map(|measure| measure.is_in(&epoch));
            if *first_measures.get_or_insert(measures) != measures {
                return None;
            }
        }
        files.add(std::mem::take(&mut epoch.files), ALL_FILES);
        let sum = sum.get_or_insert_with(|| {
            Epoch::idle(epoch.device.clone(), epoch.grid, epoch.start, Span::ZERO)
        });
        sum.absorb(epoch);
        if sum.weight() + files.weight() > MOST_WEIGHT {
            return None;
        }
    }
    let sum = Epoch { files, ..sum? };
    (replaced_weight >= WORTH_SUMMING.max(LEAST_SAVING * sum.weight())).then_some(sum)
}

/// What tells one series of a segment from the others.
fn key_of(device: &Device, grid: Grid, start: Time) -> String {
    let identity = device.identity.as_deref().unwrap_or_default();
    format!("{}\0{identity}\0{} {} {}\0", device.name, grid.extent.0, grid.epoch.0, start.0)
}

impl Sums {
    pub fn of(host: &HostPath, segment: Segment) -> Self {
        Self {
            host: host.clone(),
            segment,
            are_current: OnceLock::new(),
        }
    }

    /// Replaces the sums, once the tables are finished. `all` has the epochs of each series.
    pub fn write(&self, all: impl Iterator<Item = impl Iterator<Item = Result<Epoch>>>) {
        self.delete();
        let write_all = || -> Result<()> {
            for sum in all.filter_map(add_up) {
                let mut bytes = Vec::new();
                Encoder(&mut bytes).epoch(&sum);
                self.store(&key_of(&sum.device, sum.grid, sum.start), &bytes)?;
            }
            if self.host.sums(self.segment).exists() {
                let marks = [self.stamp(), self.checksum()?].map(u32::to_le_bytes);
                self.store(TABLES, marks.as_flattened())?;
            }
            Ok(())
        };
        if let Err(error) = write_all() {
            log::debug!("segment {} gets no sums: {error:#}", self.segment);
            self.delete();
        }
    }

    pub fn delete(&self) {
        let _ = std::fs::remove_dir_all(self.host.sums(self.segment));
    }

    pub fn file_bytes(&self) -> u64 {
        let files = std::fs::read_dir(self.host.sums(self.segment)).into_iter().flatten();
        files.flatten().flat_map(|file| file.metadata()).map(|file| file.len()).sum()
    }

    /// The sum of the series whose first epoch begins at `start`.
    pub fn read(&self, device: &Arc<Device>, grid: Grid, start: Time) -> Option<Epoch> {
        let bytes = self.load(&key_of(device, grid, start)).ok()?;
        let sum = Decoder(&bytes).epoch(device.clone()).ok()?;
        (sum.grid == grid && *self.are_current.get_or_init(|| self.fit_the_tables())).then_some(sum)
    }

    /// Copying an archive changes its files' times, and only their contents can tell then.
    fn fit_the_tables(&self) -> bool {
        let marks = self.load(TABLES).unwrap_or_default();
        let ([stamp, checksum], []) = marks.as_chunks() else {
            return false;
        };
        self.stamp().to_le_bytes() == *stamp
            || self.checksum().is_ok_and(|now| now.to_le_bytes() == *checksum)
    }

    fn tables(&self) -> impl Iterator<Item = PathBuf> {
        Table::ALL.iter().map(|&table| self.host.file(table, self.segment))
    }

    /// Of the tables' sizes and times.
    fn stamp(&self) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        for file in self.tables().flat_map(|path| path.metadata()) {
            let marks = [file.len() as i64, file.mtime(), file.mtime_nsec()];
            crc.update(marks.map(i64::to_le_bytes).as_flattened());
        }
        crc.finalize()
    }

    /// Of the tables' contents.
    fn checksum(&self) -> Result<u32> {
        let mut crc = crc32fast::Hasher::new();
        let mut buffer = vec![0; 128 << 10];
        for path in self.tables().filter(|path| path.exists()) {
            let mut file = std::fs::File::open(path)?;
            while let length @ 1.. = file.read(&mut buffer)? {
                crc.update(&buffer[..length]);
            }
        }
        Ok(crc.finalize())
    }

    /// A key holds names from outside, so a file is named after its checksum.
    fn path(&self, key: &str) -> PathBuf {
        self.host
            .sums(self.segment)
            .join(format!("{:08x}", crc32fast::hash(key.as_bytes())))
    }

    /// A file is the heading, the key, the CRC-32 of the bytes, and the bytes.
    fn store(&self, key: &str, bytes: &[u8]) -> Result<()> {
        std::fs::DirBuilder::new()
            .mode(0o750)
            .recursive(true)
            .create(self.host.sums(self.segment))?;
        let whole =
            [HEADING, key.as_bytes(), &crc32fast::hash(bytes).to_le_bytes(), bytes].concat();
        open_private(&self.path(key))?.write_all(&whole)?;
        step_done();
        Ok(())
    }

    fn load(&self, key: &str) -> Result<Vec<u8>> {
        let mut front = std::fs::read(self.path(key))?;
        let bytes = front.split_off(front.len().min(HEADING.len() + key.len() + size_of::<u32>()));
        ensure!(
            front == [HEADING, key.as_bytes(), &crc32fast::hash(&bytes).to_le_bytes()].concat()
        );
        Ok(bytes)
    }
}
