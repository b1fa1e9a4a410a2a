//! Decides, from the load and a volume's real layout, which moves even out its disks.

use blkheat_model::epoch::Grid;
use blkheat_model::text::short;
use blkheat_model::units::Extent;

use super::balance::{Balance, BalanceOptions, Moments, Transfer, by_the_better, disks_of};
use crate::planner::Planner;

/// Adds a balance's transfers. Neighbours that go the same way become one move, where there is room for that order.
fn add_transfers(planner: &mut Planner, transfers: &[Transfer], grid: Grid) {
    let mut sorted = transfers.to_vec();
    sorted.sort_by_key(|step| step.extent);
    let arriving = |disk: usize| {
        grid.extent
            .times(transfers.iter().filter(|step| step.to == disk).count() as u64)
    };
    let any_order = (0..planner.volume().disks.len())
        .all(|disk| arriving(disk) <= planner.volume().free_on(disk));
    let together = |left: &Transfer, right: &Transfer| {
        left.to == right.to && left.extent.0 + 1 == right.extent.0
    };
    for run in if any_order { &sorted[..] } else { transfers }.chunk_by(together) {
        let reason = format!(
            "evens the load: {} requests a second",
            short(run.iter().map(|step| step.iops).sum())
        );
        planner.move_to(
            grid.bytes_of(run[0].extent.0..run[0].extent.0 + run.len() as u64),
            run[0].to,
            &reason,
        );
    }
}

/// Balances the disks that the volume lies on, and those that `speed` names. Other disks of the group
/// may be meant for something else.
pub fn toward_even(
    planner: &mut Planner,
    grid: Grid,
    options: BalanceOptions,
    speed: impl Fn(&str) -> Option<f64>,
    load: impl Fn(Extent) -> f64,
    moments: &Moments,
) -> Balance {
    let disks = disks_of(planner.volume(), grid, |name| speed(name).unwrap_or(1.0), load)
        .into_iter()
        .enumerate();
    let (numbers, disks): (Vec<usize>, _) = disks
        .filter(|(_, disk)| !disk.extents.is_empty() || speed(&disk.name).is_some())
        .unzip();
    let balance = by_the_better(disks, moments, options);
    let renumber = |step: &Transfer| Transfer {
        from: numbers[step.from],
        to: numbers[step.to],
        ..*step
    };
    add_transfers(planner, &balance.transfers.iter().map(renumber).collect::<Vec<_>>(), grid);
    balance
}
