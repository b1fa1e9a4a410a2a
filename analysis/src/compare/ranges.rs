//! Ranges of the device that have heated up or cooled down.

use std::collections::BTreeMap;

use blkheat_model::epoch::Grid;
use blkheat_model::units::{Bytes, Span};

use super::totals::{Sides, Work};
use super::{Change, Pair, Subject};

/// Extents that changed the same way form one range if they are at most so far apart.
const REACH: u64 = 3;

struct Run {
    first: u64,
    last: u64,
    has_risen: bool,
    work: Pair<Work>,
}

pub(super) fn changes(sides: Sides<'_>) -> Vec<Change> {
    // Two recordings may have different extents.
    let grids = sides.map(|side| Grid { extent: side.extent, epoch: Span::SECOND });
    let Ok(Grid { extent: size, .. }) = grids.before.common(grids.after) else {
        return Vec::new();
    };
    let mut extents = BTreeMap::<u64, Pair<Work>>::new();
    for (extent, work) in &sides.before.extents {
        extents
            .entry(extent.0 / (size.0 / sides.before.extent.0))
            .or_default()
            .before
            .add(*work);
    }
    for (extent, work) in &sides.after.extents {
        extents
            .entry(extent.0 / (size.0 / sides.after.extent.0))
            .or_default()
            .after
            .add(*work);
    }

    let mut runs = Vec::<Run>::new();
    for (&extent, work) in &extents {
        let rates = sides.rates(Subject::Range, work.map(|work| work.bytes));
        if !rates.has_changed() {
            continue;
        }
        let has_risen = rates.after > rates.before;
        match runs
            .last_mut()
            .filter(|run| run.has_risen == has_risen && extent - run.last <= REACH)
        {
            Some(run) => run.last = extent,
            None => runs.push(Run {
                first: extent,
                last: extent,
                has_risen,
                work: Pair::default(),
            }),
        }
    }
    for run in &mut runs {
        for (_, work) in extents.range(run.first..=run.last) {
            run.work.before.add(work.before);
            run.work.after.add(work.after);
        }
    }
    runs.iter().filter_map(|run| describe(sides, run, size)).collect()
}

fn describe(sides: Sides<'_>, run: &Run, extent: Bytes) -> Option<Change> {
    let offset = extent.times(run.first);
    let length = extent.times(run.last - run.first + 1);
    let name = format!("{length} at {}", offset.as_offset());
    let change =
        sides.change_of(Subject::Range, &name, &format!("The range of {name}"), run.work)?;
    Some(Change {
        offset: Some(offset),
        length: Some(length),
        ..change
    })
}
