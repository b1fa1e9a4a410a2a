//! Gives the rows of a heat map to the ranges that are busy. Real disks are mostly idle space.
//!
//! A fold is a quiet range that is squeezed into one row. It hides nothing: that row shows the
//! hottest of its extents, as every other row does.

use std::cmp::Reverse;
use std::ops::Range;

/// The lightest extents may be folded, as long as they carry less than this share of the load.
const FOLDED_SHARE: f64 = 0.005;
/// A layout is kept until its folds carry this share, so that it does not change with each request.
const OUTGROWN_SHARE: f64 = 0.03;
/// At most one row in so many is a fold.
const ROWS_A_FOLD: u64 = 4;
/// Bands start and end at multiples of about this part of the range, which leaves a load room to move.
const FINEST_PART: u64 = 1024;

/// The weight of each extent that has any, by extent.
pub type Weights = [(u64, f64)];

/// Neighbouring extents, spread evenly over neighbouring rows.
#[derive(Clone, Debug, PartialEq)]
pub struct Band {
    pub extents: Range<u64>,
    pub rows: Range<u64>,
    pub is_fold: bool,
}

fn length(range: &Range<u64>) -> u64 {
    range.end - range.start
}

impl Band {
    /// The first row whose extents start at `extent` or later. It may lie outside the band.
    fn first_row_from(&self, extent: u64) -> i64 {
        let extents = i128::from(length(&self.extents));
        let along = i128::from(extent) - i128::from(self.extents.start);
        let rows = (along * i128::from(length(&self.rows)) + extents - 1).div_euclid(extents);
        self.rows.start as i64 + rows as i64
    }
}

/// Bands that cover a range of extents and all the rows of a map, in order and without gaps.
#[derive(Clone, Debug, PartialEq)]
pub struct Folding {
    bands: Vec<Band>,
}

impl Folding {
    /// The same scale for all of `extents`.
    pub fn linear(extents: Range<u64>, rows: u64) -> Self {
        let extents = extents.start..extents.end.max(extents.start + 1);
        Self {
            bands: vec![Band { extents, rows: 0..rows.max(1), is_fold: false }],
        }
    }

    /// Folds what is quiet. A fold takes `fold_rows` rows, and every band starts at a multiple of that.
    pub fn of(weights: &Weights, extents: Range<u64>, rows: u64, fold_rows: u64) -> Self {
        let units = rows / fold_rows;
        let busy = busy_extents(weights, &extents);
        if busy.is_empty() || units < ROWS_A_FOLD {
            return Self::linear(extents, rows);
        }
        let folds = widest_gaps(&busy, &extents, units);
        let mut bands = Vec::new();
        let mut reached = extents.start;
        let mut add = |extents: Range<u64>, is_fold| {
            if !extents.is_empty() {
                bands.push(Band { extents, rows: 0..0, is_fold });
            }
        };
        for fold in folds {
            add(reached..fold.start, false);
            reached = fold.end;
            add(fold, true);
        }
        add(reached..extents.end, false);
        share_rows(&mut bands, units, fold_rows, rows);
        Self { bands }
    }

    pub fn bands(&self) -> &[Band] {
        &self.bands
    }

    pub fn has_folds(&self) -> bool {
        self.bands.iter().any(|band| band.is_fold)
    }

    pub fn extents(&self) -> Range<u64> {
        self.bands[0].extents.start..self.bands[self.bands.len() - 1].extents.end
    }

    pub fn rows(&self) -> u64 {
        self.bands[self.bands.len() - 1].rows.end
    }

    /// The band that holds a row, or the last one.
    pub fn band_at(&self, row: u64) -> &Band {
        let position = self.bands.partition_point(|band| band.rows.end <= row);
        &self.bands[position.min(self.bands.len() - 1)]
    }

    /// The band that holds an extent, or the nearest one.
    fn band_of(&self, extent: u64) -> &Band {
        let position = self.bands.partition_point(|band| band.extents.end <= extent);
        &self.bands[position.min(self.bands.len() - 1)]
    }

    /// Never empty: where a band has fewer extents than rows, rows share one.
    pub fn extents_of(&self, row: u64) -> Range<u64> {
        let Band { extents, rows, .. } = self.band_at(row);
        let edge = |row: u64| extents.start + (row - rows.start) * length(extents) / length(rows);
        edge(row)..edge(row + 1).max(edge(row) + 1)
    }

    /// The rows that show any of `extents`. They may lie off the map.
    pub fn rows_of(&self, extents: Range<u64>) -> Range<i64> {
        let first = self.band_of(extents.start);
        let last = self.band_of(extents.end.saturating_sub(1));
        let start = first
            .first_row_from(extents.start)
            .min(first.first_row_from(extents.start + 1) - 1);
        start..last.first_row_from(extents.end)
    }

    /// Whether `fresh` is so much better for this load that a reader should be made to find their place again.
    pub fn should_give_way(&self, fresh: &Self, weights: &Weights) -> bool {
        let all: f64 = weights.iter().map(|(_, weight)| weight).sum();
        let folded = weights.iter().filter(|(extent, _)| self.band_of(*extent).is_fold);
        let is_outgrown = folded.map(|(_, weight)| weight).sum::<f64>() > OUTGROWN_SHARE * all;
        is_outgrown || self.unfolded() > 3 * fresh.unfolded()
    }

    fn unfolded(&self) -> u64 {
        self.bands
            .iter()
            .filter(|band| !band.is_fold)
            .map(|band| length(&band.extents))
            .sum()
    }
}

/// The extents within `range` that must not be folded, in order.
fn busy_extents(weights: &Weights, range: &Range<u64>) -> Vec<u64> {
    let mut within: Vec<_> = weights.iter().filter(|(extent, _)| range.contains(extent)).collect();
    within.sort_by(|left, right| left.1.total_cmp(&right.1));
    let mut spare = FOLDED_SHARE * within.iter().map(|(_, weight)| weight).sum::<f64>();
    let heavy = within.into_iter().skip_while(|(_, weight)| {
        spare -= weight;
        spare >= 0.0
    });
    let mut busy: Vec<_> = heavy.map(|(extent, _)| *extent).collect();
    busy.sort_unstable();
    busy
}

/// The gaps between busy extents that are worth a fold, in order.
fn widest_gaps(busy: &[u64], range: &Range<u64>, units: u64) -> Vec<Range<u64>> {
    let grain = (length(range) / FINEST_PART).max(busy.len() as u64 / units).next_power_of_two();
    let starts = std::iter::once(range.start)
        .chain(busy.iter().map(|extent| (extent + 1).next_multiple_of(grain)));
    let ends = busy.iter().map(|extent| extent - extent % grain).chain([range.end]);
    let mut gaps: Vec<_> = starts
        .zip(ends)
        .map(|(start, end)| start..end)
        .filter(|gap| !gap.is_empty())
        .collect();
    gaps.sort_by_key(|gap| (Reverse(length(gap)), gap.start));

    let mut unfolded = length(range);
    let mut folds = Vec::new();
    for gap in gaps.into_iter().take((units / ROWS_A_FOLD) as usize) {
        // A fold takes a row itself, so it has to save more than that.
        if length(&gap) * units < 3 * unfolded {
            break;
        }
        unfolded -= length(&gap);
        folds.push(gap);
    }
    folds.sort_by_key(|gap| gap.start);
    folds
}

/// Each band gets one unit, and the busy ones share the rest by the root of their length. A small
/// range such as a journal thus stays readable beside a large table.
fn share_rows(bands: &mut [Band], units: u64, unit_rows: u64, rows: u64) {
    let claim = |band: &Band| {
        if band.is_fold {
            0.0
        } else {
            (length(&band.extents) as f64).sqrt()
        }
    };
    let all_claims: f64 = bands.iter().map(claim).sum();
    let spare = (units - bands.len() as u64) as f64;
    let mut claimed = 0.0;
    let mut reached = 0;
    for (count, band) in (1..).zip(bands.iter_mut()) {
        claimed += claim(band);
        let end = (count + (spare * claimed / all_claims).round() as u64) * unit_rows;
        band.rows = reached..end;
        reached = end;
    }
    if let Some(last) = bands.last_mut() {
        last.rows.end = rows;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn evenly(ranges: &[Range<u64>]) -> Vec<(u64, f64)> {
        ranges.iter().cloned().flatten().map(|extent| (extent, 1.0)).collect()
    }

    #[test]
    fn a_few_busy_ranges_get_most_of_the_rows() {
        let folding = Folding::of(&evenly(&[40..60, 2048..2050, 4000..4200]), 0..5120, 28, 1);
        let folds: Vec<_> = folding.bands().iter().filter(|band| band.is_fold).collect();
        assert_eq!(folds.len(), 4);
        assert!(folds.iter().all(|fold| length(&fold.rows) == 1));
        assert!(folding.rows_of(4000..4200).count() >= 12);
    }

    #[test]
    fn a_load_that_is_everywhere_is_not_folded() {
        assert_eq!(
            Folding::of(&evenly(&[0..400, 410..999]), 0..1000, 40, 2),
            Folding::linear(0..1000, 40)
        );
    }

    #[test]
    fn a_layout_outlasts_stray_requests_but_not_a_new_load() {
        let layout = |weights: &Weights| Folding::of(weights, 0..5120, 40, 1);
        let first = layout(&evenly(&[100..300, 900..901]));
        let strays = evenly(&[100..290, 2000..2002, 5000..5001]);
        assert!(!first.should_give_way(&layout(&strays), &strays));
        let shifted = evenly(&[100..300, 2000..2100]);
        assert!(first.should_give_way(&layout(&shifted), &shifted));
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(200))]
        #[test]
        fn every_extent_has_a_row_and_folds_hold_little(
            weights in prop::collection::btree_map(0..700u64, 0.001..50.0f64, 0..30),
            start in 0..300u64, count in 1..500u64, rows in 1..90u64, fold_rows in 1..3u64,
        ) {
            let weights: Vec<_> = weights.into_iter().collect();
            let range = start..start + count;
            let folding = Folding::of(&weights, range.clone(), rows, fold_rows);
            prop_assert_eq!((folding.extents(), folding.rows()), (range.clone(), rows));
            for extent in range.clone() {
                let showing = (0..rows).filter(|&row| folding.extents_of(row).contains(&extent));
                let showing: Vec<_> = showing.map(|row| row as i64).collect();
                prop_assert!(!showing.is_empty());
                prop_assert_eq!(folding.rows_of(extent..extent + 1).collect::<Vec<_>>(), showing);
            }
            let within = || weights.iter().filter(|(extent, _)| range.contains(extent));
            let folded: f64 = within().filter(|(extent, _)| folding.band_of(*extent).is_fold).map(|entry| entry.1).sum();
            prop_assert!(folded <= FOLDED_SHARE * within().map(|entry| entry.1).sum::<f64>());
        }
    }
}
