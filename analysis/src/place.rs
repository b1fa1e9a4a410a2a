//! Placing a device's extents over any number of tiers.

use std::ops::Range;
use std::str::FromStr;

use anyhow::{Context, Error, Result, ensure};
use blkheat_model::epoch::Grid;
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent};
use serde::Serialize;

#[derive(Clone, Debug, PartialEq)]
pub struct TierSpec {
    pub name: String,
    pub capacity: Bytes,
    pub iops: f64,
}

/// A rate like `5000` or `50k`.
pub fn parse_iops(text: &str) -> Result<f64> {
    let (number, factor) = [("k", 1e3), ("K", 1e3), ("M", 1e6)]
        .iter()
        .find_map(|(unit, factor)| Some((text.strip_suffix(unit)?, *factor)))
        .unwrap_or((text, 1.0));
    let rate = number.trim().parse::<f64>().ok().map(|number| number * factor);
    rate.filter(|rate| *rate > 0.0 && *rate < 1e15)
        .with_context(|| format!("\"{text}\" is not a rate above zero, like 5000 or 50k"))
}

impl FromStr for TierSpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let [iops, capacity, name] = text.rsplitn(3, ':').collect::<Vec<_>>()[..] else {
            anyhow::bail!("write a tier as NAME:CAPACITY:IOPS, like ssd:200G:50k");
        };
        Ok(Self {
            name: name.to_owned(),
            capacity: capacity.parse()?,
            iops: parse_iops(iops)?,
        })
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct TierUse {
    pub name: String,
    pub used_bytes: Bytes,
    pub load_share: f64,
    /// The pool's rate at which this tier is saturated. Null for a tier without load.
    pub limit_iops: Option<f64>,
    #[serde(skip)]
    pub extents: Vec<Range<u64>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Placement {
    pub max_iops: f64,
    pub bottleneck: String,
    pub tiers: Vec<TierUse>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct CurvePoint {
    pub top_capacity: Bytes,
    pub simple_iops: f64,
    pub capped_iops: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Placements {
    pub simple: Placement,
    pub capped: Placement,
    /// The pool's limit against the size of the top tier.
    pub curve: Vec<CurvePoint>,
}

/// A tier's extents, as positions in the order of load: from the hot end, and from the cold end.
type Cut = [Range<usize>; 2];

struct Pool<'a> {
    /// The load of the `n` hottest extents, for each `n`.
    sums: &'a [u64],
    /// Room in extents, and performance.
    tiers: Vec<(usize, f64)>,
}

impl Pool<'_> {
    fn load(&self, cut: &Cut) -> u64 {
        cut.iter().map(|range| self.sums[range.end] - self.sums[range.start]).sum()
    }

    fn fill(&self, capped: bool) -> Vec<Cut> {
        let mut left = 0..self.sums.len() - 1;
        let mut cut_off = |(position, &(room, iops)): (usize, &(usize, f64))| {
            let lower = &self.tiers[position + 1..];
            let most = room.min(left.len());
            let must = left.len().saturating_sub(
                lower.iter().fold(0, |sum: usize, (room, _)| sum.saturating_add(*room)),
            );
            let with_hottest = |hot: usize| {
                [left.start..left.start + hot, left.end - must.saturating_sub(hot)..left.end]
            };
            let mut hot = most;
            if capped && !lower.is_empty() {
                let all = (self.sums[left.end] - self.sums[left.start]) as f64;
                let lower_iops = lower.iter().map(|(_, iops)| iops).sum::<f64>();
                let strain = |hot: usize| {
                    let load = self.load(&with_hottest(hot)) as f64;
                    (load / iops, (all - load) / lower_iops)
                };
                // The first count at which the tier has its share, or the one before if that is nearer.
                let reached = (0..most).find(|&hot| strain(hot).0 >= strain(hot).1).unwrap_or(most);
                hot = if reached > 0 && strain(reached - 1).1 < strain(reached).0 {
                    reached - 1
                } else {
                    reached
                };
            }
            let cut = with_hottest(hot);
            left = cut[0].end..cut[1].start;
            cut
        };
        self.tiers.iter().enumerate().map(&mut cut_off).collect()
    }

    fn limits(&self, cuts: &[Cut]) -> Vec<f64> {
        cuts.iter()
            .zip(&self.tiers)
            .map(|(cut, (_, iops))| iops / share(self.load(cut), self.sums[self.sums.len() - 1]))
            .collect()
    }

    fn limit(&self, cuts: &[Cut]) -> f64 {
        self.limits(cuts).into_iter().fold(f64::INFINITY, f64::min)
    }

    /// Simple and capped. Whole extents can make capping miss, and then the simple placement stands.
    fn both(&self) -> [Vec<Cut>; 2] {
        let simple = self.fill(false);
        let capped = self.fill(true);
        let capped = if self.limit(&capped) > self.limit(&simple) {
            capped
        } else {
            simple.clone()
        };
        [simple, capped]
    }
}

const MAX_EXTENTS: u64 = 1 << 24;

/// `loads` are the requests of the active extents, hottest first. Idle extents need room too.
pub fn place(
    loads: &[(Extent, u64)],
    grid: Grid,
    capacity: Bytes,
    tiers: &[TierSpec],
) -> Result<Placements> {
    let extents = grid
        .extents_in(capacity)
        .max(loads.iter().map(|(extent, _)| extent.0 + 1).max().unwrap_or(0));
    ensure!(!loads.is_empty(), "the device was idle, so there is no load to place");
    ensure!(
        extents <= MAX_EXTENTS,
        "{extents} extents are too many to place; use a larger --extent"
    );
    let mut rooms: Vec<u64> = tiers.iter().map(|tier| tier.capacity.0 / grid.extent.0).collect();
    let total: Bytes = tiers.iter().map(|tier| tier.capacity).sum();
    ensure!(
        total >= capacity,
        "the tiers hold {total}, which is too small for the device's {capacity}; give a --tier more capacity"
    );
    // Where the bytes fit and whole extents do not, the last tier takes what straddles.
    let lacking =
        extents.saturating_sub(rooms.iter().fold(0, |sum: u64, room| sum.saturating_add(*room)));
    if let Some(room) = rooms.last_mut() {
        *room += lacking;
    }

    let active: rustc_hash::FxHashSet<Extent> = loads.iter().map(|&(extent, _)| extent).collect();
    let idle = (0..extents)
        .map(Extent)
        .filter(|extent| !active.contains(extent))
        .map(|extent| (extent, 0));
    let order: Vec<(Extent, u64)> = loads.iter().copied().chain(idle).collect();
    let mut sums = vec![0];
    for (_, load) in order.iter() {
        sums.push(sums[sums.len() - 1] + load);
    }
    let mut pool = Pool {
        sums: &sums,
        tiers: rooms
            .iter()
            .zip(tiers)
            .map(|(&room, tier)| (room as usize, tier.iops))
            .collect(),
    };

    let [simple, capped] = pool.both().map(|cuts| {
        let limits = pool.limits(&cuts);
        let max_iops = pool.limit(&cuts);
        let describe = |((tier, cut), limit): ((&TierSpec, &Cut), &f64)| TierUse {
            name: tier.name.clone(),
            used_bytes: grid.extent.times((cut[0].len() + cut[1].len()) as u64),
            load_share: share(pool.load(cut), sums[order.len()]),
            limit_iops: limit.is_finite().then_some(*limit),
            extents: Extent::runs(
                cut.iter()
                    .flat_map(|range| &order[range.clone()])
                    .map(|&(extent, _)| extent)
                    .collect(),
            )
            .collect(),
        };
        let bottleneck = tiers[limits.iter().position(|&limit| limit == max_iops).unwrap_or(0)]
            .name
            .clone();
        Placement {
            max_iops,
            bottleneck,
            tiers: tiers.iter().zip(&cuts).zip(&limits).map(describe).collect(),
        }
    });

    let mut sizes = [1, 2, 5, 10, 20, 35, 50]
        .map(|percent| (extents * percent / 100).max(1))
        .to_vec();
    sizes.push(rooms[0].min(extents));
    sizes.sort_unstable();
    sizes.dedup();
    let mut point = |top: u64| {
        pool.tiers[0].0 = top as usize;
        // The last tier makes up for what a smaller top tier cannot hold.
        pool.tiers[tiers.len() - 1].0 =
            (rooms[tiers.len() - 1] + rooms[0].saturating_sub(top)) as usize;
        let [simple_iops, capped_iops] = pool.both().map(|cuts| pool.limit(&cuts));
        CurvePoint {
            top_capacity: grid.extent.times(top),
            simple_iops,
            capped_iops,
        }
    };
    let curve = sizes.into_iter().filter(|_| tiers.len() > 1).map(&mut point).collect();
    Ok(Placements { simple, capped, curve })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use blkheat_model::testing::GRID;

    fn placed(loads: &[u64], tiers: &[(u64, f64)]) -> Result<Placements> {
        let mut active: Vec<_> = (0..)
            .map(Extent)
            .zip(loads.iter().copied())
            .filter(|(_, load)| *load > 0)
            .collect();
        active.sort_by_key(|(_, load)| std::cmp::Reverse(*load));
        let spec = |(number, &(room, iops)): (usize, &(u64, f64))| TierSpec {
            name: format!("t{number}"),
            capacity: Bytes::GIB.times(room),
            iops,
        };
        place(
            &active,
            GRID,
            Bytes::GIB.times(loads.len() as u64),
            &tiers.iter().enumerate().map(spec).collect::<Vec<_>>(),
        )
    }

    #[test]
    fn the_worked_example_holds_in_a_full_pool() {
        let loads: Vec<u64> =
            (0..1000).map(|extent| if extent < 180 { 86 * 82 } else { 14 * 18 }).collect();
        let result = placed(&loads, &[(180, 54.0), (820, 46.0)]).unwrap();
        assert!((result.simple.max_iops - 62.79).abs() < 0.01 && result.simple.bottleneck == "t0");
        assert!((result.capped.max_iops - 100.0).abs() < 0.5, "{}", result.capped.max_iops);
        assert!(
            placed(&loads, &[(180, 54.0), (819, 46.0)])
                .unwrap_err()
                .to_string()
                .contains("--tier")
        );
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(300))]

        #[test]
        fn capped_is_never_worse_and_everything_fits(loads in prop::collection::vec(0..500u64, 1..60), mut tiers in prop::collection::vec((0..30u64, 1.0..900.0), 1..5)) {
            prop_assume!(loads.iter().any(|&load| load > 0));
            tiers[0].0 += (loads.len() as u64).saturating_sub(tiers.iter().map(|tier| tier.0).sum());
            let result = placed(&loads, &tiers).unwrap();
            prop_assert!(result.capped.max_iops >= result.simple.max_iops);
            for placement in [result.simple, result.capped] {
                let (mut all, mut limit) = (Vec::new(), f64::INFINITY);
                for (used, (room, iops)) in placement.tiers.iter().zip(&tiers) {
                    let extents: Vec<u64> = used.extents.iter().cloned().flatten().collect();
                    prop_assert!(extents.len() as u64 <= *room);
                    limit = limit.min(iops / share(extents.iter().map(|&extent| loads[extent as usize]).sum(), loads.iter().sum()));
                    all.extend(extents);
                }
                all.sort();
                prop_assert_eq!((all, limit), ((0..loads.len() as u64).collect::<Vec<_>>(), placement.max_iops));
            }
        }
    }
}
