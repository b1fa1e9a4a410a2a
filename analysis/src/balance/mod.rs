//! Evening out the load of the disks under one volume.

mod by_time;
mod methods;
mod moments;
mod simulation;

use std::collections::HashMap;
use std::str::FromStr;

use anyhow::{Error, Result, ensure};
use blkheat_model::epoch::Grid;
use blkheat_model::remedy::Usage;
use blkheat_model::series::Series;
use blkheat_model::units::{Bytes, Extent};
use blkheat_model::volume::Volume;
use serde::Serialize;

use super::place::parse_iops;

pub(crate) use self::methods::by_the_better;
pub use self::methods::{Method, Rehearsed};
pub use self::moments::Moments;
pub use self::simulation::{Stage, simulate};

/// A disk as `--disk` describes it. The volume is the used parts of all disks, one after another.
#[derive(Clone, Debug)]
pub struct DiskSpec {
    pub name: String,
    pub used: Bytes,
    pub free: Bytes,
    pub iops: Option<f64>,
}

impl FromStr for DiskSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let [name, used, free, ref rest @ ..] = text.splitn(4, ':').collect::<Vec<_>>()[..] else {
            anyhow::bail!(
                "write a disk as NAME:USED:FREE or NAME:USED:FREE:IOPS, like sda:500G:100G"
            );
        };
        Ok(Self {
            name: name.to_owned(),
            used: used.parse()?,
            free: free.parse()?,
            iops: rest.first().map(|iops| parse_iops(iops)).transpose()?,
        })
    }
}

/// The volume that `--disk` flags describe, and the speed of each of its disks by name.
pub fn described_volume(
    series: &Series,
    disks: &[DiskSpec],
) -> Result<(Volume, HashMap<String, f64>)> {
    let extent = series.grid.extent;
    let used = disks.iter().map(|disk| disk.used).sum::<Bytes>();
    ensure!(
        used >= series.device.capacity,
        "the disks hold {used} of a volume of {}; give a --disk more in use",
        series.device.capacity
    );
    ensure!(
        used.0 / extent.0 <= 1 << 24,
        "the disks hold too many extents; use a larger --extent"
    );
    ensure!(
        disks.iter().all(|disk| disk.iops.is_some() == disks[0].iops.is_some()),
        Usage("give IOPS for every --disk, or for none".into())
    );
    let speeds: HashMap<_, _> =
        disks.iter().map(|disk| (disk.name.clone(), disk.iops.unwrap_or(1.0))).collect();
    ensure!(speeds.len() == disks.len(), Usage("each --disk needs a name of its own".into()));
    let mut end = Bytes(0);
    let in_extents = disks.iter().map(|disk| {
        let first = end.0.div_ceil(extent.0);
        end += disk.used;
        (&*disk.name, end.0.div_ceil(extent.0) - first, disk.free.0 / extent.0)
    });
    Ok((Volume::concatenation(extent, in_extents), speeds))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Disk {
    pub name: String,
    /// Only the ratios between disks matter.
    pub speed: f64,
    /// In extents.
    pub free: u64,
    /// Each extent and its requests a second.
    pub extents: Vec<(Extent, f64)>,
}

impl Disk {
    fn load(&self) -> f64 {
        self.extents.iter().map(|(_, load)| load).sum::<f64>().abs()
    }
}

/// An extent belongs to the disk that holds its first byte.
pub(super) fn disks_of(
    volume: &Volume,
    grid: Grid,
    speed: impl Fn(&str) -> f64,
    load: impl Fn(Extent) -> f64,
) -> Vec<Disk> {
    let describe = |(number, disk): (usize, &blkheat_model::volume::PhysicalDisk)| {
        let extents = volume.ranges_on(number).flat_map(|range| {
            range.start.0.div_ceil(grid.extent.0)..range.end.0.div_ceil(grid.extent.0)
        });
        Disk {
            name: disk.name.clone(),
            speed: speed(&disk.name),
            free: volume.free_on(number).0 / grid.extent.0,
            extents: extents.map(Extent).map(|extent| (extent, load(extent))).collect(),
        }
    };
    volume.disks.iter().enumerate().map(describe).collect()
}

#[derive(Clone, Copy, Debug)]
pub struct BalanceOptions {
    /// Plan only if the busiest and the idlest disk differ by more than this share of the mean.
    pub tolerance: f64,
    pub most_moves: usize,
}

impl Default for BalanceOptions {
    fn default() -> Self {
        Self { tolerance: 0.2, most_moves: 1000 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transfer {
    pub extent: Extent,
    pub from: usize,
    pub to: usize,
    pub iops: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct DiskLoad {
    pub name: String,
    pub iops_before: f64,
    pub iops_after: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Balance {
    pub disks: Vec<DiskLoad>,
    /// How many times as much the pool can serve before its busiest disk is saturated.
    pub gain: f64,
    pub method: Method,
    /// Empty where there are too few epochs to compare them.
    pub methods: Vec<Rehearsed>,
    #[serde(skip)]
    pub transfers: Vec<Transfer>,
}

struct Planner {
    /// Their `extents` are those that have not moved yet, the hottest last.
    disks: Vec<Disk>,
    loads: Vec<f64>,
    transfers: Vec<Transfer>,
}

impl Planner {
    fn strain(&self, disk: usize) -> f64 {
        self.loads[disk] / self.disks[disk].speed
    }

    fn worst(&self) -> f64 {
        (0..self.disks.len()).map(|disk| self.strain(disk)).fold(0.0, f64::max)
    }

    fn transfer(&mut self, from: usize, position: usize, to: usize) {
        let (extent, iops) = self.disks[from].extents.remove(position);
        self.loads[from] -= iops;
        self.loads[to] += iops;
        self.disks[from].free += 1;
        self.disks[to].free -= 1;
        self.transfers.push(Transfer { extent, from, to, iops });
    }

    /// Moves the hottest extent that leaves both disks better off than `busy` was. Where `idle` is full,
    /// its coldest extent first makes way.
    fn relieve(&mut self, busy: usize, idle: usize, mean: f64) -> bool {
        let mut cold = None;
        if self.disks[idle].free == 0 {
            let refuge = [busy]
                .into_iter()
                .chain(0..self.disks.len())
                .find(|&disk| self.disks[disk].free > 0);
            let Some((refuge, &(_, load))) = refuge.zip(self.disks[idle].extents.first()) else {
                return false;
            };
            if refuge != busy
                && (self.loads[refuge] + load) / self.disks[refuge].speed >= self.strain(busy)
            {
                return false;
            }
            cold = Some((refuge, load));
        }
        let back = cold.map_or(0.0, |(_, load)| load);
        // An extent that fills most of the gap would only swap which disk is the busiest.
        let gap = (self.strain(busy) - self.strain(idle)) * self.disks[idle].speed * 0.9;
        let fitting = self.disks[busy].extents.partition_point(|&(_, load)| load - back < gap);
        let worth = |&position: &usize| {
            self.disks[busy].extents[position].1 - back > 1e-4 * mean * self.disks[busy].speed
        };
        let Some(position) = fitting.checked_sub(1).filter(worth) else {
            return false;
        };
        // A neighbour of the last move that is nearly as hot makes one long move instead of two short ones.
        let extents = &self.disks[busy].extents[..=position];
        let run = self.transfers.iter().rev().take_while(|step| step.to == idle);
        let beside: rustc_hash::FxHashSet<u64> = run
            .flat_map(|step| [step.extent.0.wrapping_sub(1), step.extent.0 + 1])
            .collect();
        let mut alike = extents
            .iter()
            .enumerate()
            .rev()
            .take_while(|(_, (_, load))| load - back > (extents[position].1 - back) / 3.0);
        let position = alike
            .find(|(_, (extent, _))| beside.contains(&extent.0))
            .map_or(position, |(near, _)| near);
        if let Some((refuge, _)) = cold {
            self.transfer(idle, 0, refuge);
        }
        self.transfer(busy, position, idle);
        true
    }
}

/// Plans moves, each extent at most once, in an order in which there is always room.
pub fn balance(mut disks: Vec<Disk>, options: BalanceOptions) -> Balance {
    for disk in disks.iter_mut() {
        disk.extents.sort_by(|left, right| left.1.total_cmp(&right.1));
    }
    let before: Vec<f64> = disks.iter().map(Disk::load).collect();
    let mean = before.iter().sum::<f64>() / disks.iter().map(|disk| disk.speed).sum::<f64>();
    let mut planner = Planner {
        disks,
        loads: before.clone(),
        transfers: Vec::new(),
    };
    let worst = planner.worst();
    let mut order = (0..before.len()).collect::<Vec<_>>();
    // Once it has started, it goes on to well within the tolerance, so that it need not start again soon.
    let mut tolerance = options.tolerance;
    while planner.transfers.len() + 2 <= options.most_moves.max(2) {
        order.sort_by(|&left, &right| planner.strain(left).total_cmp(&planner.strain(right)));
        let Some((&busy, others)) = order.split_last() else {
            break;
        };
        let apart = |planner: &Planner, idle: usize| {
            planner.strain(busy) - planner.strain(idle) > tolerance * mean
        };
        let Some(&idle) = others
            .iter()
            .find(|&&idle| apart(&planner, idle) && planner.relieve(busy, idle, mean))
        else {
            break;
        };
        while planner.transfers.len() + 2 <= options.most_moves
            && planner.strain(busy) > mean
            && planner.strain(idle) < mean
            && planner.relieve(busy, idle, mean)
        {}
        tolerance = options.tolerance / 2.0;
    }
    let loads = planner.disks.iter().zip(before).zip(&planner.loads);
    Balance {
        disks: loads
            .map(|((disk, iops_before), after)| DiskLoad {
                name: disk.name.clone(),
                iops_before,
                iops_after: after.max(0.0),
            })
            .collect(),
        gain: if worst > 0.0 {
            worst / planner.worst()
        } else {
            1.0
        },
        method: Method::Means,
        methods: Vec::new(),
        transfers: planner.transfers,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn disks(specs: &[(f64, u64, Vec<u32>)]) -> Vec<Disk> {
        let mut numbers = (0..).map(Extent);
        let disk = |(speed, free, loads): &(f64, u64, Vec<u32>)| {
            let extents =
                loads.iter().map(|&load| (numbers.next().unwrap(), load.into())).collect();
            Disk {
                name: String::new(),
                speed: *speed,
                free: *free,
                extents,
            }
        };
        specs.iter().map(disk).collect()
    }

    fn after(specs: &[(f64, u64, Vec<u32>)]) -> Vec<f64> {
        balance(disks(specs), BalanceOptions::default())
            .disks
            .iter()
            .map(|disk| disk.iops_after)
            .collect()
    }

    #[test]
    fn it_skips_swaps_exchanges_when_full_and_weighs_speed() {
        assert_eq!(after(&[(1.0, 5, vec![100]), (1.0, 5, vec![1])]), [100.0, 1.0]);
        assert_eq!(after(&[(1.0, 1, vec![50, 50]), (1.0, 0, vec![0, 0])]), [50.0, 50.0]);
        assert_eq!(after(&[(1.0, 0, vec![10; 8]), (3.0, 9, vec![])]), [20.0, 60.0]);
        assert_eq!(after(&[(1.0, 5, vec![1; 54]), (1.0, 5, vec![1; 46])]), [54.0, 46.0]);
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(400))]

        #[test]
        fn it_ends_with_room_at_each_step_and_no_busier_disk(specs in prop::collection::vec((0.5..4.0, 0..4u64, prop::collection::vec(0..200u32, 0..20)), 1..6)) {
            let mut disks = disks(&specs);
            let worst = |disks: &[Disk]| disks.iter().map(|disk| disk.load() / disk.speed).fold(0.0, f64::max);
            let before = worst(&disks);
            for step in balance(disks.clone(), BalanceOptions { most_moves: usize::MAX - 2, ..BalanceOptions::default() }).transfers {
                let position = disks[step.from].extents.iter().position(|(extent, _)| *extent == step.extent).unwrap();
                let moved = disks[step.from].extents.remove(position);
                disks[step.to].extents.push(moved);
                disks[step.to].free = disks[step.to].free.checked_sub(1).unwrap();
                disks[step.from].free += 1;
            }
            prop_assert!(worst(&disks) <= before + 1e-9);
        }
    }
}
