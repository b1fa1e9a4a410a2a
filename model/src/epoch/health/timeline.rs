//! Lays one actor's requests and waits out in slices of time, to find what a device served during each wait.
//!
//! A mean over a second would miss a burst. Here the cost is a few additions for each request, and once a second a
//! product of two short arrays for each pair of actors.

use std::ops::Range;

use super::queueing::{ActorLoad, ActorWait, Basis, Grouped, Queueing, Served};
use crate::epoch::Reason;

/// A slice is 2^24 ns, or 17 ms.
const SLICE_SHIFT: u32 = 24;
const SLICE_NS: u64 = 1 << SLICE_SHIFT;
/// They cover the second that is being measured, and the one before, in which its waits may have begun.
const SLICES: usize = 128;
/// The earlier part of a longer time at the device was spent in a queue inside it.
const LONGEST_SERVICE_NS: u64 = 100_000_000;

#[derive(Clone)]
struct Slices([f32; SLICES]);

impl Slices {
    const EMPTY: Self = Self([0.0; SLICES]);

    /// Spreads an amount evenly over some nanoseconds, counted from the first slice's start.
    #[inline]
    fn spread(&mut self, amount: f32, during: Range<u64>) {
        let end = during.end.min(SLICES as u64 * SLICE_NS - 1);
        let start = during.start.min(end);
        let [first, last] = [start, end].map(|time| (time >> SLICE_SHIFT) as usize);
        if first == last {
            self.0[last] += amount;
            return;
        }
        let each_ns = amount / (end - start) as f32;
        self.0[first] += each_ns * (SLICE_NS - start % SLICE_NS) as f32;
        for whole in &mut self.0[first + 1..last] {
            *whole += each_ns * SLICE_NS as f32;
        }
        self.0[last] += each_ns * (end % SLICE_NS) as f32;
    }

    fn add(&mut self, other: &Self) {
        for (sum, more) in self.0.iter_mut().zip(other.0) {
            *sum += more;
        }
    }

    fn drop_the_first(&mut self, count: usize) {
        let count = count.min(SLICES);
        self.0.rotate_left(count);
        self.0[SLICES - count..].fill(0.0);
    }

    /// How much of this falls into some waits, given in nanoseconds for each slice.
    fn during(&self, waits: &Self) -> u64 {
        let products = self.0.iter().zip(waits.0).map(|(amount, wait_ns)| amount * wait_ns);
        (products.sum::<f32>() / SLICE_NS as f32).round() as u64
    }
}

/// Waits of one length that ended together.
#[derive(Clone, Copy, Default)]
pub struct EndedWait {
    pub reason: Reason,
    pub end_ns: u64,
    pub length_ns: u64,
    /// For requests.
    pub device_ns: u64,
    pub bytes: u64,
    /// It is more than one where requests are sampled.
    pub count: u64,
}

/// One actor on one device. Its times are nanoseconds on any clock that only goes forward.
pub struct Timeline {
    /// The caller keeps this up to date.
    pub load: ActorLoad,
    /// The start of the first slice.
    origin_ns: u64,
    requests: Slices,
    bytes: Slices,
    waits: Vec<(ActorWait, Slices)>,
}

fn origin_of(second_start_ns: u64) -> u64 {
    second_start_ns.saturating_sub(ActorWait::TIMED_UP_TO_NS) / SLICE_NS * SLICE_NS
}

impl Timeline {
    /// All those of one device must have the same start.
    pub fn new(second_start_ns: u64) -> Self {
        Self {
            load: ActorLoad::default(),
            origin_ns: origin_of(second_start_ns),
            requests: Slices::EMPTY,
            bytes: Slices::EMPTY,
            waits: Vec::new(),
        }
    }

    #[inline]
    fn before(&self, end_ns: u64, length_ns: u64) -> Range<u64> {
        let end = end_ns.saturating_sub(self.origin_ns);
        end.saturating_sub(length_ns)..end
    }

    /// Notes that the device has served something for it.
    #[inline]
    pub fn serve(&mut self, end_ns: u64, device_ns: u64, requests: u64, bytes: u64) {
        let during = self.before(end_ns, device_ns.min(LONGEST_SERVICE_NS));
        self.requests.spread(requests as f32, during.clone());
        self.bytes.spread(bytes as f32, during);
    }

    #[inline]
    fn row(&mut self, reason: Reason, basis: Basis) -> &mut (ActorWait, Slices) {
        let known = self
            .waits
            .iter()
            .position(|(row, _)| row.reason == reason && row.basis == basis);
        match known {
            Some(position) => &mut self.waits[position],
            None => self
                .waits
                .push_mut((ActorWait { reason, basis, ..ActorWait::default() }, Slices::EMPTY)),
        }
    }

    #[inline]
    pub fn wait(&mut self, basis: Basis, wait: EndedWait) {
        let length_ns = wait.length_ns.min(ActorWait::TIMED_UP_TO_NS);
        let during = self.before(wait.end_ns, length_ns);
        let (row, slices) = self.row(wait.reason, basis);
        slices.spread((wait.count * length_ns) as f32, during);
        row.count += wait.count;
        row.bytes += wait.count * wait.bytes;
        row.wait_ns += wait.count * length_ns;
        row.device_ns += wait.count * wait.device_ns.min(length_ns);
        row.longest_ns = row.longest_ns.max(wait.length_ns);
    }

    /// Notes a thread that was seen to have slept for `age_ns`, by a look that stands for `weight_ns`.
    pub fn sample(&mut self, reason: Reason, seen_ns: u64, age_ns: u64, weight_ns: u64) {
        let during = self.before(seen_ns, age_ns.min(weight_ns.max(LONGEST_SERVICE_NS)));
        let (row, slices) = self.row(reason, Basis::Samples);
        slices.spread(weight_ns as f32, during);
        row.wait_ns += weight_ns;
        row.longest_ns = row.longest_ns.max(age_ns);
    }

    /// Whether anything has been noted in this second.
    pub fn is_active(&self) -> bool {
        !self.waits.is_empty() || self.load.requests.sum() > 0 || self.load.discards > 0
    }

    /// Forgets the second that has been measured, but for what later waits can still overlap.
    pub fn begin_a_second(&mut self, start_ns: u64) {
        let origin_ns = origin_of(start_ns).max(self.origin_ns);
        let passed = ((origin_ns - self.origin_ns) / SLICE_NS) as usize;
        self.origin_ns = origin_ns;
        self.requests.drop_the_first(passed);
        self.bytes.drop_the_first(passed);
        self.waits.clear();
        self.load = ActorLoad {
            actor: std::mem::take(&mut self.load.actor),
            ..ActorLoad::default()
        };
    }
}

impl Queueing {
    /// From all the actors of one device.
    pub fn of(timelines: &[&Timeline]) -> Self {
        let loads: Vec<_> = timelines
            .iter()
            .map(|timeline| ActorLoad { processes: 1, ..timeline.load.clone() })
            .collect();
        let Grouped { loads, positions } = Grouped::of(&loads);
        let mut work = vec![(Slices::EMPTY, Slices::EMPTY); loads.len()];
        let mut waits = Vec::new();
        let mut waited = Vec::<(ActorWait, Slices)>::new();
        for (timeline, actor) in timelines.iter().zip(positions) {
            work[actor].0.add(&timeline.requests);
            work[actor].1.add(&timeline.bytes);
            for (row, slices) in &timeline.waits {
                let key = ActorWait {
                    actor,
                    reason: row.reason,
                    basis: row.basis,
                    ..ActorWait::default()
                };
                match waited.iter_mut().find(|(known, _)| *known == key) {
                    Some((_, sum)) => sum.add(slices),
                    None => waited.push((key, slices.clone())),
                }
                waits.push(ActorWait { actor, ..row.clone() });
            }
        }
        for (mut row, slices) in waited {
            for (actor, (requests, bytes)) in work.iter().enumerate() {
                let requests = requests.during(&slices);
                if requests > 0 {
                    row.meanwhile.push(Served { actor, requests, bytes: bytes.during(&slices) });
                }
            }
            waits.push(row);
        }
        let mut queueing = Self { actors: loads, waits };
        queueing.sum_alike();
        queueing
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::epoch::Actor;

    const MS: u64 = 1_000_000;

    #[test]
    fn a_wait_is_held_against_what_was_served_during_it_also_in_the_second_before() {
        let [mut victim, mut early, mut burst] = ["victim", "early", "burst"].map(|name| {
            let mut timeline = Timeline::new(5000 * MS);
            timeline.load.actor = Actor::named("/", name);
            timeline
        });
        for step in 0..100 {
            early.serve((5100 + 3 * step) * MS, MS, 1, 4096);
            burst.serve((5800 + 2 * step) * MS, MS, 1, 1 << 20);
        }
        for timeline in [&mut victim, &mut early, &mut burst] {
            timeline.begin_a_second(6000 * MS);
        }
        let wait = EndedWait {
            reason: Reason::Sync,
            end_ns: 6050 * MS,
            length_ns: 300 * MS,
            count: 1,
            ..EndedWait::default()
        };
        victim.wait(Basis::Calls, wait);
        let found = Queueing::of(&[&victim, &early, &burst]);
        let [Served { actor: 2, requests: 100, bytes }] = found.waits[0].meanwhile[..] else {
            panic!("{found:?}");
        };
        assert!(bytes.abs_diff(100 << 20) < 4096 && found.waits[0].wait_ns == 300 * MS);
    }
}
