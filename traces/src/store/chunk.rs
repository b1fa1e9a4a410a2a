//! Packed epochs as parts of a series, in memory or spilled to a temporary file.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::{Detail, Epochs, Part};
use blkheat_model::units::{Bytes, Span, Time};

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
    pub fn keep_all(&mut self, run: Vec<Packed>) -> Result<Vec<Chunk>> {
        run.into_iter()
            .map(|Packed { bytes, span }| Ok(Chunk { place: self.keep(bytes)?, span }))
            .collect()
    }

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

pub(super) struct Chunk {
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

    fn unpack(&self, range: Range<Time>) -> Epochs {
        match self.load() {
            Ok(bytes) => Packed::unpack(bytes, range),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }
    }
}

impl Part for Chunk {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        self.unpack(range)
    }
}

fn no_cells() -> Epoch {
    let grid = Grid { extent: Bytes(512), epoch: Span::SECOND };
    Epoch::idle(Default::default(), grid, Time(0), Span::ZERO)
}

/// Epochs with one cell that stands for all.
pub(super) struct WithoutCells(pub Chunk);

impl Part for WithoutCells {
    fn span(&self) -> Range<Time> {
        self.0.span()
    }

    fn read(self: Arc<Self>, range: Range<Time>, detail: Detail) -> Epochs {
        if detail == Detail::WHOLE_DEVICE {
            return self.0.unpack(range);
        }
        Box::new(std::iter::once(Err(anyhow!(
            "a part of the trace is skipped, since its cells cannot be read"
        ))))
    }

    fn summed_cells(&self, _: Range<Time>) -> Option<Epoch> {
        Some(no_cells())
    }
}

/// The cells that go with those, all in one epoch.
pub(super) struct OnlyCells(pub Chunk);

impl Part for OnlyCells {
    fn span(&self) -> Range<Time> {
        self.0.span()
    }

    fn read(self: Arc<Self>, _: Range<Time>, _: Detail) -> Epochs {
        Box::new(std::iter::empty())
    }

    fn summed_cells(&self, range: Range<Time>) -> Option<Epoch> {
        self.0.unpack(range).next().unwrap_or_else(|| Ok(no_cells())).ok()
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

    fn summed_cells(&self, _: Range<Time>) -> Option<Epoch> {
        Some(no_cells())
    }

    fn has_requests(&self) -> bool {
        false
    }
}
