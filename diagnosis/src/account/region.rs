//! Finds one range of a device that is much slower than the rest.

use std::ops::Range;
use std::sync::Arc;

use blkheat_analysis::files::{BusyFile, Place, busiest_files};
use blkheat_model::epoch::{Direction, Flow, Reason};
use blkheat_model::units::{Bytes, Extent};

use super::slowdown::{LEAST_DEPTH, LEAST_EXCESS_NS, Slowdown, Yardstick};
use crate::host::{Device, Hardware, Host};
use crate::sample::{CLASSES, FIRST_BULK_CLASS, MUCH_MORE, Timing, class_of};

#[derive(Clone, Debug)]
pub struct SlowRegion {
    pub direction: Direction,
    pub range: Range<Bytes>,
    pub inside_ns: f64,
    pub outside_ns: f64,
    pub files: Vec<BusyFile>,
    /// The devices directly below this one.
    pub members: Vec<Arc<str>>,
    pub disk: Option<Hardware>,
}

/// Where times vary widely anyway, a very slow range stands out only against a higher line.
const SLOW_FROM: [f64; 3] = [MUCH_MORE, 10.0, 30.0];

/// A cell has as many votes on where a slow range lies as it has requests, up to this.
const MOST_VOTES: u64 = 4;

/// This share of the votes is cast by the quick cells.
const QUICK_SHARE: f64 = 0.15;

/// A range whose cells are slow, beside all the other cells with like requests.
struct Region {
    extents: Range<Extent>,
    inside: Timing,
    outside: Timing,
}

impl Region {
    fn inside_ns(&self) -> f64 {
        self.inside.sum_ns / self.inside.timed as f64
    }

    /// This grows with each slow request that is taken in, and falls with each that takes under half as long.
    fn clarity(&self) -> f64 {
        self.inside.sum_ns * self.inside.sum_ns / self.inside.timed as f64
    }
}

/// A cell among others of one direction and size class.
struct Voter<'a> {
    extent: Extent,
    flow: &'a Flow,
    mean_ns: f64,
    votes: u64,
}

/// The time of the quick cells: a quantile of their means, with each counted once for each vote.
fn quick_time(cells: &[Voter<'_>]) -> Option<f64> {
    let votes_of = |some: &[(u64, u64)]| some.iter().map(|&(_, votes)| votes).sum::<u64>();
    // Positive numbers are in the order of their bits, which are quicker to compare.
    let mut all: Vec<_> = cells.iter().map(|cell| (cell.mean_ns.to_bits(), cell.votes)).collect();
    let mut votes_before = (votes_of(&all).checked_sub(1)? as f64 * QUICK_SHARE).round() as u64;
    let mut candidates = &mut all[..];
    loop {
        // A guess that falls a little short would leave most cells to be searched again.
        let likely = votes_before * candidates.len() as u64 / votes_of(candidates);
        let guess = (likely as usize + candidates.len() / 16).min(candidates.len() - 1);
        let (lower, &mut (bits, votes), higher) =
            candidates.select_nth_unstable_by_key(guess, |&(bits, _)| bits);
        let below = votes_of(lower);
        if votes_before < below {
            candidates = lower;
        } else if votes_before < below + votes {
            return Some(f64::from_bits(bits));
        } else {
            votes_before -= below + votes;
            candidates = higher;
        }
    }
}

/// The run of cells in which those that take at least `slow_ns` most outweigh the others.
fn slowest_run(cells: &[Voter<'_>], slow_ns: f64) -> Option<Region> {
    let score = |cell: &Voter<'_>| cell.votes as i64 * if cell.mean_ns >= slow_ns { 1 } else { -3 };
    let mut best = (0, 0..0);
    let mut running = (0, 0);
    for (position, cell) in cells.iter().enumerate() {
        running = if running.0 > 0 {
            (running.0 + score(cell), running.1)
        } else {
            (score(cell), position)
        };
        if running.0 > best.0 {
            best = (running.0, running.1..position + 1);
        }
    }
    let run = &cells[best.1.clone()];
    let mut region = Region {
        extents: run.first()?.extent..Extent(run.last()?.extent.0 + 1),
        inside: Timing::default(),
        outside: Timing::default(),
    };
    let mut slow_elsewhere = 0;
    for (position, cell) in cells.iter().enumerate() {
        match (best.1.contains(&position), score(cell)) {
            (true, _) => region.inside.add(cell.flow),
            (false, score @ 1..) => slow_elsewhere += score,
            (false, _) => region.outside.add(cell.flow),
        }
    }
    // Where slow requests are scattered all over, some lie side by side by chance.
    let quick_elsewhere: i64 = cells.iter().map(|cell| score(cell).min(0) / -3).sum();
    (best.0 >= 3 && slow_elsewhere * 5 <= quick_elsewhere).then_some(region)
}

/// The slow range among the requests of one direction and size class, if there is one.
fn find_region(
    host: &Host<'_>,
    device: &Device<'_>,
    direction: Direction,
    class: usize,
) -> Option<Region> {
    let noticeable_ns = LEAST_DEPTH * device.now.seconds * 1e9;
    let whole = device.now.sides[direction].classes[class];
    if whole.mean_ns().is_none() || whole.sum_ns < noticeable_ns {
        return None;
    }
    let mut cells = Vec::with_capacity(device.epoch.cells.len());
    for cell in &device.epoch.cells {
        let flow = &cell.flows[direction];
        if flow.timed > 0 && class_of(flow.requests, flow.bytes) == class {
            let mean_ns = flow.latency_ns as f64 / flow.timed as f64;
            cells.push(Voter {
                extent: cell.extent,
                flow,
                mean_ns,
                votes: flow.timed.min(MOST_VOTES),
            });
        }
    }
    let quick_ns = quick_time(&cells)?;
    let slowest_ns = cells.iter().map(|cell| cell.mean_ns).fold(0.0, f64::max);
    let region = SLOW_FROM
        .into_iter()
        .map(|factor| factor * quick_ns)
        .filter(|&slow_ns| slow_ns <= slowest_ns)
        .filter_map(|slow_ns| slowest_run(&cells, slow_ns))
        .max_by(|left, right| left.clarity().total_cmp(&right.clarity()))?;
    let is_slow = region.inside_ns() >= LEAST_EXCESS_NS
        && region.inside_ns() >= MUCH_MORE * region.outside.mean_ns()?
        && region.inside.sum_ns >= noticeable_ns;
    // A journal's writes wait for flushes, and a burst waits for itself. Neither is the fault of its place.
    let flush_ns = device.epoch.health.flushes().total_ns as f64;
    let is_synced = device.queueing.waits.iter().any(|wait| wait.reason == Reason::Sync);
    let waits_for_flushes =
        direction == Direction::Write && (is_synced || flush_ns >= 0.25 * region.inside.sum_ns);
    let is_a_burst = region.inside.timed > 6 * region.outside.timed;
    (is_slow
        && !waits_for_flushes
        && !is_a_burst
        && !is_contended(host, device, direction, class, &region))
    .then_some(region)
}

/// Whether the load can explain it. Whoever works in one range while the device is busy with others, or sends it
/// many requests at once, finds that range slow.
fn is_contended(
    host: &Host<'_>,
    device: &Device<'_>,
    direction: Direction,
    class: usize,
    region: &Region,
) -> bool {
    let now = device.now;
    let mut other_ns = now.discard_depth * now.seconds * 1e9;
    for other in Direction::BOTH {
        for (other_class, timing) in now.sides[other].classes.iter().enumerate() {
            if other_class >= FIRST_BULK_CLASS && (other, other_class) != (direction, class) {
                other_ns += timing.sum_ns;
            }
        }
    }
    let busy_ns = now.busy_share * now.seconds * 1e9;
    let own_depth = region.inside.sum_ns / busy_ns;
    let ratio = region.inside_ns() / region.outside.mean_ns().unwrap_or(f64::INFINITY);
    other_ns >= 0.25 * busy_ns || ratio < 2.0 * own_depth || host.shares_its_disks(device)
}

pub fn slow_region(host: &Host<'_>, device: &Device<'_>) -> Option<Slowdown> {
    let mut kinds = Direction::BOTH
        .into_iter()
        .flat_map(|direction| (0..CLASSES).map(move |class| (direction, class)));
    let (direction, region) = kinds.find_map(|(direction, class)| {
        Some((direction, find_region(host, device, direction, class)?))
    })?;
    let grid = device.epoch.grid;
    let range = grid.offset_of(region.extents.start)..grid.offset_of(region.extents.end);
    let place = Place::at(range.start, range.end - range.start);
    let outside_ns = region.outside.mean_ns()?;
    let found = SlowRegion {
        direction,
        range,
        inside_ns: region.inside_ns(),
        outside_ns,
        files: busiest_files([device.files()].into_iter(), &place, grid, 3),
        disk: host.hardware_of(device),
        members: device
            .epoch
            .health
            .stack()
            .members
            .iter()
            .map(|member| member.name.clone())
            .collect(),
    };
    Some(Slowdown {
        excess_ns: (found.inside_ns - outside_ns) * region.inside.timed as f64,
        yardstick: Yardstick::Range(found),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::sample::quantile;

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(256))]

        #[test]
        fn the_quick_time_is_that_of_a_list_with_an_entry_for_each_vote(cells in prop::collection::vec((0..50u32, 1..=MOST_VOTES), 0..80)) {
            let flow = &Flow::default();
            let voter = |&(mean, votes): &(u32, u64)| Voter { extent: Extent(0), flow, mean_ns: mean.into(), votes };
            let listed = cells.iter().flat_map(|&(mean, votes)| (0..votes).map(move |_| f64::from(mean)));
            prop_assert_eq!(quick_time(&cells.iter().map(voter).collect::<Vec<_>>()), quantile(listed, QUICK_SHARE));
        }
    }
}
