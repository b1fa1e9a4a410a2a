//! Keeps live epochs in memory, so that any analysis can run on them without an archive.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;

use super::{Detail, Epochs, HostPart, Part, Stored};
use crate::consumer::Consumer;
use crate::epoch::codec::{Decoder, Encoder};
use crate::epoch::{Device, Epoch, HostEpoch, Snapshot};
use crate::units::Time;

/// One epoch. Encoded, it takes a tenth of the memory.
struct Kept {
    device: Arc<Device>,
    span: Range<Time>,
    encoded: Box<[u8]>,
    host: Option<Arc<HostEpoch>>,
}

impl HostPart for HostEpoch {
    fn read(&self, range: Range<Time>) -> Vec<HostEpoch> {
        Vec::from_iter(range.contains(&self.start).then(|| self.clone()))
    }
}

impl Part for Kept {
    fn span(&self) -> Range<Time> {
        self.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let decode = || Decoder(&self.encoded).epoch(self.device.clone());
        Box::new(range.contains(&self.span.start).then(decode).into_iter())
    }

    fn host_part(&self) -> Option<Arc<dyn HostPart>> {
        Some(self.host.clone()?)
    }
}

/// A consumer whose clones all share what it has kept.
#[derive(Clone, Default)]
pub struct InMemory {
    stored: Arc<Mutex<Vec<Stored>>>,
    /// The host's last epoch, which those of the devices follow.
    host: Option<Arc<HostEpoch>>,
}

impl InMemory {
    pub fn take(&self) -> Vec<Stored> {
        std::mem::take(&mut self.stored.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// The parts of a series of these snapshots.
    pub fn parts_of(snapshots: impl Iterator<Item = Snapshot>) -> Vec<Stored> {
        let mut kept = Self::default();
        for Snapshot { host, devices } in snapshots {
            kept.host = host.map(Arc::new);
            kept.keep(&devices);
        }
        kept.take()
    }

    fn keep(&self, epochs: &[Epoch]) {
        for epoch in epochs {
            let mut encoded = Vec::new();
            Encoder(&mut encoded).epoch(epoch);
            let device = epoch.device.clone();
            let kept = Kept {
                device: device.clone(),
                span: epoch.start..epoch.end(),
                encoded: encoded.into(),
                host: self.host.clone(),
            };
            self.stored.lock().unwrap_or_else(PoisonError::into_inner).push(Stored {
                device,
                grid: epoch.grid,
                part: Arc::new(kept),
            });
        }
    }
}

impl Consumer for InMemory {
    fn host_epoch(&mut self, closed: &HostEpoch) {
        self.host = Some(closed.clone().into());
    }

    fn epochs(&mut self, closed: &[Epoch]) -> Result<()> {
        self.keep(closed);
        Ok(())
    }

    fn finish(mut self: Box<Self>, open: &[Epoch]) -> Result<()> {
        self.epochs(open)
    }
}
