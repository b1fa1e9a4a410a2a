//! What moves together, in words.
//!
//! A distance also tells a busy extent from a calmer one with the same rhythm, so Ward's method cuts one
//! table into several clusters. A group joins the clusters whose extents are correlated over time.

use blkheat_model::text::grouped;
use serde::Serialize;

use super::courses::Courses;
use super::gram::Gram;
use crate::files::{BusyFile, in_brackets, names_in_brief};

/// By default, the extents are cut into at most so many clusters.
pub(super) const MOST_CLUSTERS: usize = 50;
/// A cluster joins a group if its load and that of the group's first cluster are so closely correlated.
const JOINING: f64 = 0.6;
/// Extents rise and fall together from this mean correlation on, if there are enough epochs to be sure of it.
const TOGETHER: f64 = 0.2;
/// Chance gives a correlation of about one over the root of the epochs. A real one is so many times that.
const BEYOND_CHANCE: f64 = 2.5;
/// Clusters without a rhythm form one group if their extents are about equally busy, within this factor.
const ALIKE: f64 = 3.0;
/// A load is steady if its standard deviation is at most this share of its mean.
const STEADY: f64 = 0.25;
/// So many extents stand for a cluster when correlations are averaged.
const SAMPLE: usize = 12;
/// With fewer epochs, nothing is said about rhythms.
const LEAST_EPOCHS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Manner {
    Together,
    Steady,
    /// They are alike only in how busy they are.
    Apart,
    TooEarly,
}

#[derive(Clone, Debug, Serialize)]
pub struct Group {
    pub clusters: Vec<usize>,
    pub extents: usize,
    /// Of the requests of all the extents that are compared.
    pub request_share: f64,
    pub manner: Manner,
    /// The mean over a sample of its pairs of extents. Null for a single extent.
    pub correlation: Option<f64>,
    /// Its requests an epoch, in equal steps from the first epoch to the last.
    pub shape: Vec<f64>,
    /// Filled in by a pass of its own, where files are recorded.
    pub busiest_files: Vec<BusyFile>,
}

impl Group {
    /// `These 14 extents (orders, orders_pkey) rise and fall together`.
    pub fn sentence(&self) -> String {
        self.sentence_within(usize::MAX)
    }

    /// The same with as many names as fit into so many characters.
    pub fn sentence_within(&self, most: usize) -> String {
        let predicate = match (self.manner, self.extents) {
            (Manner::Together | Manner::Apart, 1) => "has a rhythm of its own",
            (Manner::Together, _) => "rise and fall together",
            (Manner::Apart, _) => "are busy at different times",
            (Manner::Steady, 1) => "carries a steady load",
            (Manner::Steady, _) => "carry a steady load",
            (Manner::TooEarly, 1) => "has been busy",
            (Manner::TooEarly, _) => "have been about equally busy",
        };
        let subject = match self.extents {
            1 => "This extent".to_owned(),
            count => format!("These {} extents", grouped(count as u64)),
        };
        let names = names_in_brief(&self.busiest_files);
        let with = |count: usize| format!("{subject}{} {predicate}", in_brackets(&names[..count]));
        (1..=names.len())
            .rev()
            .map(with)
            .find(|sentence| sentence.chars().count() <= most)
            .unwrap_or_else(|| with(0))
    }
}

/// At most `count` of `items`, evenly spread.
pub(super) fn spread(items: &[usize], count: usize) -> Vec<usize> {
    let count = count.min(items.len());
    (0..count).map(|step| items[step * items.len() / count]).collect()
}

struct Rhythms<'a> {
    gram: &'a Gram,
    courses: &'a Courses,
}

impl Rhythms<'_> {
    fn covariance(&self, left: usize, right: usize) -> f64 {
        self.gram.dot(left, right)
            - self.courses.sum(left) * self.courses.sum(right) / self.courses.shapes.epochs() as f64
    }

    /// Pearson's, and zero where either extent never varies.
    fn correlation(&self, left: usize, right: usize) -> f64 {
        let spread = self.covariance(left, left) * self.covariance(right, right);
        if spread > 1e-9 {
            self.covariance(left, right) / spread.sqrt()
        } else {
            0.0
        }
    }

    /// Over a sample of the pairs within one set.
    fn mean_correlation(&self, slots: &[usize]) -> Option<f64> {
        let sample = spread(slots, 2 * SAMPLE);
        let pairs = sample.iter().enumerate().flat_map(|(position, &slot)| {
            sample[..position].iter().map(move |&other| (slot, other))
        });
        let correlations: Vec<_> =
            pairs.map(|(slot, other)| self.correlation(slot, other)).collect();
        (!correlations.is_empty())
            .then(|| correlations.iter().sum::<f64>() / correlations.len() as f64)
    }

    /// The correlation of the sums of two sets, in which the noise of single extents has cancelled.
    fn correlation_of_sums(&self, left: &[usize], right: &[usize]) -> f64 {
        let [left, right] = [left, right].map(|slots| spread(slots, SAMPLE));
        let between = |these: &[usize], those: &[usize]| -> f64 {
            these
                .iter()
                .flat_map(|&slot| those.iter().map(move |&other| self.covariance(slot, other)))
                .sum()
        };
        between(&left, &right) / (between(&left, &left) * between(&right, &right)).max(1e-9).sqrt()
    }

    /// The least correlation that is not taken for chance, and at least `least`.
    fn telling(&self, least: f64) -> f64 {
        least.max(BEYOND_CHANCE / (self.courses.shapes.epochs() as f64).sqrt())
    }

    fn describe(&self, clusters: Vec<usize>, slots: &[usize], all_requests: f64) -> Group {
        let shape = self.courses.shapes.of(slots);
        let correlation = self.mean_correlation(slots);
        let manner = match correlation {
            _ if self.courses.shapes.epochs() < LEAST_EPOCHS => Manner::TooEarly,
            Some(correlation) if correlation >= self.telling(TOGETHER) => Manner::Together,
            _ if is_steady(&shape) => Manner::Steady,
            _ => Manner::Apart,
        };
        let requests: f64 = slots.iter().map(|&slot| self.courses.shapes.requests(slot)).sum();
        Group {
            clusters,
            extents: slots.len(),
            request_share: requests / all_requests,
            manner,
            correlation,
            shape,
            busiest_files: Vec::new(),
        }
    }
}

fn is_steady(shape: &[f64]) -> bool {
    let mean = shape.iter().sum::<f64>() / shape.len() as f64;
    let variance =
        shape.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / shape.len() as f64;
    variance.sqrt() <= STEADY * mean
}

/// The groups, the busiest first. `clusters` holds the slots of each cluster, from number 1 on.
pub(super) fn find(gram: &Gram, courses: &Courses, clusters: &[Vec<usize>]) -> Vec<Group> {
    let rhythms = Rhythms { gram, courses };
    let all_requests = clusters
        .iter()
        .flatten()
        .map(|&slot| courses.shapes.requests(slot))
        .sum::<f64>()
        .max(1.0);
    let slots_of = |numbers: &[usize]| -> Vec<_> {
        numbers.iter().flat_map(|number| &clusters[number - 1]).copied().collect()
    };
    let describe =
        |numbers: Vec<usize>| rhythms.describe(numbers.clone(), &slots_of(&numbers), all_requests);

    let single: Vec<_> = (1..=clusters.len()).map(|number| describe(vec![number])).collect();
    let follows = |first: &Group, other: &Group| {
        rhythms.correlation_of_sums(&slots_of(&first.clusters), &slots_of(&other.clusters))
            >= rhythms.telling(JOINING)
    };
    let rhythmic = joined(single, follows).into_iter().map(describe).collect();
    let is_alike = |first: &Group, other: &Group| {
        let [own, others] = [first, other].map(|group| group.request_share / group.extents as f64);
        first.manner != Manner::Together
            && first.manner == other.manner
            && own.max(others) <= ALIKE * own.min(others)
    };
    let mut groups: Vec<_> = joined(rhythmic, is_alike).into_iter().map(describe).collect();
    groups.sort_by(|left, right| right.request_share.total_cmp(&left.request_share));
    groups
}

/// From the busiest on, each group joins the first earlier one that it `belongs` with. This gives the clusters of each.
fn joined(mut groups: Vec<Group>, belongs: impl Fn(&Group, &Group) -> bool) -> Vec<Vec<usize>> {
    groups.sort_by(|left, right| right.request_share.total_cmp(&left.request_share));
    let mut joined: Vec<(&Group, Vec<usize>)> = Vec::new();
    for group in &groups {
        match joined.iter_mut().take(MOST_CLUSTERS).find(|(first, _)| belongs(first, group)) {
            Some((_, clusters)) => clusters.extend(&group.clusters),
            None => joined.push((group, group.clusters.clone())),
        }
    }
    joined.into_iter().map(|(_, clusters)| clusters).collect()
}

#[cfg(test)]
mod tests {
    use blkheat_model::testing::{GRID, epoch};

    use super::*;
    use crate::Analysis;
    use crate::similarity::{Rolling, SimilarOptions, Similarity};

    #[test]
    fn one_rhythm_at_two_levels_is_one_group_and_noise_is_none() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut offline = Similarity::new(GRID, SimilarOptions::default());
        let mut live = Rolling::new(GRID, 720, 100);
        let mut requests = 0;
        for number in 0..300 {
            let level = if number / 20 % 2 == 0 { 40 } else { 1 };
            let mut cells = Vec::new();
            cells.extend((0..4).map(|extent| (extent, 200 * level, 0)));
            cells.extend((500..504).map(|extent| (extent, 2 * level, 0)));
            cells.extend((900..908).map(|extent| (extent, random.u64(900..1100), 0)));
            requests += 808 * level;
            offline.push(&epoch(number, &cells));
            live.push(&epoch(number, &cells));
        }
        for similar in [offline.outcome().unwrap(), live.outcome()] {
            let first = &similar.groups[0];
            assert_eq!(first.sentence(), "These 8 extents rise and fall together");
            assert_eq!(first.shape.iter().sum::<f64>() * 4.0, requests as f64);
            assert!(similar.groups[1..].iter().all(|group| group.manner == Manner::Steady));
        }
    }
}
