use blkheat_model::testing::{GRID, epoch};
use blkheat_model::units::Span;
use proptest::prelude::*;

use super::*;
use crate::Analysis;

fn epochs_of(load: &[Vec<u64>]) -> Vec<Epoch> {
    let cells = |column: &Vec<u64>| {
        (0..)
            .zip(column)
            .map(|(extent, &requests)| (extent, requests, 0))
            .collect::<Vec<_>>()
    };
    (0..).zip(load).map(|(number, column)| epoch(number, &cells(column))).collect()
}

fn offline(epochs: &[Epoch], options: SimilarOptions) -> Result<Similar> {
    let mut similarity = Similarity::new(GRID, options);
    for epoch in epochs.iter() {
        similarity.push(epoch);
    }
    similarity.similar()
}

fn plain_distance(load: &[Vec<u64>], left: Bytes, right: Bytes) -> f64 {
    let value =
        |column: &Vec<u64>, offset: Bytes| (column[offset.0 as usize >> 30].max(1) as f64).ln();
    load.iter()
        .map(|column| (value(column, left) - value(column, right)).powi(2))
        .sum::<f64>()
        .sqrt()
}

proptest! {
    #![proptest_config(blkheat_model::testing::seeded(40))]

    #[test]
    fn the_companions_of_one_extent_are_those_of_the_matrix(load in prop::collection::vec(prop::collection::vec(0..9000u64, 30), 2..20)) {
        let mut rolling = Rolling::new(GRID, 12, 20);
        epochs_of(&load).iter().for_each(|epoch| rolling.push(epoch));
        for member in rolling.outcome().extents {
            prop_assert_eq!(rolling.companions_of(GRID.extent_at(member.offset)), member.companions);
        }
    }

    #[test]
    fn nearest_extents_equal_brute_force(load in prop::collection::vec(prop::collection::vec(prop_oneof![0..3u64, 0..9_000_000u64], 12), 1..900)) {
        let (epochs, mut rolling) = (epochs_of(&load), Rolling::new(GRID, 720, 2048));
        rolling.wake();
        epochs.iter().for_each(|epoch| rolling.push(epoch));
        let window = &load[load.len().saturating_sub(720)..];
        for (similar, load) in [(offline(&epochs, SimilarOptions::default()).unwrap(), &load[..]), (rolling.similar(&SimilarOptions::default()), window)] {
            for member in similar.extents.iter().filter(|member| member.distance.is_some()) {
                let others = similar.extents.iter().filter(|other| other.offset != member.offset);
                let least = others.map(|other| plain_distance(load, member.offset, other.offset)).fold(f64::INFINITY, f64::min);
                prop_assert!((member.distance.unwrap() - least).abs() < 0.001);
                prop_assert!((plain_distance(load, member.offset, member.nearest_offset.unwrap()) - least).abs() < 0.001);
            }
        }
    }
}

#[test]
fn the_rolling_matrix_does_not_drift_in_100_000_epochs() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut rolling = Rolling::new(GRID, 720, 64);
    rolling.wake();
    for number in 0..100_000u64 {
        // The busy range moves, so extents leave the window and their slots are used again.
        let busy = number / 2000..number / 2000 + 20;
        rolling.push_loads(busy.map(|extent| (Extent(extent), random.u64(1..1 << 40))));
    }
    let options = SimilarOptions { more_companions: 64, ..SimilarOptions::default() };
    let all = |similar: Similar| {
        similar.extents.into_iter().map(|member| member.companions).collect::<Vec<_>>()
    };
    let rolled = all(rolling.similar(&options));
    rolling.rest();
    assert_eq!(rolled.len(), 20);
    assert_eq!(rolled, all(rolling.similar(&options)));
}

#[test]
fn the_live_matrix_keeps_the_busiest_and_says_their_share() {
    let mut rolling = Rolling::new(GRID, 4, 2);
    rolling.wake();
    for epoch in epochs_of(&[vec![5, 5, 0, 0], vec![5, 5, 40, 40]]).iter() {
        rolling.push(epoch);
    }
    let similar = rolling.similar(&SimilarOptions::default());
    assert_eq!(
        (similar.extents[0].offset, similar.extents.len(), similar.request_share),
        (Bytes::GIB.times(2), 2, 0.8)
    );
}

#[test]
fn a_tie_goes_to_the_lower_offset_and_idle_extents_are_set_aside() {
    let epochs = epochs_of(&[vec![7, 1, 7, 7], vec![3, 0, 3, 3]]);
    let similar = offline(&epochs, SimilarOptions::default()).unwrap();
    assert_eq!(
        similar
            .extents
            .iter()
            .map(|member| member.nearest_offset.unwrap().0 >> 30)
            .collect::<Vec<_>>(),
        [2, 0, 0]
    );
    assert_eq!(similar.idle_extents, 997);
    assert_eq!(
        offline(&epochs, SimilarOptions { keep_idle: true, ..SimilarOptions::default() })
            .unwrap()
            .extents
            .len(),
        1000
    );
}

#[test]
fn too_many_extents_are_refused_with_a_size_that_fits() {
    let refusal = offline(&epochs_of(&[vec![2; 50_000]]), SimilarOptions::default()).unwrap_err();
    assert!(refusal.to_string().ends_with("--extent 4GiB would fit"), "{refusal}");
}

#[test]
fn the_worked_example_gives_five_sixths() {
    assert_eq!(
        stability::intersect_rate(&[1, 1, 2, 2, 3, 3], &[1, 1, 1, 1, 2, 3].map(Some)),
        Some(5.0 / 6.0)
    );
}

#[test]
fn a_period_is_compared_at_the_same_times_only() {
    let options = SimilarOptions {
        transform: Transform::None,
        ..SimilarOptions::default()
    };
    let mut finder = StabilityFinder::new(GRID, options, Span::MINUTE.times(2), None).unwrap();
    for epoch in epochs_of(&[vec![1, 4], vec![1, 5], vec![1, 7], vec![1, 9], vec![1, 13]]) {
        finder.push(&epoch);
    }
    let rates: Vec<_> = finder
        .outcome()
        .unwrap()
        .periods
        .iter()
        .map(|period| (period.epochs, period.dist_rate_mean.unwrap()))
        .collect();
    assert_eq!(rates, [(2, 1.0), (2, 0.5), (1, 0.25)]);
}
