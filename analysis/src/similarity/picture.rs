//! The distance matrix as a picture that shows its structure.

use blkheat_model::units::Extent;

use super::gram::Gram;
use super::groups::{Group, spread};

const SIDE: usize = 256;
/// About so many extents are in the picture that is ordered by cluster.
const SHOWN_BY_CLUSTER: f64 = 128.0;
/// This share of the distances may lie beyond each end of the colours.
const OUTLYING: f64 = 0.02;

/// The distance matrix, scaled down to at most 256 a side. The diagonal is NaN.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    /// Positions in [`super::Similar::extents`], in the picture's order.
    pub order: Vec<usize>,
    pub side: usize,
    distances: Vec<f32>,
    /// The distances at the two ends of the colours.
    pub near: f32,
    pub far: f32,
}

impl Picture {
    pub(super) fn of(gram: &Gram, members: &[(Extent, usize)], order: Vec<usize>) -> Self {
        let side = order.len().min(SIDE);
        // Two members stand for each row and column: one near its start and one past its middle.
        let samples: Vec<[usize; 2]> = (0..side)
            .map(|at| {
                [0, 1].map(|half| members[order[(2 * at + half) * order.len() / (2 * side)]].1)
            })
            .collect();
        let pixel = |at: usize| {
            let row = samples[at / side];
            let column = samples[at % side];
            if at / side == at % side {
                return f32::NAN;
            }
            (gram.distance(row[0], column[0]) + gram.distance(row[1], column[1])) as f32 / 2.0
        };
        let distances: Vec<_> = (0..side * side).map(pixel).collect();
        let mut known: Vec<_> =
            distances.iter().copied().filter(|distance| !distance.is_nan()).collect();
        let mut quantile = |share: f64| match known.len() {
            0 => 0.0,
            count => {
                *known.select_nth_unstable_by((count as f64 * share) as usize, f32::total_cmp).1
            }
        };
        Self {
            near: quantile(OUTLYING),
            far: quantile(1.0 - OUTLYING),
            order,
            side,
            distances,
        }
    }

    /// From 0 for the farthest pairs to 1 for the nearest. The diagonal has none.
    pub fn nearness(&self, row: usize, column: usize) -> Option<f32> {
        let distance =
            Some(self.distances[row * self.side + column]).filter(|distance| !distance.is_nan())?;
        Some(((self.far - distance) / (self.far - self.near).max(1e-6)).clamp(0.0, 1.0))
    }
}

/// The members by cluster, the busiest group first. Thousands of nearly idle extents would crowd out
/// the few that matter, so each group gets room by the root of its requests, and is sampled to fit.
pub(super) fn cluster_order(groups: &[Group], clusters: &[Vec<usize>]) -> Vec<usize> {
    let all_claims: f64 = groups.iter().map(|group| group.request_share.sqrt()).sum();
    let all_fit = clusters.iter().map(Vec::len).sum::<usize>() as f64 <= SHOWN_BY_CLUSTER / 4.0;
    let shown = |group: &Group| {
        let members: Vec<_> = group
            .clusters
            .iter()
            .flat_map(|number| &clusters[number - 1])
            .copied()
            .collect();
        let room = (SHOWN_BY_CLUSTER * group.request_share.sqrt() / all_claims).ceil() as usize;
        if all_fit {
            members
        } else {
            spread(&members, room.max(1))
        }
    };
    groups.iter().flat_map(shown).collect()
}
