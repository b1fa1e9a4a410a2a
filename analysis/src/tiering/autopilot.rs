//! What `blkheat autopilot --fast` decides. The backtest runs this very code, on an imagined volume.

use std::ops::Range;

use anyhow::Result;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::text::short;
use blkheat_model::units::{Bytes, Extent, Span};

use super::TierOptions;
use super::adaptive::{Contest, Credit, hurdle};
use super::heat::Heat;
use super::limits::Limits;
use super::tier::{Load, Tier, sum_of_largest};
use crate::planner::Planner;

/// Before so many epochs, a tier has had no chance to serve any.
const LEAST_EPOCHS: u64 = 6;
/// An extent that is colder than this share of the hottest is not worth a move, even into free room.
const LEAST_HEAT: f32 = 1e-4;
/// Once so many moves have been refused for the limit on segments, the rest would be too.
const MOST_REFUSALS: usize = 8;

pub(super) struct Policy {
    /// Its shadows have autopilot's limits, since the best half-life depends on those.
    pub contest: Contest,
    /// A tier without limits, which shows early whether the load has anything to gain.
    eager: Tier,
    eager_credit: Credit,
    extents: u64,
    daily_budget: Bytes,
}

impl Policy {
    pub fn new(tier: &Tier, heat: &Heat, extents: u64, limits: &Limits) -> Self {
        Self {
            contest: Contest::new(&tier.clone().restrained(limits), heat),
            eager: tier.clone(),
            eager_credit: Credit::default(),
            extents,
            daily_budget: limits.daily_budget,
        }
    }

    pub fn step(&mut self, epoch: i64, heat: &Heat, load: &Load) {
        self.contest.lead(&mut self.eager, epoch, heat);
        let hits = self.eager.hits(load);
        self.contest.credit(&mut self.eager_credit, hits);
        self.contest.step(epoch, heat, load);
    }

    /// Whether a fast tier gets clearly more of the requests than its share of capacity.
    pub fn pays(&self, heat: &Heat) -> bool {
        let achieved = if heat.epochs < LEAST_EPOCHS {
            let thousandths: Vec<_> =
                heat.lasting().iter().map(|rate| (rate * 1000.0) as u64).collect();
            sum_of_largest(thousandths, self.eager.room) as f64
                / 1000.0
                / f64::from(heat.usual_requests)
        } else {
            self.contest.share_of(self.eager_credit)
        };
        heat.usual_requests > 0.0
            && beats_chance(achieved, self.eager.room as f64 / self.extents as f64)
    }

    /// Promotes the hottest extents. Cold ones go back only when their room is needed.
    pub fn steer(&self, heat: &Heat, planner: &mut Planner, fast: usize, room: Bytes) {
        if !self.pays(heat) {
            return;
        }
        let grid = heat.grid;
        let scores = heat.evened(self.contest.expected(heat));
        let score =
            |extent: Extent| heat.known_slot(extent).map_or(0.0, |slot| scores[slot as usize]);
        let Exchange { up, down } = self.exchange(heat, &scores, planner, fast, room);
        for extents in Extent::runs(down) {
            planner.move_off(grid.bytes_of(extents), fast, "gone cold, and its room is needed");
        }
        let requests = |extents: &Range<u64>| {
            extents.clone().map(|extent| f64::from(score(Extent(extent)))).sum::<f64>()
        };
        let mut runs: Vec<_> =
            Extent::runs(up).map(|extents| (requests(&extents), extents)).collect();
        runs.sort_by(|left, right| right.0.total_cmp(&left.0));
        for (requests, extents) in runs {
            let reason = format!(
                "hot: {} requests a second expected",
                short(requests / grid.epoch.seconds())
            );
            let left = room - planner.volume().used_on(fast);
            let range = grid.bytes_of(extents);
            planner.move_to(range.start..range.end.min(range.start + left), fast, &reason);
            if planner.over_segments >= MOST_REFUSALS {
                break;
            }
        }
    }

    fn exchange(
        &self,
        heat: &Heat,
        scores: &[f32],
        planner: &mut Planner,
        fast: usize,
        room: Bytes,
    ) -> Exchange {
        let grid = heat.grid;
        let volume = planner.volume();
        let score =
            |extent: Extent| heat.known_slot(extent).map_or(0.0, |slot| scores[slot as usize]);
        let mut free = volume.free_on(fast).min(room - volume.used_on(fast)).0 / grid.extent.0;
        let mut copies = planner.budget_left().0 / grid.extent.0;
        let on_fast = volume.ranges_on(fast).flat_map(|range| {
            range.start.0.div_ceil(grid.extent.0)..range.end.0.div_ceil(grid.extent.0)
        });
        let on_fast: Vec<_> = on_fast.map(Extent).collect();
        let mut residents: Vec<_> = on_fast.iter().map(|&extent| (score(extent), extent)).collect();
        residents.sort_by(|left, right| right.0.total_cmp(&left.0));

        let hurdle =
            hurdle(heat, self.eager.room).thrifty(planner.budget_left(), self.daily_budget);
        let coldest = residents.last().map_or(0.0, |(score, _)| *score);
        let least = if free > 0 {
            LEAST_HEAT * scores.iter().copied().fold(0.0, f32::max)
        } else {
            hurdle.over(coldest)
        };
        let mut newcomers: Vec<_> =
            scores.iter().copied().zip(heat.extents.iter().copied()).collect();
        newcomers
            .retain(|(score, extent)| *score > least && on_fast.binary_search(extent).is_err());
        newcomers.sort_by(|left, right| right.0.total_cmp(&left.0).then(left.1.cmp(&right.1)));

        let mut exchange = Exchange::default();
        for (score, extent) in newcomers {
            let victim = residents.pop_if(|(cold, _)| free == 0 && score > hurdle.over(*cold));
            if free == 0 && victim.is_none() {
                break;
            }
            let Some(left) = copies.checked_sub(1 + u64::from(victim.is_some())) else {
                planner.held_back_by_budget = true;
                break;
            };
            copies = left;
            free = free.saturating_sub(1);
            exchange.down.extend(victim.map(|(_, extent)| extent));
            exchange.up.push(extent);
        }
        exchange
    }
}

#[derive(Default)]
struct Exchange {
    up: Vec<Extent>,
    down: Vec<Extent>,
}

/// Whether serving a share of the requests is clearly more than any data of that share of capacity would get.
pub(super) fn beats_chance(served: f64, capacity_share: f64) -> bool {
    capacity_share >= 0.5 || served > 1.25 * capacity_share + 0.02
}

/// Autopilot's knowledge of a real volume.
pub struct Tiering {
    heat: Heat,
    policy: Policy,
    load: Load,
}

impl Tiering {
    /// `device` stands for all the volumes that share the fast disk.
    pub fn new(device: &Device, grid: Grid, options: &TierOptions) -> Result<Self> {
        let heat = Heat::new(grid);
        let tier = Tier::new(options.room(device, grid)?, grid, options.copy_rate);
        Ok(Self {
            policy: Policy::new(&tier, &heat, grid.extents_in(device.capacity), &options.limits),
            heat,
            load: Load::default(),
        })
    }

    pub fn learn(&mut self, epoch: &Epoch) {
        self.heat.fill(&mut self.load, epoch, Span::ZERO);
        self.policy.step(epoch.number().0, &self.heat, &self.load);
        self.heat.push(&self.load);
    }

    /// Adds the moves that are due. `room` is what the volume may have on the disk `fast`.
    pub fn steer(&self, planner: &mut Planner, fast: usize, room: Bytes) {
        self.policy.steer(&self.heat, planner, fast, room);
    }
}
