//! Decides, from the policy's wishes and a volume's real layout, what the autopilot moves next.

use std::collections::VecDeque;
use std::ops::Range;

use blkheat_model::epoch::Grid;
use blkheat_model::text::short;
use blkheat_model::units::{Bytes, Extent, Span, Time};
use blkheat_model::volume::Volume;

use super::balance::{Balance, BalanceOptions, Transfer, balance, disks_of};
use super::tiering::Advisor;
use crate::planner::Planner;

/// A resident gives way only to an extent that is so much hotter.
const MARGIN: f64 = 1.5;

/// The bytes that may still be moved, out of an allowance for any 24 hours.
pub struct Budget {
    daily: Bytes,
    spent: VecDeque<(Time, Bytes)>,
}

impl Budget {
    pub fn new(daily: Bytes, spent: impl IntoIterator<Item = (Time, Bytes)>) -> Self {
        Self { daily, spent: spent.into_iter().collect() }
    }

    pub fn spend(&mut self, now: Time, bytes: Bytes) {
        self.spent.retain(|(time, _)| now - *time < Span::DAY);
        self.spent.push_back((now, bytes));
    }

    pub fn left(&self, now: Time) -> Bytes {
        self.daily
            - self
                .spent
                .iter()
                .filter(|(time, _)| now - *time < Span::DAY)
                .map(|&(_, bytes)| bytes)
                .sum::<Bytes>()
    }
}

fn bytes_of(grid: Grid, extents: Range<u64>) -> Range<Bytes> {
    grid.offset_of(Extent(extents.start))..grid.offset_of(Extent(extents.end))
}

/// Extents within a factor of two count as equally hot and stay in order, since each separate move
/// costs a `pvmove` and a segment.
fn sort_hottest_first(extents: &mut [Extent], advisor: &Advisor) {
    let hottest = extents.iter().map(|&extent| advisor.heat(extent)).fold(0.0, f64::max);
    extents.sort_by_cached_key(|&extent| ((hottest / advisor.heat(extent)).log2() as u32, extent));
}

/// Promotes what the policy wants, hottest first. Cold extents go back only when their room is needed.
pub fn toward_fast(planner: &mut Planner, advisor: &Advisor, grid: Grid, fast: usize, room: Bytes) {
    let wanted = if advisor.pays() {
        advisor.wanted()
    } else {
        Vec::new()
    };
    let volume: &Volume = planner.volume();
    let mut residents: Vec<Extent> = disks_of(volume, grid, |_| 1.0, |_| 0.0)
        .swap_remove(fast)
        .extents
        .into_iter()
        .map(|(extent, _)| extent)
        .collect();
    let mut free =
        (volume.free_on(fast).min(room - volume.used_on(fast)).0 / grid.extent.0) as usize;
    let keep: rustc_hash::FxHashSet<_> = wanted.iter().copied().collect();
    let there: rustc_hash::FxHashSet<_> = residents.iter().copied().collect();
    residents.retain(|extent| !keep.contains(extent));
    sort_hottest_first(&mut residents, advisor);

    let mut up = Vec::new();
    let mut down = Vec::new();
    let mut copies = planner.budget_left().0 / grid.extent.0;
    let least = wanted.first().map_or(0.0, |&hottest| advisor.heat(hottest) / 1000.0);
    let missing: Vec<Extent> = wanted
        .into_iter()
        .filter(|extent| !there.contains(extent) && advisor.heat(*extent) > least)
        .collect();
    // Which of several equally hot extents the policy holds is chance, so their neighbours may go instead.
    let alike = |&extent: &Extent| {
        let near = (extent.0.saturating_sub(2)..=extent.0 + 2).map(Extent);
        near.filter(move |&other| MARGIN * advisor.heat(other) >= advisor.heat(extent))
    };
    let mut candidates: Vec<Extent> = missing
        .iter()
        .flat_map(alike)
        .filter(|extent| !there.contains(extent))
        .collect();
    sort_hottest_first(&mut candidates, advisor);
    candidates.dedup();
    for &extent in candidates.iter().take(missing.len()) {
        let needed = if free > 0 { 1 } else { 2 };
        let victim = if free > 0 {
            None
        } else {
            residents.pop_if(|&mut cold| advisor.heat(extent) > MARGIN * advisor.heat(cold))
        };
        if copies < needed || free == 0 && victim.is_none() {
            planner.held_back_by_budget |= copies < needed;
            break;
        }
        copies -= needed;
        free = free.saturating_sub(1);
        down.extend(victim);
        up.push(extent);
    }
    for extents in Extent::runs(down) {
        planner.move_off(bytes_of(grid, extents), fast, "gone cold, and its room is needed");
    }
    for extents in Extent::runs(up) {
        let iops = extents.clone().map(|extent| advisor.heat(Extent(extent))).sum::<f64>()
            / grid.epoch.seconds();
        planner.move_to(
            bytes_of(grid, extents),
            fast,
            &format!("hot: {} requests a second expected", short(iops)),
        );
    }
}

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
            bytes_of(grid, run[0].extent.0..run[0].extent.0 + run.len() as u64),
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
) -> Balance {
    let disks = disks_of(planner.volume(), grid, |name| speed(name).unwrap_or(1.0), load)
        .into_iter()
        .enumerate();
    let (numbers, disks): (Vec<usize>, _) = disks
        .filter(|(_, disk)| !disk.extents.is_empty() || speed(&disk.name).is_some())
        .unzip();
    let balance = balance(disks, options);
    let renumber = |step: &Transfer| Transfer {
        from: numbers[step.from],
        to: numbers[step.to],
        ..*step
    };
    add_transfers(planner, &balance.transfers.iter().map(renumber).collect::<Vec<_>>(), grid);
    balance
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_budget_comes_back_after_a_day() {
        let mut budget = Budget::new(Bytes(10), [(Time(0), Bytes(6))]);
        budget.spend(Time(0) + Span::HOUR, Bytes(7));
        assert_eq!(
            [2, 24, 25].map(|hours| budget.left(Time(0) + Span::HOUR.times(hours)).0),
            [0, 3, 10]
        );
    }
}
