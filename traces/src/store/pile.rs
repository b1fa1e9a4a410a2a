//! The epochs of one device of one trace, packed into chunks that spill to a temporary file.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result};
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::{Detail, Epochs, Part, Stored};
use blkheat_model::units::{Bytes, Time};

use crate::binning::Share;
use crate::packed::Packed;

const IN_MEMORY_BYTES: u64 = 64 << 20;

enum Place {
    Memory(Vec<u8>),
    File(Arc<File>, Range<u64>),
}

/// Keeps packed epochs in memory up to a limit, and the rest in a temporary file.
#[derive(Default)]
pub(super) struct Spill {
    in_memory: u64,
    file: Option<Arc<File>>,
    length: u64,
}

impl Spill {
    fn keep(&mut self, mut bytes: Vec<u8>) -> Result<Place> {
        if self.in_memory < IN_MEMORY_BYTES {
            self.in_memory += bytes.len() as u64;
            bytes.shrink_to_fit();
            return Ok(Place::Memory(bytes));
        }
        let failure = || {
            format!(
                "cannot spill to {}; point TMPDIR at a folder with room",
                std::env::temp_dir().display()
            )
        };
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile().with_context(failure)?.into()),
        };
        file.write_all_at(&bytes, self.length).with_context(failure)?;
        self.length += bytes.len() as u64;
        Ok(Place::File(file.clone(), self.length - bytes.len() as u64..self.length))
    }
}

struct Chunk {
    place: Place,
    span: Range<Time>,
}

impl Chunk {
    fn load(&self) -> Result<Vec<u8>> {
        match &self.place {
            Place::Memory(bytes) => Ok(bytes.clone()),
            Place::File(file, place) => {
                let mut bytes = vec![0; (place.end - place.start) as usize];
                file.read_exact_at(&mut bytes, place.start)
                    .context("cannot read the spilled part of a trace")?;
                Ok(bytes)
            }
        }
    }
}

impl Part for Chunk {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        match self.load() {
            Ok(bytes) => Packed::unpack(bytes, range),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }
    }
}

/// Says that every epoch of a span was recorded. The chunks add the requests.
pub(super) struct Recorded {
    pub device: Arc<Device>,
    pub grid: Grid,
    pub span: Range<Time>,
}

impl Part for Recorded {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let length = self.grid.epoch;
        let starts = (range.start.max(self.span.start).ceil(length).0
            ..range.end.min(self.span.end).0)
            .step_by(length.0 as usize);
        Box::new(
            starts.map(move |start| {
                Ok(Epoch::idle(self.device.clone(), self.grid, Time(start), length))
            }),
        )
    }

    fn has_requests(&self) -> bool {
        false
    }
}

/// The epochs of one device. Those that may still grow are kept unpacked.
#[derive(Default)]
pub(super) struct Pile {
    pending: BTreeMap<Time, Epoch>,
    chunks: Vec<Chunk>,
    /// The end of the highest request.
    pub end: Bytes,
    pub fingerprint: u64,
    pub lost: u64,
}

impl Pile {
    /// Returns how much more memory the pile holds.
    pub fn add(&mut self, share: Share, spill: &mut Spill) -> Result<usize> {
        self.end = self.end.max(share.end);
        self.fingerprint = self.fingerprint.wrapping_add(share.fingerprint);
        self.keep(share.packed, spill)?;
        Ok(share.open.into_iter().map(|epoch| self.add_epoch(epoch)).sum())
    }

    pub fn add_epoch(&mut self, epoch: Epoch) -> usize {
        self.lost += epoch.events.lost;
        match self.pending.entry(epoch.start) {
            Entry::Vacant(slot) => slot.insert(epoch).weight(),
            Entry::Occupied(slot) => {
                let earlier = slot.remove();
                let weight = earlier.weight();
                let grid = Grid {
                    extent: earlier.grid.extent.max(epoch.grid.extent),
                    ..epoch.grid
                };
                let mut sum = earlier.coarsen(grid);
                sum.absorb(epoch.coarsen(grid));
                self.pending.entry(sum.start).or_insert(sum).weight().saturating_sub(weight)
            }
        }
    }

    pub fn pack(&mut self, spill: &mut Spill) -> Result<()> {
        let mut run = Vec::new();
        for epoch in std::mem::take(&mut self.pending).into_values() {
            Packed::append(&mut run, &epoch);
        }
        self.keep(run, spill)
    }

    fn keep(&mut self, run: Vec<Packed>, spill: &mut Spill) -> Result<()> {
        for Packed { bytes, span } in run {
            self.chunks.push(Chunk { place: spill.keep(bytes)?, span });
        }
        Ok(())
    }

    /// `grid` must be one that all its epochs coarsen to.
    pub fn into_stored(self, device: &Arc<Device>, grid: Grid) -> impl Iterator<Item = Stored> {
        self.chunks.into_iter().map(move |chunk| Stored {
            device: device.clone(),
            grid,
            part: Arc::new(chunk),
        })
    }
}
