//! The epochs of one device of one trace, while it is being read.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::{Part, Stored};
use blkheat_model::units::{Bytes, Time};

use super::cell_sums::CellSums;
use super::chunk::{Chunk, OnlyCells, Spill, WithoutCells};
use crate::binning::Share;
use crate::packed::Packed;

/// The epochs of one device. Those that may still grow are kept unpacked.
#[derive(Default)]
pub(super) struct Pile {
    pending: BTreeMap<Time, Epoch>,
    chunks: Vec<Chunk>,
    pub cell_sums: Option<CellSums>,
    packed_cell_sums: Vec<Chunk>,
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
        self.chunks.extend(spill.keep_all(share.packed)?);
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
        self.chunks.extend(spill.keep_all(run)?);
        let mut sums = Vec::new();
        if let Some(cells) = self.cell_sums.take() {
            Packed::append(&mut sums, &cells.into_epoch());
        }
        self.packed_cell_sums.extend(spill.keep_all(sums)?);
        Ok(())
    }

    /// `grid` must be one that all its cells coarsen to.
    pub fn into_stored(
        self,
        device: &Arc<Device>,
        grid: Grid,
        sums_cells: bool,
    ) -> impl Iterator<Item = Stored> {
        let epochs = self.chunks.into_iter().map(move |chunk| -> Arc<dyn Part> {
            if sums_cells {
                Arc::new(WithoutCells(chunk))
            } else {
                Arc::new(chunk)
            }
        });
        let cells = self.packed_cell_sums.into_iter().map(|chunk| Arc::new(OnlyCells(chunk)) as _);
        epochs
            .chain(cells)
            .map(move |part| Stored { device: device.clone(), grid, part })
    }
}
