//! What groups need beside the matrix: each extent's course over time.

use crate::shapes::Shapes;

/// About as many steps as a wide screen has room for.
const STEPS: usize = 128;

pub(super) struct Courses {
    pub shapes: Shapes,
    /// By slot: the sum of the values that its distances are made of.
    sums: Vec<f64>,
}

impl Default for Courses {
    fn default() -> Self {
        Self { shapes: Shapes::new(STEPS), sums: Vec::new() }
    }
}

impl Courses {
    /// Takes an epoch: the slot and the value of each extent, and its requests.
    pub fn push(&mut self, values: &[(usize, f64)], requests: impl Iterator<Item = f32>) {
        self.shapes.push(values.iter().map(|(slot, _)| *slot).zip(requests));
        for &(slot, value) in values {
            self.sums.resize(self.sums.len().max(slot + 1), 0.0);
            self.sums[slot] += value;
        }
    }

    pub fn sum(&self, slot: usize) -> f64 {
        self.sums.get(slot).copied().unwrap_or(0.0)
    }
}
