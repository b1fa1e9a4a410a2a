//! Decides how closely each disk's requests are examined in the next second, so that the cost stays within a budget.

use std::str::FromStr;

use blkheat_model::epoch::{ByDirection, Direction, Epoch, Histogram, Stage};
use blkheat_probe::pace::{Pace, Weight};

/// While the host makes fewer requests a second, every one is examined, whatever the budget.
const LEAST_SAMPLED_RATE: f64 = 10_000.0;
/// About what it takes to find and count a request's file, process, purpose and reuse, in the probe and here.
const EXAMINING_SECONDS: f64 = 1e-6;
/// So much of the budget is kept for the slowest requests.
const SLOW_SHARE: f64 = 0.05;

/// The share of one core that examining requests may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CpuBudget(f64);

impl Default for CpuBudget {
    fn default() -> Self {
        Self(0.01)
    }
}

impl FromStr for CpuBudget {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.strip_suffix('%').unwrap_or(text).parse::<f64>() {
            Ok(percent) if (0.1..=10_000.0).contains(&percent) => Ok(Self(percent / 100.0)),
            _ => Err("write a percentage of one core from 0.1 to 10000, like 1 or 2.5%"),
        }
    }
}

impl CpuBudget {
    /// A watch of some seconds has few samples to go by, and may take more.
    pub const BRIEF: Self = Self(0.1);

    /// How many requests a second it pays for.
    pub(super) fn requests(self) -> f64 {
        self.0 / EXAMINING_SECONDS
    }
}

/// The reads or the writes of one disk in the last second.
#[derive(Default)]
struct Stream {
    /// Requests a second, by class of size.
    rates: [f64; 4],
    latencies: Histogram,
}

impl Stream {
    fn examined_at(&self, weight: Weight) -> f64 {
        let classes = self.rates.iter().enumerate();
        classes.map(|(class, rate)| rate / weight.in_class(class).get() as f64).sum()
    }

    fn rate(&self) -> f64 {
        self.rates.iter().sum()
    }

    /// The least time that at most this share of the requests reached.
    fn slow_ns(&self, share: f64) -> u64 {
        let mut quicker = self.latencies.count() as f64 * (1.0 - share);
        let mut edge = 0;
        for (range, count) in self.latencies.buckets() {
            if quicker <= 0.0 {
                break;
            }
            quicker -= count as f64;
            edge = range.end;
        }
        edge
    }

    /// The closest pace that examines at most so many a second, and how many that is.
    fn pace_within(&self, affordable: f64) -> (Pace, f64) {
        if self.rate() <= affordable {
            return (Pace::FULL, self.rate());
        }
        let slow = SLOW_SHARE * affordable;
        let mut weights = (Weight::ONE.0..Weight::GREATEST.0).map(Weight);
        let weight = weights
            .find(|&weight| self.examined_at(weight) + slow <= affordable)
            .unwrap_or(Weight::GREATEST);
        let pace = Pace { weight, slow_ns: self.slow_ns(slow / self.rate()) };
        (pace, self.examined_at(weight) + slow)
    }
}

/// What one disk did in the last second.
#[derive(Default)]
pub(super) struct DiskLoad {
    streams: ByDirection<Stream>,
    /// If so, its requests are counted again on the disks below it.
    takes_bios: bool,
}

impl DiskLoad {
    /// The ticks must not overlap.
    pub fn of<'a>(ticks: impl Iterator<Item = &'a Epoch>, takes_bios: bool) -> Self {
        let mut load = Self { takes_bios, ..Self::default() };
        for tick in ticks {
            let totals = tick.totals();
            for direction in Direction::BOTH {
                let stream = &mut load.streams[direction];
                for (rate, count) in stream.rates.iter_mut().zip(totals[direction].sizes) {
                    *rate += tick.observed.rate(count);
                }
                stream.latencies.add(tick.latencies.get(Stage::Device, direction));
            }
        }
        load
    }

    fn rate(&self) -> f64 {
        self.streams.iter().map(Stream::rate).sum()
    }
}

/// The paces of each disk. The quietest streams are served first, so only the busiest are sampled.
pub(super) fn paces(disks: &[DiskLoad], budget: CpuBudget) -> Vec<ByDirection<Pace>> {
    let mut paces = vec![ByDirection::from_fn(|_| Pace::FULL); disks.len()];
    let (mapped, real): (Vec<_>, Vec<_>) = disks.iter().partition(|disk| disk.takes_bios);
    let of_real: f64 = real.into_iter().map(DiskLoad::rate).sum();
    if mapped.into_iter().map(DiskLoad::rate).fold(of_real, f64::max) < LEAST_SAMPLED_RATE {
        return paces;
    }
    let mut streams = Vec::new();
    for (disk, load) in disks.iter().enumerate() {
        streams
            .extend(Direction::BOTH.map(|direction| (disk, direction, &load.streams[direction])));
    }
    streams.sort_by(|left, right| left.2.rate().total_cmp(&right.2.rate()));
    let mut left = budget.requests();
    for (served, &(disk, direction, stream)) in streams.iter().enumerate() {
        let (pace, examined) = stream.pace_within(left / (streams.len() - served) as f64);
        paces[disk][direction] = pace;
        left = (left - examined).max(0.0);
    }
    paces
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn reading(rate: f64, takes_bios: bool) -> DiskLoad {
        let mut load = DiskLoad { takes_bios, ..DiskLoad::default() };
        load.streams.read.rates[0] = rate;
        load
    }

    fn weights(disks: &[DiskLoad], budget: &str) -> Vec<u64> {
        let paces = paces(disks, budget.parse().unwrap());
        paces.iter().map(|paces| paces.read.weight.get()).collect()
    }

    #[test]
    fn a_host_below_the_threshold_is_not_sampled_however_it_is_stacked() {
        assert_eq!(weights(&[reading(9900.0, false), reading(9900.0, true)], "0.1"), [1, 1]);
    }

    #[test]
    fn a_quiet_disk_stays_exact_beside_a_busy_one() {
        let disks = [reading(200_000.0, false), reading(500.0, false)];
        assert_eq!(weights(&disks, "1"), [24, 1]);
        assert_eq!(weights(&disks, "25%"), [1, 1]);
    }

    #[test]
    fn the_slow_are_the_last_few() {
        let mut stream = Stream::default();
        stream.latencies.record(100_000, 990);
        stream.latencies.record(900_000, 10);
        assert!((100_001..900_000).contains(&stream.slow_ns(0.02)));
        assert!(stream.slow_ns(0.001) > 900_000);
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(128))]

        #[test]
        fn the_budget_is_kept_and_mostly_used(rates in prop::collection::vec(10_000.0..200_000.0, 1..5)) {
            let disks: Vec<_> = rates.iter().map(|&rate| reading(rate, false)).collect();
            let examined: f64 = rates.iter().zip(weights(&disks, "1")).map(|(rate, weight)| rate / weight as f64).sum();
            prop_assert!((4700.0..=10_000.0).contains(&examined), "{examined}");
        }

        #[test]
        fn the_weights_of_a_sample_add_up_to_the_whole(step in 0..16u8, sectors in 1..1024u64) {
            let pace = Pace::unpack(Pace { weight: Weight(step), slow_ns: 7 }.pack());
            let draws = (0..=u32::MAX).step_by(1 << 17);
            let sum: u64 = draws.map(|draw| pace.weigh(sectors * 512, draw).get()).sum();
            prop_assert!(sum.abs_diff(1 << 15) < Weight::GREATEST.get(), "{sum}");
        }
    }
}
