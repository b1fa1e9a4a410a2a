//! The dot products of all pairs of extents' vectors.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::doubles::Doubles;

const PANEL: usize = 128;

/// The lower triangle, in panels of rows. That halves the memory, and lets the matrix grow as new
/// extents turn up. Each panel is stored column by column.
#[derive(Default)]
pub(super) struct Gram {
    panels: Vec<Doubles>,
}

impl Gram {
    pub fn grow(&mut self, slots: usize) {
        while self.panels.len() * PANEL < slots {
            self.panels.push(Doubles::zeros(PANEL * PANEL * (self.panels.len() + 1)));
        }
    }

    /// Adds some epochs and takes others out. Each is a list of slots and values.
    pub fn update(&mut self, added: &[Vec<(usize, f64)>], removed: &[Vec<(usize, f64)>]) {
        let Some(highest) = added.iter().chain(removed).flatten().map(|&(slot, _)| slot).max() else {
            return;
        };
        self.grow(highest + 1);
        let (slots, epochs) = ((highest + 1).next_multiple_of(PANEL), added.len() + removed.len());
        let mut values = Doubles::zeros(slots * epochs);
        for (column, entries) in values.chunks_mut(slots).zip(added.iter().chain(removed)) {
            entries.iter().for_each(|&(slot, value)| column[slot] = value);
        }
        let negated =
            |(position, &value): (usize, &f64)| if position / slots < added.len() { value } else { -value };
        let signed: Option<Vec<f64>> =
            (!removed.is_empty()).then(|| values.iter().enumerate().map(negated).collect());
        let [values, signed] = [&*values, signed.as_deref().unwrap_or(&values)]
            .map(|all| MatRef::from_column_major_slice(all, slots, epochs));

        let update = |(index, panel): (usize, &mut Doubles)| {
            let width = PANEL * (index + 1);
            let (rows, columns) = (signed.subrows(index * PANEL, PANEL), values.subrows(0, width));
            matmul(
                MatMut::from_column_major_slice_mut(panel, PANEL, width),
                Accum::Add,
                rows,
                columns.transpose(),
                1.0,
                Par::Seq,
            );
        };
        let panels = &mut self.panels[..slots / PANEL];
        // One epoch is too little work to wake other threads for.
        if epochs <= 2 {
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
        squared_distance(self.dot(left, left) + self.dot(right, right), self.dot(left, right)).sqrt()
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
        let (row, column) = (slot.max(first), slot.min(first));
        let length = if first >= slot { PANEL - row % PANEL } else { 1 };
        &self.0[row / PANEL][column * PANEL + row % PANEL..][..length]
    }
}

#[inline]
fn dot(panels: &[impl std::ops::Deref<Target = [f64]>], left: usize, right: usize) -> f64 {
    let (row, column) = (left.max(right), left.min(right));
    panels[row / PANEL][column * PANEL + row % PANEL]
}

/// What rounding alone can leave of the squared distance of equal vectors, as a share of their norms.
const NOISE: f64 = 1e-14;

/// From the sum of two squared norms, and the dot product.
#[inline]
pub(super) fn squared_distance(norms: f64, dot: f64) -> f64 {
    let squared = norms - 2.0 * dot;
    if squared <= norms * NOISE { 0.0 } else { squared }
}
