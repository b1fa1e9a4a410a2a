//! The `health`, `event_latency` and `event_counts` tables: what waited, what was flushed, and what failed.

use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Health, Occupancy, Operation, Resync, Sequentiality, Waiting};
use blkheat_model::units::Time;

use super::{EpochRecord, sum_if_any};
use crate::columnar::record;

record! {
    struct HealthRow {
        accounted_us: Option<u64>,
        busy_us: Option<u64>,
        in_flight_us: Option<u64>,
        sampled_at: Option<Time>,
        in_flight: Option<u64>,
        oldest_ns: Option<u64>,
        oldest_tenant: Option<Arc<str>>,
        quiet_ns: Option<u64>,
        held: Option<Arc<str>>,
        examined: u64,
        sequential: u64,
        flush_ns: Option<u64>,
        flush_ns_in_writes: Option<u64>,
        discard_ns: Option<u64>,
        excused_errors: Option<u64>,
        resync: Option<Arc<str>>,
        resync_millionths: Option<u64>,
    }
}

impl EpochRecord for HealthRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        let health = &epoch.health;
        let Occupancy { span_us, busy_us, in_flight_us } = health.occupancy;
        let waiting = health.waiting.as_ref();
        let resync = health.stack.resync.as_ref();
        let row = || Self {
            accounted_us: sum_if_any(span_us, span_us),
            busy_us: sum_if_any(span_us, busy_us),
            in_flight_us: sum_if_any(span_us, in_flight_us),
            sampled_at: waiting.map(|waiting| Time(waiting.time_us)),
            in_flight: waiting.map(|waiting| waiting.requests),
            oldest_ns: waiting.map(|waiting| waiting.oldest_ns).filter(|&age| age > 0),
            oldest_tenant: waiting.and_then(|waiting| waiting.tenant.clone()),
            quiet_ns: waiting.map(|waiting| waiting.quiet_ns),
            held: waiting.and_then(|waiting| waiting.held.clone()),
            examined: health.sequentiality.examined,
            sequential: health.sequentiality.sequential,
            flush_ns: sum_if_any(health.flush_times.count(), health.flush_ns),
            flush_ns_in_writes: sum_if_any(health.flush_times.count(), health.flush_ns_in_writes),
            discard_ns: sum_if_any(health.discard_times.count(), health.discard_ns),
            excused_errors: waiting.map(|_| health.excused),
            resync: resync.map(|resync| resync.action.clone()),
            resync_millionths: resync.and_then(|resync| resync.progress),
        };
        (*health != Health::default()).then(row).into_iter()
    }

    fn restore(self, epoch: &mut Epoch) {
        let health = &mut epoch.health;
        health.occupancy = Occupancy {
            span_us: self.accounted_us.unwrap_or(0),
            busy_us: self.busy_us.unwrap_or(0),
            in_flight_us: self.in_flight_us.unwrap_or(0),
        };
        health.waiting = self.sampled_at.map(|time| Waiting {
            time_us: time.0,
            requests: self.in_flight.unwrap_or(0),
            oldest_ns: self.oldest_ns.unwrap_or(0),
            tenant: self.oldest_tenant,
            quiet_ns: self.quiet_ns.unwrap_or(0),
            held: self.held,
        });
        health.sequentiality = Sequentiality {
            examined: self.examined,
            sequential: self.sequential,
        };
        health.flush_ns = self.flush_ns.unwrap_or(0);
        health.flush_ns_in_writes = self.flush_ns_in_writes.unwrap_or(0);
        health.discard_ns = self.discard_ns.unwrap_or(0);
        health.excused = self.excused_errors.unwrap_or(0);
        health.stack.resync =
            self.resync.map(|action| Resync { action, progress: self.resync_millionths });
    }
}

record! {
    struct EventLatencyRow {
        op: Arc<str>,
        from_ns: u64,
        below_ns: u64,
        requests: u64,
    }
}

impl EpochRecord for EventLatencyRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        let histograms = [
            (Operation::Flush, &epoch.health.flush_times),
            (Operation::Discard, &epoch.health.discard_times),
        ];
        histograms.into_iter().flat_map(|(operation, histogram)| {
            histogram.buckets().map(move |(range, requests)| Self {
                op: operation.name().into(),
                from_ns: range.start,
                below_ns: range.end,
                requests,
            })
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        match self.op.parse() {
            Ok(Operation::Flush) => epoch.health.flush_times.record(self.from_ns, self.requests),
            Ok(Operation::Discard) => {
                epoch.health.discard_times.record(self.from_ns, self.requests)
            }
            _ => {}
        }
    }
}

const FLUSHES: &str = "flush";
const ERRORS: &str = "error";

record! {
    /// Flushes by the tenant that asked for them, and errors by their status.
    struct EventCountRow {
        event: Arc<str>,
        name: Arc<str>,
        requests: u64,
    }
}

impl EpochRecord for EventCountRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        [(FLUSHES, &epoch.health.flushers), (ERRORS, &epoch.health.statuses)]
            .into_iter()
            .flat_map(|(event, tally)| {
                tally.0.iter().map(move |(name, requests)| Self {
                    event: event.into(),
                    name: name.clone(),
                    requests: *requests,
                })
            })
    }

    fn restore(self, epoch: &mut Epoch) {
        match &*self.event {
            FLUSHES => epoch.health.flushers.count(self.name, self.requests),
            ERRORS => epoch.health.statuses.count(self.name, self.requests),
            _ => {}
        }
    }
}
