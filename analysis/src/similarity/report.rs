//! From the matrix to nearest extents, Ward clusters, distributions and pictures.

use blkheat_model::epoch::Grid;
use blkheat_model::series::Series;
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent, Time};
use serde::Serialize;

use super::courses::Courses;
use super::gram::Gram;
use super::groups::{self, Group, MOST_CLUSTERS};
use super::pairs::{DistanceBin, Pairs};
use super::peaks::{Coincidence, coincidences};
use super::picture::{self, Picture};
use super::{SimilarOptions, ward};
use crate::files::{BusyFile, Place, name_places};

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
    #[serde(skip)]
    pub requests: f64,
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

#[derive(Clone, Debug, Serialize)]
pub struct Similar {
    pub epochs: u64,
    pub idle_extents: u64,
    /// The share of requests in the extents that are compared. Live, only the busiest are.
    pub request_share: f64,
    pub cluster_sizes: Vec<usize>,
    /// The busiest files of each cluster. A pass of its own fills them in, where files are recorded.
    pub cluster_files: Vec<Vec<BusyFile>>,
    /// The busiest first.
    pub groups: Vec<Group>,
    /// Filled in by a pass of its own, where tenants or files are recorded.
    pub peaks: Vec<Coincidence>,
    pub gaps: Vec<GapShare>,
    pub distances: Vec<DistanceBin>,
    pub extents: Vec<Member>,
    #[serde(skip)]
    pub by_offset: Picture,
    #[serde(skip)]
    pub by_cluster: Picture,
}

impl Similar {
    /// Where the extents of some clusters lie.
    pub fn place_of(&self, clusters: &[usize], grid: Grid) -> Place {
        let members = self.extents.iter().filter(|member| clusters.contains(&member.cluster));
        let runs = Extent::runs(members.map(|member| grid.extent_at(member.offset)).collect());
        Place {
            times: Time::MIN..Time::MAX,
            offsets: runs
                .map(|run| grid.offset_of(Extent(run.start))..grid.offset_of(Extent(run.end)))
                .collect(),
        }
    }

    /// The position of a cluster's group in [`Self::groups`].
    pub fn group_of(&self, cluster: usize) -> usize {
        self.groups
            .iter()
            .position(|group| group.clusters.contains(&cluster))
            .unwrap_or(0)
    }

    pub fn with_files(mut self, series: &Series) -> Self {
        let mut cluster_files = vec![Vec::new(); self.cluster_sizes.len()];
        let of_clusters =
            (1..=cluster_files.len()).map(|cluster| self.place_of(&[cluster], series.grid));
        let of_groups = self.groups.iter().map(|group| self.place_of(&group.clusters, series.grid));
        let places: Vec<_> = of_clusters.chain(of_groups).collect();
        let lists = cluster_files
            .iter_mut()
            .chain(self.groups.iter_mut().map(|group| &mut group.busiest_files));
        name_places(series, places.into_iter().zip(lists));
        self.cluster_files = cluster_files;
        self
    }

    pub fn with_peaks(self, series: &Series) -> Self {
        Self { peaks: coincidences(series), ..self }
    }

    pub fn member(&self, offset: Bytes) -> Option<&Member> {
        self.extents
            .binary_search_by_key(&offset, |member| member.offset)
            .ok()
            .map(|position| &self.extents[position])
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub grid: Grid,
    pub extents: u64,
    pub epochs: u64,
    pub request_share: f64,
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
    courses: &Courses,
    members: &[(Extent, usize)],
    scope: Scope,
    options: &SimilarOptions,
) -> Similar {
    let count = members.len();
    let clusters = options
        .clusters
        .unwrap_or(count.div_ceil(4).clamp(2, MOST_CLUSTERS))
        .max(1)
        .min(count);
    let pairs = Pairs::new(gram, members);
    let (clusters, (companions, bins)) = rayon::join(
        || ward::clusters(&pairs, clusters),
        || pairs.nearest_and_histogram(1 + options.more_companions),
    );
    let mut labels = vec![0; count];
    for (label, cluster) in (1..).zip(&clusters) {
        for &member in cluster {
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
        requests: courses.shapes.requests(members[member].1),
        companions: near.into_iter().map(|(other, distance)| (offset(other), distance)).collect(),
    };
    let extents: Vec<Member> = companions.into_iter().enumerate().map(describe).collect();
    let cluster_sizes = clusters.iter().map(Vec::len).collect();
    let slots_of = |cluster: &Vec<usize>| cluster.iter().map(|&member| members[member].1).collect();
    let groups = groups::find(gram, courses, &clusters.iter().map(slots_of).collect::<Vec<_>>());
    Similar {
        cluster_files: Vec::new(),
        epochs: scope.epochs,
        idle_extents: scope.extents.saturating_sub(count as u64),
        request_share: scope.request_share,
        cluster_sizes,
        peaks: Vec::new(),
        gaps: gap_shares(&extents, scope.grid.extent),
        distances: bins,
        by_offset: Picture::of(gram, members, (0..count).collect()),
        by_cluster: Picture::of(gram, members, picture::cluster_order(&groups, &clusters)),
        groups,
        extents,
    }
}
