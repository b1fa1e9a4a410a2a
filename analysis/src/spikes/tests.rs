use std::collections::{BTreeMap, BTreeSet};

use blkheat_model::testing::{GRID, epoch};
use blkheat_model::units::Bytes;
use proptest::prelude::*;

use super::*;
use crate::Analysis;

/// Requests by epoch and extent. An epoch that is absent was not recorded.
type Load = BTreeMap<i64, BTreeMap<u64, u64>>;

fn find(load: &Load, options: SpikeOptions) -> Spikes {
    let mut finder = SpikeFinder::new(GRID, options);
    for (&number, cells) in load {
        finder.push(&epoch(
            number,
            &cells
                .iter()
                .map(|(&extent, &requests)| (extent, requests, 0))
                .collect::<Vec<_>>(),
        ));
    }
    finder.spikes()
}

/// First epoch, lowest extent, epochs, extents, hot cells and requests of each connected set.
fn flood_fill(load: &Load, threshold: u64, reach: Reach) -> Vec<[u64; 6]> {
    let all = load.iter().flat_map(|(&epoch, cells)| {
        cells.iter().map(move |(&extent, &requests)| [epoch as u64, extent, requests])
    });
    let mut hot: Vec<_> = all.filter(|cell| cell[2] >= threshold).collect();
    let mut areas = Vec::new();
    while let Some(seed) = hot.pop() {
        let mut members = vec![seed];
        let mut next = 0;
        while let Some(&from) = members.get(next) {
            members.extend(hot.extract_if(.., |cell| {
                cell[0].abs_diff(from[0]) <= reach.epochs as u64
                    && cell[1].abs_diff(from[1]) <= reach.extents
            }));
            next += 1;
        }
        let values = |axis: usize| members.iter().map(move |cell| cell[axis]);
        let [(first, last), (low, high)] =
            [0, 1].map(|axis| (values(axis).min().unwrap(), values(axis).max().unwrap()));
        areas.push([
            first,
            low,
            last - first + 1,
            high - low + 1,
            members.len() as u64,
            values(2).sum(),
        ]);
    }
    areas.sort();
    areas
}

proptest! {
    #![proptest_config(blkheat_model::testing::seeded(300))]

    #[test]
    fn areas_and_boxes_equal_brute_force(
        load in prop::collection::btree_map(0..60i64, prop::collection::btree_map(0..40u64, 1..12u64, 0..9), 1..50),
        extents in 0..4u64,
        epochs in 0..7i64,
    ) {
        let reach = Reach { extents, epochs };
        let spikes = find(&load, SpikeOptions { threshold: Some(5.0), reach, ..SpikeOptions::default() });
        let plain = |area: &Area| {
            [GRID.epoch_at(area.start).0 as u64, area.offset.0 >> 30, area.epochs as u64, area.length.0 >> 30, area.hot_cells, area.requests]
        };
        let (mut found, expected): (Vec<_>, _) = (spikes.overview.areas.iter().map(plain).collect(), flood_fill(&load, 5, reach));
        found.sort();
        prop_assert_eq!(&found, &expected);

        let boxed = |epoch: u64| -> BTreeSet<u64> {
            expected.iter().filter(|area| (area[0]..area[0] + area[2]).contains(&epoch)).flat_map(|area| area[1]..area[1] + area[3]).collect()
        };
        let by_epoch: Vec<_> = load.keys().map(|&epoch| boxed(epoch as u64)).collect();
        let mut sizes: Vec<u64> = by_epoch.iter().map(|extents| extents.len() as u64).collect();
        sizes.sort();
        let table = spikes.thresholds.iter().find(|table| table.threshold == 5.0).unwrap();
        let pairs: u64 = sizes.iter().sum();
        prop_assert!(table.classes[0].capacity_mean.0.abs_diff((pairs << 30) / sizes.len() as u64) <= 1);
        prop_assert_eq!(table.classes[0].capacity_p90.0 >> 30, sizes[(sizes.len() * 9).div_ceil(10) - 1]);
        prop_assert_eq!(table.classes[0].capacity_max.0 >> 30, sizes[sizes.len() - 1]);
        prop_assert_eq!(table.coverage, by_epoch.iter().flatten().collect::<BTreeSet<_>>().len() as f64 / 1000.0);
        let recurring = (0..40).filter(|extent| by_epoch.iter().filter(|boxed| boxed.contains(extent)).count() as u64 * 20 > pairs);
        prop_assert_eq!(table.recurring.iter().map(|extent| extent.offset.0 >> 30).collect::<Vec<_>>(), recurring.collect::<Vec<_>>());
    }
}

#[test]
fn merged_areas_keep_the_older_identity() {
    let load = Load::from([
        (0, [(10, 9)].into()),
        (1, [(10, 9), (6, 9), (30, 9)].into()),
        (2, [(8, 9)].into()),
    ]);
    let areas = find(&load, SpikeOptions::default()).overview.areas;
    assert_eq!(
        areas
            .iter()
            .map(|area| (area.id, area.offset.0 >> 30, area.class))
            .collect::<Vec<_>>(),
        [(0, 6, Class::Middle), (2, 30, Class::Short)]
    );
}

#[test]
fn the_automatic_threshold_is_the_lowest_narrow_one() {
    let cells = (0..500).map(|extent| (extent, if extent < 10 { 9000 } else { 70 }));
    let overview = find(
        &(0..12).map(|number| (number, cells.clone().collect())).collect(),
        SpikeOptions::default(),
    )
    .overview;
    assert_eq!((overview.threshold, overview.spiky), (600.0, true));
    assert_eq!(
        (overview.areas[0].length, overview.areas[0].class, overview.areas[0].open),
        (Bytes::GIB.times(10), Class::Long, true)
    );
}

#[test]
fn a_threshold_that_every_cell_passes_makes_no_load_spiky() {
    let is_spiky = |requests: fn(i64) -> u64| {
        let mut finder = SpikeFinder::new(GRID, SpikeOptions::default());
        for number in 0..100 {
            finder.push(&epoch(number, &[(number as u64 * 7, requests(number), 0)]));
        }
        finder.outcome().overview.spiky
    };
    assert!(!is_spiky(|_| 2));
    assert!(is_spiky(|number| if number % 20 == 0 { 900 } else { 2 }));
}
