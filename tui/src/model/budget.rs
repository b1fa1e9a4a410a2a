//! Keeps the columns of all devices within a fixed amount of memory.

use std::ops::Range;

use blkheat_model::units::{Span, Time};

use super::column::Column;
use super::watched::{Scale, Watched};

const HISTORY_BYTES: usize = 32 << 20;
/// Columns with very many points are thinned from this weight on, since no screen shows so many rows.
const DENSE_BYTES: usize = 10 << 20;
const DENSE_POINTS: usize = 1024;
/// Weighing goes through every column, so it is done only after so many new bytes.
pub(super) const WEIGHED_EVERY: usize = HISTORY_BYTES / 16;
/// Columns are thinned to so many points at first, and at last to two for each row of a tall screen.
const MOST_POINTS: usize = 8192;
const LEAST_POINTS: usize = 256;
/// The newest columns are the most looked at, and are thinned last.
const NEWEST_COLUMNS: usize = 5;

fn weight(devices: &[Watched]) -> usize {
    let scales = devices.iter().flat_map(|watched| &watched.scales);
    scales.flat_map(|scale| scale.columns.values()).map(Column::weight).sum()
}

fn scales(devices: &mut [Watched]) -> impl Iterator<Item = &mut Scale> {
    devices.iter_mut().flat_map(|watched| &mut watched.scales)
}

/// Recorded columns can be loaded again, so those out of view simply go.
pub(super) fn keep_in_view(devices: &mut [Watched], width: Span, times: &Range<Time>) {
    if weight(devices) > HISTORY_BYTES {
        for scale in scales(devices) {
            let is_shown = scale.width == width;
            scale.columns.retain(|start, _| is_shown && times.contains(start));
        }
    }
}

/// Live columns are thinned, and only if that is not enough do the oldest go.
pub(super) fn shrink(devices: &mut [Watched]) {
    let mut points = MOST_POINTS;
    let allowed = |points| {
        if points >= DENSE_POINTS {
            DENSE_BYTES
        } else {
            HISTORY_BYTES
        }
    };
    while points >= LEAST_POINTS && weight(devices) > allowed(points) {
        // The newest column is still being added to.
        let spared = if points > 2 * LEAST_POINTS {
            NEWEST_COLUMNS
        } else {
            1
        };
        for scale in scales(devices) {
            for column in scale.columns.values_mut().rev().skip(spared) {
                column.thin(points);
            }
        }
        points /= 2;
    }
    while weight(devices) > HISTORY_BYTES && drop_oldest(devices) {}
}

/// Drops an eighth of each scale, and says whether that was anything.
fn drop_oldest(devices: &mut [Watched]) -> bool {
    let mut has_dropped = false;
    for scale in scales(devices) {
        for _ in 0..scale.columns.len() / 8 {
            has_dropped |= scale.columns.pop_first().is_some();
        }
    }
    has_dropped
}
