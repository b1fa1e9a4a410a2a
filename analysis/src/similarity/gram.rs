//! The dot products of all pairs of extents' vectors.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::vectors::clear_upper_halves;
use blkheat_model::large_array::{LargeArray, odd_lines};

const PANEL: usize = 128;

/// The lower triangle, in panels of rows. That halves the memory, and lets the matrix grow as new
/// extents turn up. Each panel is stored column by column.
#[derive(Default)]
pub(super) struct Gram {
    panels: Vec<LargeArray>,
}

impl Gram {
    pub fn grow(&mut self, slots: usize) {
        while self.panels.len() * PANEL < slots {
            self.panels.push(LargeArray::zeros(PANEL * PANEL * (self.panels.len() + 1)));
        }
    }

    /// Adds some epochs and takes others out. Each is a list of slots and values.
    pub fn update(&mut self, added: &[Vec<(usize, f64)>], removed: &[Vec<(usize, f64)>]) {
        let Some(highest) = added.iter().chain(removed).flatten().map(|&(slot, _)| slot).max()
        else {
            return;
        };
        self.grow(highest + 1);
        let slots = (highest + 1).next_multiple_of(PANEL);
        let epochs = added.len() + removed.len();
        // One epoch is too little work to wake other threads for.
        let is_small = epochs <= 2;
        // The product runs along each slot's epochs, so many of them lie side by side.
        let (slot_step, epoch_step) = if is_small {
            (1, slots)
        } else {
            (odd_lines(epochs), 1)
        };
        let lay_out = |sign_of_removed: f64| {
            let mut values = LargeArray::zeros(slots * slot_step.max(epochs));
            for (epoch, entries) in added.iter().chain(removed).enumerate() {
                let sign = if epoch < added.len() {
                    1.0
                } else {
                    sign_of_removed
                };
                let values = &mut values[epoch * epoch_step..];
                for &(slot, value) in entries.iter() {
                    values[slot * slot_step] = sign * value;
                }
            }
            values
        };
        let values = lay_out(1.0);
        let signed = (!removed.is_empty()).then(|| lay_out(-1.0));
        let [values, signed] =
            [&values, signed.as_ref().unwrap_or(&values)].map(|all| match is_small {
                true => MatRef::from_column_major_slice(all, slots, epochs),
                false => MatRef::from_row_major_slice(all, slots, slot_step).subcols(0, epochs),
            });

        let update = |(index, panel): (usize, &mut LargeArray)| {
            let width = PANEL * (index + 1);
            let rows = signed.subrows(index * PANEL, PANEL);
            let columns = values.subrows(0, width);
            matmul(
                MatMut::from_column_major_slice_mut(panel, PANEL, width),
                Accum::Add,
                rows,
                columns.transpose(),
                1.0,
                Par::Seq,
            );
            clear_upper_halves();
        };
        let panels = &mut self.panels[..slots / PANEL];
        if is_small {
            panels.iter_mut().enumerate().for_each(update)
        } else {
            panels.par_iter_mut().enumerate().rev().with_max_len(1).for_each(update)
        }
    }

    #[inline]
    pub fn dot(&self, left: usize, right: usize) -> f64 {
        dot(&self.panels, left, right)
    }

    pub fn view(&self) -> View<'_> {
        View(self.panels.iter().map(|panel| &**panel).collect())
    }

    pub fn distance(&self, left: usize, right: usize) -> f64 {
        squared_distance(self.dot(left, left) + self.dot(right, right), self.dot(left, right))
            .sqrt()
    }
}

/// Quicker to read than the matrix itself, for a pass over all pairs.
pub(super) struct View<'a>(Vec<&'a [f64]>);

impl View<'_> {
    #[inline]
    pub fn dot(&self, left: usize, right: usize) -> f64 {
        dot(&self.0, left, right)
    }

    /// The products of `slot` with `first`, and with as many slots after it as lie side by side in memory.
    #[inline]
    pub fn dots_from(&self, slot: usize, first: usize) -> &[f64] {
        let row = slot.max(first);
        let column = slot.min(first);
        let length = if first >= slot {
            PANEL - row % PANEL
        } else {
            1
        };
        &self.0[row / PANEL][column * PANEL + row % PANEL..][..length]
    }
}

#[inline]
fn dot(panels: &[impl std::ops::Deref<Target = [f64]>], left: usize, right: usize) -> f64 {
    let row = left.max(right);
    let column = left.min(right);
    panels[row / PANEL][column * PANEL + row % PANEL]
}

/// What rounding alone can leave of the squared distance of equal vectors, as a share of their norms.
const NOISE: f64 = 1e-14;

/// From the sum of two squared norms, and the dot product.
#[inline]
pub(super) fn squared_distance(norms: f64, dot: f64) -> f64 {
    let squared = norms - 2.0 * dot;
    if squared <= norms * NOISE {
        0.0
    } else {
        squared
    }
}
