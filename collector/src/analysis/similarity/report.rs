//! From the matrix to nearest extents, Ward clusters, distributions and pictures.

use rayon::prelude::*;
use serde::Serialize;

use super::doubles::Doubles;
use super::gram::{Gram, distance};
use super::{SimilarOptions, gap_steps};
use crate::epoch::Grid;
use crate::text::share;
use crate::units::{Bytes, Extent};

const DISTANCE_BINS: usize = 40;
const PICTURE_SIDE: usize = 256;
/// Distances closer than this share are a tie: sums of the same terms in another order differ so much.
const TIE: f64 = 1e-9;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Member {
    pub offset: Bytes,
    /// From 1, the largest first.
    pub cluster: usize,
    /// Null for the only extent.
    pub nearest_offset: Option<Bytes>,
    pub distance: Option<f64>,
    pub gap: Option<Bytes>,
    /// The distance to an idle extent.
    pub norm: f64,
    /// The nearest extents and their distances, the nearest first.
    #[serde(skip)]
    pub companions: Vec<(Bytes, f64)>,
}

impl Member {
    pub fn has_companion(&self) -> bool {
        self.distance.is_some_and(|distance| are_companions(distance, self.norm))
    }
}

/// Whether an extent is much closer to another than to being idle.
pub(super) fn are_companions(distance: f64, norm: f64) -> bool {
    distance < 0.7 * norm
}

#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct GapShare {
    pub within: Bytes,
    pub share: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct DistanceBin {
    pub from: f64,
    pub to: f64,
    pub pairs: u64,
}

/// The distance matrix, scaled down to at most 256 a side. The diagonal is NaN.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    /// Positions in [`Similar::extents`], in the picture's order.
    pub order: Vec<usize>,
    pub side: usize,
    pub distances: Vec<f32>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Similar {
    pub epochs: u64,
    pub idle_extents: u64,
    /// The share of requests in the extents that are compared. Live, only the busiest are.
    pub request_share: f64,
    pub cluster_sizes: Vec<usize>,
    pub gaps: Vec<GapShare>,
    pub distances: Vec<DistanceBin>,
    pub extents: Vec<Member>,
    #[serde(skip)]
    pub by_offset: Picture,
    #[serde(skip)]
    pub by_cluster: Picture,
}

impl Similar {
    pub fn member(&self, offset: Bytes) -> Option<&Member> {
        self.extents
            .binary_search_by_key(&offset, |member| member.offset)
            .ok()
            .map(|position| &self.extents[position])
    }

    pub fn longest_distance(&self) -> f64 {
        self.distances.last().map_or(0.0, |bin| bin.to)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub grid: Grid,
    pub extents: u64,
    pub epochs: u64,
    pub request_share: f64,
}

/// All distances, as SciPy condenses them, and the longest.
pub(super) fn condense(gram: &Gram, members: &[(Extent, usize)]) -> (Doubles, f64) {
    let dot = gram.dots();
    let slots: Vec<(usize, f64)> = members.iter().map(|&(_, slot)| (slot, gram.dot(slot, slot))).collect();
    let mut distances = Doubles::zeros(slots.len() * slots.len().saturating_sub(1) / 2);
    let mut rest = &mut distances[..];
    let rows: Vec<_> = (1..slots.len()).rev().filter_map(|length| rest.split_off_mut(..length)).collect();
    let longest = rows.into_par_iter().enumerate().map(|(position, row)| {
        let ((slot, norm), mut longest) = (slots[position], 0.0);
        for (value, &(other, other_norm)) in row.iter_mut().zip(&slots[position + 1..]) {
            *value = distance(norm + other_norm, dot(slot, other));
            longest = if *value > longest { *value } else { longest };
        }
        longest
    });
    let longest = longest.reduce(|| 0.0, f64::max);
    (distances, longest)
}

/// The `wanted` nearest others of each member. Others are met in rising order, so a tie keeps the lower.
pub(super) fn nearest(distances: &[f64], count: usize, wanted: usize) -> Vec<Vec<(usize, f64)>> {
    let (mut lists, mut bars) = (vec![Vec::<(usize, f64)>::new(); count], vec![f64::INFINITY; count]);
    let mut offer = |member: usize, other: usize, distance: f64, bar: &mut f64| {
        let list = &mut lists[member];
        list.insert(list.partition_point(|&(_, known)| known * (1.0 - TIE) <= distance), (other, distance));
        list.truncate(wanted);
        *bar = list.get(wanted - 1).map_or(f64::INFINITY, |&(_, last)| last * (1.0 - TIE));
    };
    let mut rest = distances;
    for member in 0..count {
        let (row, mut bar) = (rest.split_off(..count - member - 1).unwrap_or_default(), bars[member]);
        for ((other, &distance), other_bar) in (member + 1..).zip(row).zip(&mut bars[member + 1..]) {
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

/// Each member's cluster, and each cluster's members in the order of the tree's leaves.
fn ward(distances: &mut [f64], count: usize, clusters: usize) -> (Vec<usize>, Vec<Vec<usize>>) {
    // SciPy uses the same algorithm for Ward's linkage, so ties fall the same way.
    let tree = kodama::linkage(distances, count, kodama::Method::Ward);
    let mut groups: Vec<Vec<usize>> = (0..count).map(|member| vec![member]).collect();
    for step in &tree.steps()[..count - clusters] {
        let [mut first, mut second] =
            [step.cluster1, step.cluster2].map(|group| std::mem::take(&mut groups[group]));
        if first.len() < second.len() {
            std::mem::swap(&mut first, &mut second);
        }
        first.append(&mut second);
        groups.push(first);
    }
    groups.retain(|group| !group.is_empty());
    groups.sort_by_cached_key(|group| (std::cmp::Reverse(group.len()), group.iter().min().copied()));
    let mut labels = vec![0; count];
    for (label, group) in (1..).zip(&groups) {
        group.iter().for_each(|&member| labels[member] = label);
    }
    (labels, groups)
}

fn picture(gram: &Gram, members: &[(Extent, usize)], order: Vec<usize>) -> Picture {
    let side = order.len().min(PICTURE_SIDE);
    // Two members stand for each row and column: one near its start and one past its middle.
    let samples: Vec<[usize; 2]> = (0..side)
        .map(|at| [0, 1].map(|half| members[order[(2 * at + half) * order.len() / (2 * side)]].1))
        .collect();
    let pixel = |at: usize| {
        let (row, column) = (samples[at / side], samples[at % side]);
        if at / side == at % side {
            f32::NAN
        } else {
            (gram.distance(row[0], column[0]) + gram.distance(row[1], column[1])) as f32 / 2.0
        }
    };
    Picture { distances: (0..side * side).map(pixel).collect(), side, order }
}

fn histogram(distances: &[f64], longest: f64) -> Vec<DistanceBin> {
    let (width, mut pairs) = (longest / DISTANCE_BINS as f64, [0; DISTANCE_BINS]);
    let per_bin = 1.0 / width;
    distances.iter().for_each(|distance| pairs[((distance * per_bin) as usize).min(DISTANCE_BINS - 1)] += 1);
    let bins = pairs.into_iter().enumerate().map(|(bin, pairs)| DistanceBin {
        from: bin as f64 * width,
        to: (bin + 1) as f64 * width,
        pairs,
    });
    bins.take(if longest > 0.0 { DISTANCE_BINS } else { distances.len().min(1) }).collect()
}

fn gap_shares(members: &[Member], extent: Bytes) -> Vec<GapShare> {
    let gaps: Vec<Bytes> = members.iter().filter_map(|member| member.gap).collect();
    let mut done = gaps.is_empty();
    let shares = gap_steps(extent).map(|within| GapShare {
        within,
        share: share(gaps.iter().filter(|&&gap| gap <= within).count() as u64, gaps.len() as u64),
    });
    shares.take_while(|step| !std::mem::replace(&mut done, step.share >= 1.0)).collect()
}

/// `members` are the extents to compare, by offset, with their slots in `gram`.
pub(super) fn build(
    gram: &Gram,
    members: &[(Extent, usize)],
    scope: Scope,
    options: &SimilarOptions,
) -> Similar {
    let count = members.len();
    let (mut distances, longest) = condense(gram, members);
    let (companions, bins) = rayon::join(
        || nearest(&distances, count, 1 + options.more_companions),
        || histogram(&distances, longest),
    );
    let clusters = options.clusters.unwrap_or(count.div_ceil(4).clamp(2, 50)).max(1).min(count);
    let (labels, mut groups) = ward(&mut distances, count, clusters);
    drop(distances);

    let offset = |member: usize| scope.grid.offset_of(members[member].0);
    let describe = |(member, near): (usize, Vec<(usize, f64)>)| Member {
        offset: offset(member),
        cluster: labels[member],
        norm: gram.dot(members[member].1, members[member].1).sqrt(),
        nearest_offset: near.first().map(|&(other, _)| offset(other)),
        distance: near.first().map(|&(_, distance)| distance),
        gap: near.first().map(|&(other, _)| Bytes(offset(other).0.abs_diff(offset(member).0))),
        companions: near.into_iter().map(|(other, distance)| (offset(other), distance)).collect(),
    };
    let extents: Vec<Member> = companions.into_iter().enumerate().map(describe).collect();
    let cluster_sizes = groups.iter().map(Vec::len).collect();
    // The largest cluster is mostly the nearly idle one, so the picture starts with the busiest instead.
    groups.sort_by(|left, right| extents[right[0]].norm.total_cmp(&extents[left[0]].norm));
    Similar {
        epochs: scope.epochs,
        idle_extents: scope.extents.saturating_sub(count as u64),
        request_share: scope.request_share,
        cluster_sizes,
        gaps: gap_shares(&extents, scope.grid.extent),
        distances: bins,
        by_offset: picture(gram, members, (0..count).collect()),
        by_cluster: picture(gram, members, groups.concat()),
        extents,
    }
}
