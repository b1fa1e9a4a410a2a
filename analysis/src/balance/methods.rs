//! The two methods of balancing, tried side by side, and the plan of the better one.

use blkheat_model::units::Extent;
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::moments::{Moment, Moments, halves};
use super::{Balance, BalanceOptions, Disk, DiskLoad, Transfer, balance, by_time};

/// The worst epochs are this share of those that had a request.
const WORST_SHARE: f64 = 0.1;
/// With fewer epochs in either half, the methods are not compared.
const LEAST_MOMENTS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// Evens out the disks' mean loads.
    Means,
    /// Spreads what is busy together.
    Time,
}

/// How a plan from the first half of the epochs did in the second.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Rehearsed {
    pub name: Method,
    pub moved_extents: usize,
    /// The load of the busiest disk in the worst epochs, for a disk of the mean speed.
    pub worst_iops_before: f64,
    pub worst_iops_after: f64,
    pub gain: f64,
}

fn worst_load(disks: &[Disk], transfers: &[Transfer], moments: &[Moment]) -> f64 {
    let at_first = disks
        .iter()
        .enumerate()
        .flat_map(|(number, disk)| disk.extents.iter().map(move |(extent, _)| (*extent, number)));
    let homes: FxHashMap<Extent, usize> =
        at_first.chain(transfers.iter().map(|step| (step.extent, step.to))).collect();
    let mean_speed = disks.iter().map(|disk| disk.speed).sum::<f64>() / disks.len() as f64;
    let busiest = |moment: &Moment| {
        let mut strains = vec![0.0; disks.len()];
        for (extent, rate) in moment.rates {
            if let Some(&disk) = homes.get(extent) {
                strains[disk] += f64::from(*rate) * mean_speed / disks[disk].speed;
            }
        }
        (strains.into_iter().fold(0.0, f64::max), moment.weight)
    };
    let mut loads: Vec<_> = moments.iter().map(busiest).collect();
    loads.sort_by(|left, right| right.0.total_cmp(&left.0));
    let worst = WORST_SHARE * moments.iter().map(|moment| moment.weight).sum::<f64>();
    let mut left = worst;
    let mut sum = 0.0;
    for (load, weight) in loads {
        sum += load * weight.min(left);
        left -= weight.min(left);
    }
    sum / worst
}

/// The same disks, with the mean loads of `moments`.
fn as_loaded_in(disks: &[Disk], moments: &[Moment]) -> Vec<Disk> {
    let all: f64 = moments.iter().map(|moment| moment.weight).sum();
    let mut means = FxHashMap::<Extent, f64>::default();
    for moment in moments {
        for (extent, rate) in moment.rates {
            *means.entry(*extent).or_default() += f64::from(*rate) * moment.weight / all;
        }
    }
    let mut disks = disks.to_vec();
    for (extent, load) in disks.iter_mut().flat_map(|disk| &mut disk.extents) {
        *load = means.get(extent).copied().unwrap_or(0.0);
    }
    disks
}

fn rehearse(disks: &[Disk], moments: &[Moment], options: BalanceOptions) -> Option<[Rehearsed; 2]> {
    let (earlier, later) = halves(moments);
    if earlier.len().min(later.len()) < LEAST_MOMENTS {
        return None;
    }
    let known = as_loaded_in(disks, earlier);
    let before = worst_load(disks, &[], later);
    let score = |name, transfers: Vec<Transfer>| {
        let after = worst_load(disks, &transfers, later);
        Rehearsed {
            name,
            moved_extents: transfers.len(),
            worst_iops_before: before,
            worst_iops_after: after,
            gain: if after > 0.0 { before / after } else { 1.0 },
        }
    };
    Some([
        score(Method::Means, balance(known.clone(), options).transfers),
        score(Method::Time, by_time::spread(known, earlier, options)),
    ])
}

/// Balances by time where that did clearly better in the rehearsal, and else by the means in `disks`.
pub(crate) fn by_the_better(
    disks: Vec<Disk>,
    moments: &Moments,
    options: BalanceOptions,
) -> Balance {
    let moments = moments.all();
    let rehearsal = rehearse(&disks, &moments, options);
    let by_means = Balance {
        methods: rehearsal.into_iter().flatten().collect(),
        ..balance(disks.clone(), options)
    };
    let is_clearly_better = |[means, time]: &[Rehearsed; 2]| {
        time.gain > means.gain.max(1.0) * (1.0 + options.tolerance)
    };
    let Some([_, time]) = rehearsal.filter(is_clearly_better) else {
        return by_means;
    };
    let transfers = by_time::spread(disks.clone(), &moments, options);
    let mut loads = by_means.disks.clone();
    for load in &mut loads {
        load.iops_after = load.iops_before;
    }
    for step in &transfers {
        loads[step.from].iops_after = (loads[step.from].iops_after - step.iops).max(0.0);
        loads[step.to].iops_after += step.iops;
    }
    // The means may be those of the latest load. Leaving them uneven would make the next decision undo this one.
    let worst_mean = |loads: &[DiskLoad]| {
        let strains = loads.iter().zip(&disks).map(|(load, disk)| load.iops_after / disk.speed);
        strains.fold(0.0, f64::max)
    };
    if transfers.is_empty()
        || worst_mean(&loads) > worst_mean(&by_means.disks) * (1.0 + options.tolerance)
    {
        return by_means;
    }
    Balance {
        disks: loads,
        gain: time.gain,
        method: Method::Time,
        transfers,
        ..by_means
    }
}

#[cfg(test)]
mod tests {
    use blkheat_model::testing::epoch;
    use proptest::prelude::*;

    use super::*;

    /// Two disks of 32 extents, of which `busy` says which get requests in an epoch.
    fn balanced(free: [u64; 2], busy: impl Fn(u64, u64) -> bool) -> Balance {
        let mut random = fastrand::Rng::with_seed(1);
        let mut moments = Moments::default();
        for number in 0..2000 {
            let extents = (0..64).filter(|&extent| busy(number, extent));
            let cells: Vec<_> = extents.map(|extent| (extent, random.u64(500..700), 0)).collect();
            moments.push(&epoch(number as i64, &cells));
        }
        let disks = [0, 1].map(|disk| Disk {
            name: String::new(),
            speed: 1.0,
            free: free[disk as usize],
            extents: (32 * disk..32 * disk + 32).map(|extent| (Extent(extent), 0.0)).collect(),
        });
        by_the_better(as_loaded_in(&disks, &moments.all()), &moments, BalanceOptions::default())
    }

    #[test]
    fn groups_that_take_turns_are_spread_though_the_means_are_even() {
        for free in [[16, 16], [1, 0]] {
            let balance =
                balanced(free, |epoch, extent| epoch / 20 % 2 == extent / 32 && extent % 32 < 16);
            let [means, time] = balance.methods[..] else {
                panic!("{balance:?}")
            };
            assert!(means.gain < 1.1 && time.gain > 1.7, "{balance:?}");
            assert_eq!(balance.method, Method::Time);
        }
    }

    #[test]
    fn what_does_not_recur_is_left_alone() {
        let steady = balanced([16, 16], |_, _| true);
        let by_chance = balanced([16, 16], |epoch, extent| {
            fastrand::Rng::with_seed(64 * epoch + extent).u8(..3) == 0
        });
        assert_eq!((steady.method, steady.transfers.len()), (Method::Means, 0));
        assert_eq!(by_chance.method, Method::Means);
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(200))]

        #[test]
        fn spreading_has_room_at_each_step_and_moves_nothing_twice(
            specs in prop::collection::vec((0.5..4.0, 0..3u64), 1..5),
            loads in prop::collection::vec(prop::collection::btree_map(0..24u64, 1..900u64, 0..12), 1..12),
        ) {
            let mut moments = Moments::default();
            for (number, load) in (0..).zip(&loads) {
                let cells: Vec<_> = load.iter().map(|(&extent, &reads)| (extent, reads, 0)).collect();
                moments.push(&epoch(number, &cells));
            }
            let disk = |(&(speed, free), number): (&(f64, u64), u64)| Disk {
                name: String::new(),
                speed,
                free,
                extents: (6 * number..6 * number + 6).map(|extent| (Extent(extent), 0.0)).collect(),
            };
            let disks: Vec<_> = specs.iter().zip(0..).map(disk).collect();
            let mut disks = as_loaded_in(&disks, &moments.all());
            for step in by_time::spread(disks.clone(), &moments.all(), BalanceOptions::default()) {
                let position = disks[step.from].extents.iter().position(|(extent, _)| *extent == step.extent);
                disks[step.from].extents.remove(position.unwrap());
                disks[step.to].free = disks[step.to].free.checked_sub(1).unwrap();
                disks[step.from].free += 1;
            }
        }
    }
}
