//! The epochs of one device of one trace, packed into chunks that spill to a temporary file.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::epoch::codec::{Decoder, Encoder};
use crate::epoch::{Device, Epoch, Grid};
use crate::source::Stored;
use crate::source::merge::{Epochs, Part};
use crate::source::trace::rows::Share;
use crate::units::{Bytes, Time};

/// A merge holds one chunk of each overlapping run in memory.
const CHUNK_BYTES: usize = 64 << 10;
const IN_MEMORY_BYTES: u64 = 64 << 20;

enum Place {
    Memory(Vec<u8>),
    File(Arc<File>, Range<u64>),
}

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
            format!("cannot spill to {}; point TMPDIR at a folder with room", std::env::temp_dir().display())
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

    fn read(self: Arc<Self>, range: Range<Time>) -> Epochs {
        let (bytes, mut position, device) = match self.load() {
            Ok(bytes) => (bytes, 0, Arc::<Device>::default()),
            Err(error) => return Box::new(std::iter::once(Err(error))),
        };
        let epochs = std::iter::from_fn(move || {
            let mut decoder = Decoder(bytes.get(position..).filter(|rest| !rest.is_empty())?);
            let epoch = decoder.epoch(device.clone());
            position = if epoch.is_ok() { bytes.len() - decoder.0.len() } else { bytes.len() };
            Some(epoch)
        });
        Box::new(
            epochs.filter(move |epoch| epoch.as_ref().map_or(true, |epoch| range.contains(&epoch.start))),
        )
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

    fn read(self: Arc<Self>, range: Range<Time>) -> Epochs {
        let length = self.grid.epoch;
        let starts = (range.start.max(self.span.start).ceil(length).0..range.end.min(self.span.end).0)
            .step_by(length.0 as usize);
        Box::new(
            starts.map(move |start| Ok(Epoch::idle(self.device.clone(), self.grid, Time(start), length))),
        )
    }

    fn has_requests(&self) -> bool {
        false
    }
}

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
    pub fn add(&mut self, share: Share) -> usize {
        self.end = self.end.max(share.end);
        self.fingerprint = self.fingerprint.wrapping_add(share.fingerprint);
        share.epochs.into_iter().map(|epoch| self.add_epoch(epoch)).sum()
    }

    pub fn add_epoch(&mut self, epoch: Epoch) -> usize {
        self.lost += epoch.events.lost;
        match self.pending.entry(epoch.start) {
            Entry::Vacant(slot) => slot.insert(epoch).weight(),
            Entry::Occupied(slot) => {
                let earlier = slot.remove();
                let (weight, grid) = (
                    earlier.weight(),
                    Grid { extent: earlier.grid.extent.max(epoch.grid.extent), ..epoch.grid },
                );
                let mut sum = earlier.coarsen(grid);
                sum.absorb(epoch.coarsen(grid));
                self.pending.entry(sum.start).or_insert(sum).weight().saturating_sub(weight)
            }
        }
    }

    pub fn pack(&mut self, spill: &mut Spill) -> Result<()> {
        let mut epochs = std::mem::take(&mut self.pending).into_values().peekable();
        while let Some(start) = epochs.peek().map(|epoch| epoch.start) {
            let (mut bytes, mut end) = (Vec::new(), start);
            while let Some(epoch) = epochs.next_if(|_| bytes.len() < CHUNK_BYTES) {
                Encoder(&mut bytes).epoch(&epoch);
                end = epoch.end();
            }
            self.chunks.push(Chunk { place: spill.keep(bytes)?, span: start..end });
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
