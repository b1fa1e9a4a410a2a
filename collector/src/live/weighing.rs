//! Makes what a device's examined requests say add up to all its requests, and notes that it is an estimate.

use blkheat_model::epoch::{ByDirection, Direction, FileFlow, Files, Health, PurposeMix, Sampling};
use blkheat_probe::counting::UNKNOWN;
use blkheat_probe::pace::Weight;
use blkheat_probe::record::Access;

pub(super) fn direction_of(access: &Access) -> Direction {
    Direction::BOTH[access.direction() as usize]
}

/// What an examined request stands for.
#[inline]
pub(super) fn weighed(access: &Access) -> FileFlow {
    let known = |time: u64| if time == UNKNOWN { 0 } else { time };
    let weight = access.weight.get();
    FileFlow {
        requests: weight,
        bytes: weight * access.transfer.bytes,
        wait_ns: weight * (known(access.transfer.latency) + known(access.transfer.queued)),
    }
}

/// Scales the parts of an estimate so that they add up to exactly the truth. What rounding drops goes to the next part.
struct Scaler {
    truth: u128,
    estimate: u128,
    rest: u128,
}

impl Scaler {
    fn new(truth: u64, estimate: u64) -> Self {
        Self {
            truth: truth.into(),
            estimate: estimate.max(1).into(),
            rest: 0,
        }
    }

    /// Where the samples are too few to account for the load, they are not blown up. The rest then stays unknown.
    fn within_reason(truth: u64, estimate: u64) -> Self {
        Self::new(
            if truth / 2 > estimate {
                estimate
            } else {
                truth
            },
            estimate,
        )
    }

    fn next(&mut self, part: u64) -> u64 {
        let scaled = u128::from(part) * self.truth + self.rest;
        self.rest = scaled % self.estimate;
        (scaled / self.estimate) as u64
    }

    /// For a figure that is no part of the sum.
    fn alike(&self, amount: u64) -> u64 {
        ((u128::from(amount) * self.truth + self.estimate / 2) / self.estimate) as u64
    }
}

/// The reads and writes that the rings have brought for one device since the last tick.
#[derive(Default)]
pub(super) struct Weighing {
    /// Without their waits.
    all: ByDirection<FileFlow>,
    examined: u64,
    /// Whether any was passed over, or stands for others.
    is_sampled: ByDirection<bool>,
}

impl Weighing {
    #[inline]
    pub fn count(&mut self, access: &Access) {
        let direction = direction_of(access);
        self.all[direction].requests += 1;
        self.all[direction].bytes += access.transfer.bytes;
        self.examined += u64::from(access.weight != Weight::PASSED_OVER);
        self.is_sampled[direction] |= access.weight != Weight::ONE;
    }

    /// The directions that were sampled, each with scalers for the requests and the bytes of an estimate.
    fn scalers(
        &self,
        estimate: ByDirection<FileFlow>,
    ) -> impl Iterator<Item = (Direction, Scaler, Scaler)> {
        let sampled = Direction::BOTH.into_iter().filter(|&direction| self.is_sampled[direction]);
        sampled.map(move |direction| {
            let (truth, estimate) = (self.all[direction], estimate[direction]);
            let requests = Scaler::within_reason(truth.requests, estimate.requests);
            (direction, requests, Scaler::within_reason(truth.bytes, estimate.bytes))
        })
    }

    pub fn fit_files(&self, files: &mut Files) {
        for (direction, mut requests, mut bytes) in self.scalers(files.totals()) {
            for load in &mut files.0 {
                let mut purposes = PurposeMix::default();
                for (purpose, part) in load.purposes[direction].parts() {
                    purposes.count(purpose, bytes.next(part));
                }
                load.purposes[direction] = purposes;
                let flow = &mut load.flows[direction];
                *flow = FileFlow {
                    requests: requests.next(flow.requests),
                    bytes: purposes.total(),
                    wait_ns: requests.alike(flow.wait_ns),
                };
                for part in &mut load.extents {
                    part.requests[direction] = requests.alike(part.requests[direction]);
                }
            }
        }
    }

    /// Ends the second.
    pub fn finish(&mut self, health: &mut Health) {
        if let Some(purposes) = &mut health.purposes {
            let mut estimate = ByDirection::default();
            for load in &purposes.0 {
                estimate.add_with(&load.flows, FileFlow::add);
            }
            for (direction, mut requests, mut bytes) in self.scalers(estimate) {
                for flow in purposes.0.iter_mut().map(|load| &mut load.flows[direction]) {
                    *flow = FileFlow {
                        requests: requests.next(flow.requests),
                        bytes: bytes.next(flow.bytes),
                        wait_ns: requests.alike(flow.wait_ns),
                    };
                }
            }
        }
        let Self { all, examined, is_sampled } = std::mem::take(self);
        let requests = all.read.requests + all.write.requests;
        if is_sampled.read || is_sampled.write {
            health.sampling = Some(Sampling { requests, examined, ..Sampling::default() });
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn one_request_is_not_made_to_stand_for_all_that_were_passed_over() {
        assert_eq!(Scaler::within_reason(21, 1).next(1), 1);
        assert_eq!(Scaler::within_reason(21, 24).next(24), 21);
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(256))]

        #[test]
        fn scaled_parts_keep_their_shares_and_add_up(parts in prop::collection::vec(1..1u64 << 40, 1..50), truth in 0..1u64 << 44) {
            let estimate: u64 = parts.iter().sum();
            let mut scaler = Scaler::new(truth, estimate);
            let scaled: Vec<_> = parts.iter().map(|&part| scaler.next(part)).collect();
            prop_assert_eq!(scaled.iter().sum::<u64>(), truth);
            for (part, scaled) in parts.iter().zip(scaled) {
                prop_assert!((*part as f64 * truth as f64 / estimate as f64 - scaled as f64).abs() < 1.01);
            }
        }
    }
}
