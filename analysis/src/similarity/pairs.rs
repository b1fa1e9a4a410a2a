//! The distances between members, read from the matrix row by row. They are never stored.

use blkheat_model::units::Extent;
use rayon::prelude::*;
use serde::Serialize;

use super::gram::{Gram, squared_distance};
use super::vectors::extreme;

const DISTANCE_BINS: usize = 40;
/// Distances closer than this share are a tie: sums of the same terms in another order differ so much.
const TIE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct DistanceBin {
    pub from: f64,
    pub to: f64,
    pub pairs: u64,
}

/// For each member, some others and their distances, the nearest first.
pub(super) type Neighbours = Vec<Vec<(usize, f64)>>;

pub(super) struct Pairs<'a> {
    gram: super::gram::View<'a>,
    slots: Vec<usize>,
    /// Squared.
    norms: Vec<f64>,
    /// Where each member's run of consecutive slots ends.
    run_ends: Vec<usize>,
}

impl<'a> Pairs<'a> {
    /// `members` are extents by offset, with their slots in `gram`.
    pub fn new(gram: &'a Gram, members: &[(Extent, usize)]) -> Self {
        let slots: Vec<_> = members.iter().map(|&(_, slot)| slot).collect();
        let mut run_ends = Vec::with_capacity(slots.len());
        for run in slots.chunk_by(|left, right| left + 1 == *right) {
            run_ends.extend(std::iter::repeat_n(run_ends.len() + run.len(), run.len()));
        }
        let norms = slots.iter().map(|&slot| gram.dot(slot, slot)).collect();
        Self { gram: gram.view(), slots, norms, run_ends }
    }

    pub fn members(&self) -> usize {
        self.slots.len()
    }

    /// Sets `row[other]` to the squared distance from `member`, for each of `others`.
    pub fn fill(&self, member: usize, others: &[usize], row: &mut [f64]) {
        let slot = self.slots[member];
        let norm = self.norms[member];
        // Half of these loads miss the cache. The shorter their loop, the more of them are under way at once.
        for &other in others.iter() {
            row[other] = self.gram.dot(slot, self.slots[other]);
        }
        for &other in others.iter() {
            row[other] = squared_distance(norm + self.norms[other], row[other]);
        }
    }

    /// Fills `row` with the squared distances from `member` to each later one.
    fn later(&self, member: usize, row: &mut Vec<f64>) {
        let slot = self.slots[member];
        let norm = self.norms[member];
        row.clear();
        let mut other = member + 1;
        while other < self.members() {
            let dots = self.gram.dots_from(slot, self.slots[other]);
            let norms = &self.norms[other..self.run_ends[other]];
            row.extend(
                dots.iter()
                    .zip(norms)
                    .map(|(&dot, &other_norm)| squared_distance(norm + other_norm, dot)),
            );
            other = member + 1 + row.len();
        }
    }

    fn longest(&self) -> f64 {
        let rows = (0..self.members()).into_par_iter().map_init(Vec::new, |row, member| {
            self.later(member, row);
            extreme(row, 0.0, |value, most| value > most)
        });
        rows.reduce(|| 0.0, f64::max).sqrt()
    }

    /// The `wanted` nearest others of each member. `visit` sees every distance once.
    pub fn nearest(&self, wanted: usize, mut visit: impl FnMut(&[f64])) -> Neighbours {
        let count = self.members();
        let mut lists = vec![Vec::<(usize, f64)>::new(); count];
        let mut bars = vec![f64::INFINITY; count];
        // Others are met in rising order, so a tie keeps the lower.
        let mut offer = |member: usize, other: usize, distance: f64, bar: &mut f64| {
            let list = &mut lists[member];
            list.insert(
                list.partition_point(|&(_, known)| known * (1.0 - TIE) <= distance),
                (other, distance),
            );
            list.truncate(wanted);
            *bar = list.get(wanted - 1).map_or(f64::INFINITY, |&(_, last)| last * (1.0 - TIE));
        };
        let mut row = Vec::new();
        for member in 0..count {
            self.later(member, &mut row);
            for squared in row.iter_mut() {
                *squared = squared.sqrt();
            }
            visit(&row);
            let mut bar = bars[member];
            for ((other, &distance), other_bar) in
                (member + 1..).zip(&row).zip(&mut bars[member + 1..])
            {
                if distance < bar {
                    offer(member, other, distance, &mut bar);
                }
                if distance < *other_bar {
                    offer(other, member, distance, other_bar);
                }
            }
        }
        lists
    }

    pub fn nearest_and_histogram(&self, wanted: usize) -> (Neighbours, Vec<DistanceBin>) {
        let width = self.longest() / DISTANCE_BINS as f64;
        // Most distances fall into one bin, where each addition to a single count would wait for the last.
        let mut counts = [[0u64; DISTANCE_BINS]; 4];
        let per_bin = 1.0 / width;
        let nearest = self.nearest(wanted, |distances| {
            for (position, distance) in distances.iter().enumerate() {
                counts[position % 4]
                    [((distance * per_bin) as i32 as usize).min(DISTANCE_BINS - 1)] += 1;
            }
        });
        let bins = (0..DISTANCE_BINS).map(|bin| DistanceBin {
            from: bin as f64 * width,
            to: (bin + 1) as f64 * width,
            pairs: counts.iter().map(|counts| counts[bin]).sum(),
        });
        let shown = if width > 0.0 {
            DISTANCE_BINS
        } else {
            usize::from(self.members() > 1)
        };
        (nearest, bins.take(shown).collect())
    }
}
