//! Keeps live epochs in memory, so that any analysis can run on them without an archive.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;

use super::{Detail, Epochs, Part, Stored};
use crate::consumer::Consumer;
use crate::epoch::codec::{Decoder, Encoder};
use crate::epoch::{Device, Epoch};
use crate::units::Time;

/// One epoch. Encoded, it takes a tenth of the memory.
struct Kept {
    device: Arc<Device>,
    span: Range<Time>,
    encoded: Box<[u8]>,
}

impl Part for Kept {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let decode = || Decoder(&self.encoded).epoch(self.device.clone());
        Box::new(range.contains(&self.span.start).then(decode).into_iter())
    }
}

/// A consumer whose clones all share what it has kept.
#[derive(Clone, Default)]
pub struct InMemory(Arc<Mutex<Vec<Stored>>>);

impl InMemory {
    pub fn take(&self) -> Vec<Stored> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Consumer for InMemory {
    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        for epoch in closed {
            let mut encoded = Vec::new();
            Encoder(&mut encoded).epoch(epoch);
            let device = epoch.device.clone();
            let kept = Kept {
                device: device.clone(),
                span: epoch.start..epoch.end(),
                encoded: encoded.into(),
            };
            self.0.lock().unwrap_or_else(PoisonError::into_inner).push(Stored {
                device,
                grid: epoch.grid,
                part: Arc::new(kept),
            });
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, open: &[Epoch]) -> Result<()> {
        self.epochs(open)
    }
}
