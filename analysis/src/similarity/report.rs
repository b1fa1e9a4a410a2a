//! From the matrix to nearest extents, Ward clusters, distributions and pictures.

use blkheat_model::epoch::Grid;
use blkheat_model::series::Series;
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent, Time};
use serde::Serialize;

use super::gram::Gram;
use super::pairs::{DistanceBin, Pairs};
use super::{SimilarOptions, ward};
use crate::files::{BusyFile, Place, name_places};

const PICTURE_SIDE: usize = 256;

#[derive(Clone, Debug, Serialize)]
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
pub struct GapShare {
    pub within: Bytes,
    pub share: f64,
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
pub struct Similar {
    pub epochs: u64,
    pub idle_extents: u64,
    /// The share of requests in the extents that are compared. Live, only the busiest are.
    pub request_share: f64,
    pub cluster_sizes: Vec<usize>,
    /// The busiest files of each cluster. A pass of its own fills them in, where files are recorded.
    pub cluster_files: Vec<Vec<BusyFile>>,
    pub gaps: Vec<GapShare>,
    pub distances: Vec<DistanceBin>,
    pub extents: Vec<Member>,
    #[serde(skip)]
    pub by_offset: Picture,
    #[serde(skip)]
    pub by_cluster: Picture,
}

impl Similar {
    /// Where a cluster's extents lie.
    pub fn place_of(&self, cluster: usize, grid: Grid) -> Place {
        let members = self.extents.iter().filter(|member| member.cluster == cluster);
        Place {
            times: Time::MIN..Time::MAX,
            offsets: members.map(|member| member.offset..member.offset + grid.extent).collect(),
        }
    }

    pub fn with_files(mut self, series: &Series) -> Self {
        let mut files = vec![Vec::new(); self.cluster_sizes.len()];
        name_places(
            series,
            (1..).map(|cluster| self.place_of(cluster, series.grid)).zip(&mut files),
        );
        self.cluster_files = files;
        self
    }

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

fn picture(gram: &Gram, members: &[(Extent, usize)], order: Vec<usize>) -> Picture {
    let side = order.len().min(PICTURE_SIDE);
    // Two members stand for each row and column: one near its start and one past its middle.
    let samples: Vec<[usize; 2]> = (0..side)
        .map(|at| [0, 1].map(|half| members[order[(2 * at + half) * order.len() / (2 * side)]].1))
        .collect();
    let pixel = |at: usize| {
        let row = samples[at / side];
        let column = samples[at % side];
        if at / side == at % side {
            f32::NAN
        } else {
            (gram.distance(row[0], column[0]) + gram.distance(row[1], column[1])) as f32 / 2.0
        }
    };
    Picture {
        distances: (0..side * side).map(pixel).collect(),
        side,
        order,
    }
}

/// The gaps at which their cumulative distribution is given: the extent size, then 1, 10 and 50 GiB among others.
fn gap_steps(extent: Bytes) -> impl Iterator<Item = Bytes> {
    let round = [
        1 << 2,
        1 << 4,
        1 << 6,
        1 << 8,
        1 << 10,
        2 << 10,
        5 << 10,
        10 << 10,
        20 << 10,
        50 << 10,
        100 << 10,
        500 << 10,
    ];
    let larger = round
        .into_iter()
        .chain((0..11).map(|power| 1 << (20 + power)))
        .map(|mebibytes| Bytes::MIB.times(mebibytes));
    [extent].into_iter().chain(larger.filter(move |&gap| gap > extent))
}

fn gap_shares(members: &[Member], extent: Bytes) -> Vec<GapShare> {
    let gaps: Vec<Bytes> = members.iter().filter_map(|member| member.gap).collect();
    let mut done = gaps.is_empty();
    let shares = gap_steps(extent).map(|within| GapShare {
        within,
        share: share(gaps.iter().filter(|&&gap| gap <= within).count() as u64, gaps.len() as u64),
    });
    shares
        .take_while(|step| !std::mem::replace(&mut done, step.share >= 1.0))
        .collect()
}

/// `members` are the extents to compare, by offset, with their slots in `gram`.
pub(super) fn build(
    gram: &Gram,
    members: &[(Extent, usize)],
    scope: Scope,
    options: &SimilarOptions,
) -> Similar {
    let count = members.len();
    let clusters = options.clusters.unwrap_or(count.div_ceil(4).clamp(2, 50)).max(1).min(count);
    let pairs = Pairs::new(gram, members);
    let (mut groups, (companions, bins)) = rayon::join(
        || ward::clusters(&pairs, clusters),
        || pairs.nearest_and_histogram(1 + options.more_companions),
    );
    let mut labels = vec![0; count];
    for (label, group) in (1..).zip(&groups) {
        for &member in group.iter() {
            labels[member] = label;
        }
    }

    let offset = |member: usize| scope.grid.offset_of(members[member].0);
    let describe = |(member, near): (usize, Vec<(usize, f64)>)| Member {
        offset: offset(member),
        cluster: labels[member],
        norm: gram.dot(members[member].1, members[member].1).sqrt(),
        nearest_offset: near.first().map(|&(other, _)| offset(other)),
        distance: near.first().map(|&(_, distance)| distance),
        gap: near
            .first()
            .map(|&(other, _)| Bytes(offset(other).0.abs_diff(offset(member).0))),
        companions: near.into_iter().map(|(other, distance)| (offset(other), distance)).collect(),
    };
    let extents: Vec<Member> = companions.into_iter().enumerate().map(describe).collect();
    let cluster_sizes = groups.iter().map(Vec::len).collect();
    // The largest cluster is mostly the nearly idle one, so the picture starts with the busiest instead.
    groups.sort_by(|left, right| extents[right[0]].norm.total_cmp(&extents[left[0]].norm));
    Similar {
        cluster_files: Vec::new(),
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
