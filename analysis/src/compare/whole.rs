//! Changes in the load and the latency of the whole device.

use blkheat_model::epoch::{Direction, Stage};

use super::totals::{Sides, Work};
use super::{Change, Pair, Subject, Unit};

/// A quantile is compared if each side has so many requests beyond it.
const LEAST_BEYOND: f64 = 10.0;
/// Latencies wander more than counts do, so a smaller change than this share of the larger is passed over.
const LEAST_LATENCY_CHANGE: f64 = 0.25;
/// Queue time is passed over while it is less than this share of the time at the device.
const LEAST_QUEUE_SHARE: f64 = 0.25;

pub(super) fn changes(sides: Sides<'_>) -> Vec<Change> {
    let mut changes = Vec::new();
    for (direction, what) in [(Direction::Read, "Reads"), (Direction::Write, "Writes")] {
        let work =
            sides.map(|side| Work::of(side.flows[direction].requests, side.flows[direction].bytes));
        changes.extend(sides.change_of(Subject::Load, &what.to_lowercase(), what, work));
        changes
            .extend(Stage::BOTH.into_iter().filter_map(|stage| latency(sides, stage, direction)));
    }
    changes
}

/// The larger of the changes in the median and in the 99th percentile.
fn latency(sides: Sides<'_>, stage: Stage, direction: Direction) -> Option<Change> {
    let quantiles = |stage, share: f64| {
        let Pair { before, after } = sides.map(|side| {
            let times = side.latencies.get(stage, direction);
            times
                .quantile(share)
                .filter(|_| times.count() as f64 * (1.0 - share) >= LEAST_BEYOND)
        });
        Some(Pair { before: before?, after: after? })
    };
    let change = |(share, short_name, long_name): (f64, &str, &str)| {
        let times = quantiles(stage, share)?;
        let at_device = quantiles(Stage::Device, share).map_or(0.0, Pair::larger);
        let is_telling = times.share_of(times.larger()) >= LEAST_LATENCY_CHANGE
            && times.larger() >= LEAST_QUEUE_SHARE * at_device;
        let name = format!("{} {} time, {short_name}", direction.name(), stage.name());
        let what = format!("The {long_name} {} time of {}s", stage.name(), direction.name());
        is_telling.then(|| {
            Change::new(
                Subject::Latency,
                &name,
                &what,
                Unit::Nanoseconds,
                times,
                times.larger().max(at_device),
            )
        })
    };
    let both = [(0.99, "p99", "99th percentile of the"), (0.5, "median", "median")];
    both.into_iter()
        .filter_map(change)
        .max_by(|left, right| left.size.total_cmp(&right.size))
}
