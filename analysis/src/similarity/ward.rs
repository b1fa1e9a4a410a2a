//! Ward's linkage by the nearest-neighbour chain, with ties that fall as SciPy's do.
//!
//! A condensed matrix is read half across its rows, a cache miss for each distance. Here a cluster has a whole
//! row, but only from when it is first needed. The distance of two clusters is kept in the younger one's row,
//! and the older one copies it when its turn comes.

use super::pairs::Pairs;
use super::vectors::{extreme, position_of, wide};
use blkheat_model::large_array::{LargeArray, odd_lines};

/// Single members further down the chain give their rows up, which bounds the rows at half the members.
const ROWS_IN_CHAIN: usize = 8;

/// A cluster goes by the number of its last member.
#[derive(Clone, Copy)]
struct Merge {
    gone: usize,
    kept: usize,
    squared: f64,
}

#[derive(Default)]
struct Row<'a> {
    /// Infinite for the cluster itself, and for those that are gone.
    squared: &'a mut [f64],
    /// How many merges it knows of.
    merges: usize,
}

struct Linkage<'a> {
    pairs: &'a Pairs<'a>,
    /// Zero for a cluster that is gone.
    sizes: Vec<f64>,
    singles: Vec<usize>,
    /// The others, with the number of merges before each one's last.
    merged: Vec<(usize, usize)>,
    rows: Vec<Row<'a>>,
    /// There is one for each member. Those that were used before go first, so most are never touched.
    spare: Vec<&'a mut [f64]>,
    merges: Vec<Merge>,
}

impl Linkage<'_> {
    fn bring_up_to_date(&mut self, cluster: usize) {
        let Row { mut squared, merges: mut known } = std::mem::take(&mut self.rows[cluster]);
        if squared.is_empty() {
            squared = self.spare.pop().unwrap_or_default();
            known = 0;
            squared.fill(f64::INFINITY);
            self.pairs.fill(cluster, &self.singles, squared);
            squared[cluster] = f64::INFINITY;
        } else {
            for merge in self.merges[known..].iter() {
                squared[merge.gone] = f64::INFINITY;
            }
        }
        for &(younger, _) in self.merged.iter().rev().take_while(|&&(_, born)| born >= known) {
            squared[younger] = self.rows[younger].squared[cluster];
        }
        self.rows[cluster] = Row { squared, merges: self.merges.len() };
    }

    fn give_up_row(&mut self, cluster: usize) {
        let Row { squared, .. } = std::mem::take(&mut self.rows[cluster]);
        self.spare.extend((!squared.is_empty()).then_some(squared));
    }

    /// A tie goes to `previous`, and else to the lowest.
    fn nearest(&mut self, cluster: usize, previous: Option<usize>) -> Option<usize> {
        self.bring_up_to_date(cluster);
        let row = &self.rows[cluster].squared;
        let least = wide(|| extreme(row, f64::INFINITY, |value, least| value < least));
        previous
            .filter(|&previous| row[previous] <= least)
            .or_else(|| wide(|| position_of(row, least)))
    }

    fn merge(&mut self, left: usize, right: usize) {
        let gone = left.min(right);
        let kept = left.max(right);
        for cluster in [gone, kept] {
            self.bring_up_to_date(cluster);
        }
        let row = std::mem::take(&mut self.rows[kept].squared);
        let squared = row[gone];
        let gone_size = self.sizes[gone];
        let kept_size = self.sizes[kept];
        // Lance and Williams's formula, under which the infinite stays so.
        for ((to_kept, to_gone), size) in
            row.iter_mut().zip(&*self.rows[gone].squared).zip(&self.sizes)
        {
            *to_kept = ((size + gone_size) * to_gone + (size + kept_size) * *to_kept
                - size * squared)
                / (gone_size + kept_size + size);
        }
        self.sizes[gone] = 0.0;
        self.sizes[kept] = gone_size + kept_size;
        for cluster in [gone, kept] {
            if let Ok(position) = self.singles.binary_search(&cluster) {
                self.singles.remove(position);
            }
        }
        self.merged.retain(|&(cluster, _)| cluster != gone && cluster != kept);
        self.merged.push((kept, self.merges.len()));
        self.merges.push(Merge { gone, kept, squared });
        self.rows[kept] = Row { squared: row, merges: self.merges.len() };
        self.give_up_row(gone);
    }
}

fn merges(pairs: &Pairs<'_>) -> Vec<Merge> {
    let count = pairs.members();
    let mut store = LargeArray::zeros(count * odd_lines(count));
    let mut linkage = Linkage {
        pairs,
        sizes: vec![1.0; count],
        singles: (0..count).collect(),
        merged: Vec::new(),
        rows: (0..count).map(|_| Row::default()).collect(),
        spare: store.chunks_mut(odd_lines(count)).map(|row| &mut row[..count]).rev().collect(),
        merges: Vec::new(),
    };
    let mut chain = Vec::new();
    while linkage.merges.len() + 1 < count {
        let last = chain.pop().or_else(|| linkage.sizes.iter().position(|&size| size > 0.0));
        let Some((last, next)) =
            last.and_then(|last| Some((last, linkage.nearest(last, chain.last().copied())?)))
        else {
            break;
        };
        if chain.pop_if(|previous| *previous == next).is_some() {
            linkage.merge(last, next);
            continue;
        }
        // Rounding can make a new cluster nearer than its parts were, and so lead back into the chain.
        if let Some(position) = chain.iter().position(|&earlier| earlier == next) {
            chain.truncate(position);
        }
        chain.extend([last, next]);
        if let Some(&deep) =
            chain.iter().nth_back(ROWS_IN_CHAIN).filter(|&&deep| linkage.sizes[deep] == 1.0)
        {
            linkage.give_up_row(deep);
        }
    }
    linkage.merges
}

/// The members of so many clusters, the largest first, each in the order of the tree's leaves.
pub(super) fn clusters(pairs: &Pairs<'_>, wanted: usize) -> Vec<Vec<usize>> {
    let mut merges = merges(pairs);
    merges.sort_by(|left, right| left.squared.total_cmp(&right.squared));
    let mut groups: Vec<Vec<usize>> = (0..pairs.members()).map(|member| vec![member]).collect();
    let mut homes: Vec<usize> = (0..pairs.members()).collect();
    for merge in merges.iter().take(pairs.members().saturating_sub(wanted)) {
        let mut large = homes[merge.gone];
        let mut small = homes[merge.kept];
        if groups[large].len() < groups[small].len() {
            std::mem::swap(&mut large, &mut small);
        }
        let moved = std::mem::take(&mut groups[small]);
        for &member in moved.iter() {
            homes[member] = large;
        }
        groups[large].extend(moved);
    }
    groups.retain(|group| !group.is_empty());
    groups
        .sort_by_cached_key(|group| (std::cmp::Reverse(group.len()), group.iter().min().copied()));
    groups
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::gram::Gram;
    use super::*;
    use blkheat_model::units::Extent;

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(60))]

        /// In one dimension with gaps that shrink, the chain grows as long as there are members.
        #[test]
        fn the_tree_equals_that_of_the_kodama_crate(seed: u64, count in 2..300usize, epochs in 0..6usize) {
            let (mut random, mut gram) = (fastrand::Rng::with_seed(seed), Gram::default());
            let mut slots: Vec<usize> = (0..count).collect();
            random.shuffle(&mut slots[count / 2..]);
            let line = slots.iter().zip(1..).map(|(&slot, place)| (slot, f64::from(place).sqrt())).collect();
            let noise = (0..epochs).map(|_| slots.iter().map(|&slot| (slot, 20.0 * random.f64())).collect());
            gram.update(&noise.chain([line]).collect::<Vec<_>>(), &[]);
            let members: Vec<_> = (0..).map(Extent).zip(slots).collect();
            let pairs = &Pairs::new(&gram, &members);

            let distance = &|left: usize, right: usize| gram.distance(members[left].1, members[right].1);
            let rows = (0..count).flat_map(|left| (left + 1..count).map(move |right| distance(left, right)));
            let theirs = kodama::linkage(&mut rows.collect::<Vec<_>>(), count, kodama::Method::Ward);
            let mut groups: Vec<Vec<usize>> = (0..count).map(|member| vec![member]).collect();
            let wanted = random.usize(1..=count);
            for step in &theirs.steps()[..count - wanted] {
                let both = [step.cluster1, step.cluster2].map(|group| std::mem::take(&mut groups[group]));
                groups.push(both.concat());
            }
            let [ours, theirs] = [clusters(pairs, wanted), groups].map(|mut groups| {
                groups.retain(|group| !group.is_empty());
                groups.iter_mut().for_each(|group| group.sort_unstable());
                groups.sort();
                groups
            });
            prop_assert_eq!(ours, theirs);
        }
    }
}
