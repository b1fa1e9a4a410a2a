//! Spreads extents that are busy at the same times over different disks.
//!
//! It lowers the sum, over epochs and disks, of the squared load. An extent's move gains the more, the more its
//! course over time is like that of the disk it leaves, and unlike that of the disk it goes to.

use blkheat_model::units::Extent;
use rustc_hash::{FxHashMap, FxHashSet};

use super::moments::Moment;
use super::{BalanceOptions, Disk, Transfer};

/// Only so many of the busiest extents are considered for a move.
const MOST_CANDIDATES: usize = 2048;
/// A move must close the gap between two disks, and not merely turn it round.
const MOST_OF_THE_GAP: f64 = 0.9;
/// A neighbour of an earlier move makes one long move of two short ones, so its gain counts so many times.
const NEIGHBOUR_BONUS: f64 = 2.0;

/// Loads, one for each moment, scaled by the root of its weight.
type Course = Vec<f32>;

fn overlap(left: &Course, right: &Course) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum::<f32>().into()
}

struct Candidate {
    extent: Extent,
    disk: usize,
    iops: f64,
    course: Course,
    with_itself: f64,
    /// Its overlap with the course of each disk.
    with_disks: Vec<f64>,
}

struct Spreader {
    disks: Vec<Disk>,
    /// Those that have not moved.
    candidates: Vec<Candidate>,
    tolerance: f64,
    transfers: Vec<Transfer>,
    arrived: FxHashSet<(usize, u64)>,
}

impl Spreader {
    fn new(mut disks: Vec<Disk>, moments: &[Moment], tolerance: f64) -> Self {
        let mut of_disks = vec![vec![0.0; moments.len()]; disks.len()];
        let mut candidates = Vec::new();
        for (number, disk) in disks.iter_mut().enumerate() {
            disk.extents.sort_by(|left, right| right.1.total_cmp(&left.1));
            candidates.extend(disk.extents.iter().map(|&(extent, iops)| Candidate {
                extent,
                disk: number,
                iops,
                course: Vec::new(),
                with_itself: 0.0,
                with_disks: Vec::new(),
            }));
        }
        candidates.sort_by(|left, right| right.iops.total_cmp(&left.iops));
        let positions: FxHashMap<_, _> = candidates.iter().map(|one| one.extent).zip(0..).collect();
        for candidate in candidates.iter_mut().take(MOST_CANDIDATES) {
            candidate.course = vec![0.0; moments.len()];
        }
        for (time, moment) in moments.iter().enumerate() {
            for (extent, rate) in moment.rates {
                let Some(&position) = positions.get(extent) else {
                    continue;
                };
                let candidate: &mut Candidate = &mut candidates[position];
                let scaled = rate * moment.weight.sqrt() as f32;
                of_disks[candidate.disk][time] += scaled;
                if let Some(load) = candidate.course.get_mut(time) {
                    *load = scaled;
                }
            }
        }
        candidates.retain(|candidate| candidate.course.iter().any(|load| *load > 0.0));
        for candidate in &mut candidates {
            candidate.with_itself = overlap(&candidate.course, &candidate.course);
            candidate.with_disks =
                of_disks.iter().map(|disk| overlap(&candidate.course, disk)).collect();
        }
        Self {
            disks,
            candidates,
            tolerance,
            transfers: Vec::new(),
            arrived: FxHashSet::default(),
        }
    }

    /// By how much a move lowers the squared loads, if the two disks are far enough apart while the extent is busy.
    fn gain(&self, candidate: &Candidate, to: usize) -> Option<f64> {
        let speed = |disk: usize| self.disks[disk].speed;
        let strain = |disk: usize| candidate.with_disks[disk] / speed(disk);
        let all_speed: f64 = self.disks.iter().map(|disk| disk.speed).sum();
        let mean = candidate.with_disks.iter().sum::<f64>() / all_speed;
        let gap = strain(candidate.disk) - strain(to);
        let own = candidate.with_itself * (1.0 / speed(candidate.disk) + 1.0 / speed(to)) / 2.0;
        let is_beside = [candidate.extent.0.wrapping_sub(1), candidate.extent.0 + 1]
            .iter()
            .any(|neighbour| self.arrived.contains(&(to, *neighbour)));
        let bonus = if is_beside { NEIGHBOUR_BONUS } else { 1.0 };
        (gap > self.tolerance * mean && own < MOST_OF_THE_GAP * gap).then_some((gap - own) * bonus)
    }

    /// The candidate's position, and the disk to which it should go.
    fn best_move(&self, may_take: impl Fn(&Candidate, usize) -> bool) -> Option<(usize, usize)> {
        let moves = self.candidates.iter().enumerate().flat_map(|(position, candidate)| {
            (0..self.disks.len()).map(move |to| (position, candidate, to))
        });
        let gains = moves
            .filter(|&(_, candidate, to)| to != candidate.disk && may_take(candidate, to))
            .filter_map(|(position, candidate, to)| {
                Some((self.gain(candidate, to)?, position, to))
            });
        let (_, position, to) = gains.max_by(|left, right| left.0.total_cmp(&right.0))?;
        Some((position, to))
    }

    fn transfer(&mut self, step: Transfer) {
        self.disks[step.from].extents.retain(|(extent, _)| *extent != step.extent);
        self.disks[step.from].free += 1;
        self.disks[step.to].free -= 1;
        self.arrived.insert((step.to, step.extent.0));
        self.transfers.push(step);
        let Some(position) = self.candidates.iter().position(|one| one.extent == step.extent)
        else {
            return;
        };
        let moved = self.candidates.remove(position);
        for candidate in &mut self.candidates {
            let shared = overlap(&candidate.course, &moved.course);
            candidate.with_disks[step.from] -= shared;
            candidate.with_disks[step.to] += shared;
        }
    }

    /// The move by which a full disk gives up its coldest extent, if that is far colder than `candidate`.
    fn making_way(&self, candidate: &Candidate, full: usize) -> Option<Transfer> {
        let &(extent, iops) = self.disks[full].extents.last()?;
        let mut refuges = [candidate.disk].into_iter().chain(0..self.disks.len());
        let to = refuges.find(|&disk| self.disks[disk].free > 0)?;
        (iops < candidate.iops / 2.0).then_some(Transfer { extent, from: full, to, iops })
    }

    fn step(&mut self) -> Option<()> {
        let (position, to) = self.best_move(|candidate, to| {
            self.disks[to].free > 0 || self.making_way(candidate, to).is_some()
        })?;
        let candidate = &self.candidates[position];
        let Candidate { extent, disk: from, iops, .. } = *candidate;
        if self.disks[to].free == 0 {
            self.transfer(self.making_way(candidate, to)?);
        }
        self.transfer(Transfer { extent, from, to, iops });
        Some(())
    }
}

/// Plans moves, each extent at most once, in an order in which there is always room.
pub(super) fn spread(
    disks: Vec<Disk>,
    moments: &[Moment],
    options: BalanceOptions,
) -> Vec<Transfer> {
    let mut spreader = Spreader::new(disks, moments, options.tolerance / 2.0);
    while spreader.transfers.len() + 2 <= options.most_moves.max(2) && spreader.step().is_some() {}
    spreader.transfers
}
