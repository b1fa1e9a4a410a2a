//! What an epoch knows of trouble: requests that wait, are slow or fail, and what the host says of the device.
//!
//! Whatever a diagnosis needs from the host is in here, so an archive gives the same answer anywhere.

use std::cmp::Reverse;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Direction, Histogram, Notable, Operation, Stack, TenantLimit};
use crate::sorted::merge_sorted;

/// The kernel's own account of a device, which iostat shows as `%util` and `aqu-sz`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Occupancy {
    /// The time that the other two are for.
    pub span_us: u64,
    /// The time with at least one request in flight.
    pub busy_us: u64,
    /// The times of all requests, added up.
    pub in_flight_us: u64,
}

impl Occupancy {
    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: span_us, busy_us, in_flight_us);
    }

    pub fn busy_share(&self) -> Option<f64> {
        self.mean_of(self.busy_us).map(|share| share.min(1.0))
    }

    pub fn mean_in_flight(&self) -> Option<f64> {
        self.mean_of(self.in_flight_us)
    }

    fn mean_of(&self, microseconds: u64) -> Option<f64> {
        (self.span_us > 0).then(|| microseconds as f64 / self.span_us as f64)
    }
}

/// The requests that were in flight at the end of a second. A longer epoch keeps its worst second.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    /// When the device was looked at, in microseconds since 1970.
    pub time_us: i64,
    pub requests: u64,
    /// Zero if none was seen to start.
    pub oldest_ns: u64,
    /// Whose the oldest is.
    pub tenant: Option<Arc<str>>,
    /// For so long, requests have been in flight or the device held, and none has completed.
    pub quiet_ns: u64,
    /// The state, such as `suspended`, in which the device takes no requests.
    pub held: Option<Arc<str>>,
}

impl Waiting {
    pub fn longest_ns(&self) -> u64 {
        self.oldest_ns.max(self.quiet_ns)
    }
}

/// How many reads and writes started where one of the last few ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sequentiality {
    pub examined: u64,
    pub sequential: u64,
}

impl Sequentiality {
    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: examined, sequential);
    }

    pub fn share(&self) -> Option<f64> {
        (self.examined > 0).then(|| self.sequential as f64 / self.examined as f64)
    }
}

/// Remembers where the last few requests of a device ended.
#[derive(Clone)]
pub struct RecentEnds {
    ends: [u64; 8],
    next: usize,
}

impl Default for RecentEnds {
    fn default() -> Self {
        Self { ends: [u64::MAX; 8], next: 0 }
    }
}

impl RecentEnds {
    /// A request that continues a stream takes that stream's place, so that other streams are not pushed out.
    #[inline]
    pub fn count(&mut self, offset: u64, bytes: u64, counts: &mut Sequentiality) {
        // Most requests continue nothing, and that is found out for all ends at once.
        let is_known = self.ends.iter().fold(false, |is_known, &end| is_known | (end == offset));
        let continued = is_known.then(|| self.ends.iter().position(|&end| end == offset)).flatten();
        self.next = (self.next + usize::from(continued.is_none())) % self.ends.len();
        self.ends[continued.unwrap_or(self.next)] = offset.saturating_add(bytes);
        counts.examined += 1;
        counts.sequential += u64::from(continued.is_some());
    }
}

/// A count for each of some names, in the order of the names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally(pub Vec<(Arc<str>, u64)>);

impl Tally {
    pub fn count(&mut self, name: Arc<str>, count: u64) {
        self.add(Self(vec![(name, count)]));
    }

    pub fn add(&mut self, other: Self) {
        merge_sorted(
            &mut self.0,
            other.0,
            |left, right| left.0.cmp(&right.0),
            |sum, more| sum.1 = sum.1.saturating_add(more.1),
        );
    }

    pub fn largest(&self) -> Option<(&Arc<str>, u64)> {
        self.0
            .iter()
            .map(|(name, count)| (name, *count))
            .max_by_key(|(_, count)| *count)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Health {
    #[serde(skip_serializing_if = "is_default")]
    pub occupancy: Occupancy,
    /// Absent where the source does not see requests before they complete.
    #[serde(skip_serializing_if = "is_default")]
    pub waiting: Option<Waiting>,
    pub sequentiality: Sequentiality,
    /// On a device that takes bios, a write that asks for a flush is timed as a flush too.
    #[serde(skip_serializing_if = "is_default")]
    pub flush_times: Histogram,
    #[serde(skip_serializing_if = "is_default")]
    pub flush_ns: u64,
    /// The part of `flush_ns` that is also in the time of writes.
    #[serde(skip_serializing_if = "is_default")]
    pub flush_ns_in_writes: u64,
    /// Flushes that were asked for, by tenant.
    #[serde(skip_serializing_if = "is_default")]
    pub flushers: Tally,
    #[serde(skip_serializing_if = "is_default")]
    pub discard_times: Histogram,
    #[serde(skip_serializing_if = "is_default")]
    pub discard_ns: u64,
    /// Failed requests by status, without the excused ones.
    #[serde(skip_serializing_if = "is_default")]
    pub statuses: Tally,
    /// Failures that are no error: a readahead, an optional command, or a request that asked not to wait.
    #[serde(skip_serializing_if = "is_default")]
    pub excused: u64,
    /// The slowest first.
    #[serde(skip_serializing_if = "is_default")]
    pub slowest: Vec<Notable>,
    /// The earliest first.
    #[serde(skip_serializing_if = "is_default")]
    pub failed: Vec<Notable>,
    #[serde(skip_serializing_if = "is_default")]
    pub stack: Stack,
    /// The `io.max` of cgroups that made requests, by cgroup.
    #[serde(skip_serializing_if = "is_default")]
    pub limits: Vec<TenantLimit>,
}

/// Most of an epoch's health is empty, and need not take room in a journal.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Health {
    pub const MOST_SLOWEST: usize = 5;
    pub const MOST_FAILED: usize = 32;

    pub fn add(&mut self, other: Self) {
        self.occupancy.add(&other.occupancy);
        let waiting = [self.waiting.take(), other.waiting].into_iter().flatten();
        self.waiting = waiting.max_by_key(|waiting| (waiting.longest_ns(), waiting.requests));
        self.sequentiality.add(&other.sequentiality);
        self.flush_times.add(&other.flush_times);
        self.discard_times.add(&other.discard_times);
        add_fields!(self, other: flush_ns, flush_ns_in_writes, discard_ns, excused);
        self.flushers.add(other.flushers);
        self.statuses.add(other.statuses);
        for request in other.slowest {
            self.offer_slow(request);
        }
        self.failed.extend(other.failed);
        self.failed.truncate(Self::MOST_FAILED);
        self.stack.add(other.stack);
        merge_sorted(
            &mut self.limits,
            other.limits,
            |left, right| left.cgroup.cmp(&right.cgroup),
            TenantLimit::add,
        );
    }

    /// Whether a request that took so long would be among the slowest.
    #[inline]
    pub fn is_slow(&self, latency_ns: u64) -> bool {
        self.slowest
            .get(Self::MOST_SLOWEST - 1)
            .is_none_or(|last| last.latency_ns <= Some(latency_ns))
    }

    pub fn offer_slow(&mut self, request: Notable) {
        let rank =
            |request: &Notable| (Reverse(request.latency_ns), request.time_us, request.offset);
        let position = self.slowest.partition_point(|known| rank(known) <= rank(&request));
        self.slowest.insert(position, request);
        self.slowest.truncate(Self::MOST_SLOWEST);
    }

    pub(super) fn forget(&mut self, direction: Direction) {
        for requests in [&mut self.slowest, &mut self.failed] {
            requests.retain(|request| request.operation != Operation::from(direction));
        }
    }

    pub(super) fn hide_paths(&mut self) {
        for request in self.slowest.iter_mut().chain(&mut self.failed) {
            request.file = request.file.as_ref().map(|file| file.without_path());
        }
    }

    pub fn weight(&self) -> usize {
        size_of_val(&*self.slowest) + size_of_val(&*self.failed) + size_of_val(&*self.limits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_streams_are_sequential_and_jumps_are_not() {
        let mut ends = RecentEnds::default();
        let mut counts = Sequentiality::default();
        for step in 0..100 {
            ends.count(step * 10, 10, &mut counts);
            ends.count(5000 + step * 4, 4, &mut counts);
        }
        assert_eq!(counts, Sequentiality { examined: 200, sequential: 198 });
        for step in (0..100).rev() {
            ends.count(9000 + step * 10, 10, &mut counts);
        }
        assert_eq!(counts, Sequentiality { examined: 300, sequential: 198 });
    }
}
