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
        let Occupancy { span_us, busy_us, in_flight_us } = *health.occupancy();
        let flushes = health.flushes();
        let discards = health.discards();
        let waiting = health.waiting.as_ref();
        let resync = health.stack().resync.as_ref();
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
            examined: health.sequentiality().examined,
            sequential: health.sequentiality().sequential,
            flush_ns: sum_if_any(flushes.times.count(), flushes.total_ns),
            flush_ns_in_writes: sum_if_any(flushes.times.count(), flushes.ns_in_writes),
            discard_ns: sum_if_any(discards.times.count(), discards.total_ns),
            excused_errors: health.failures.as_ref().map(|failures| failures.excused),
            resync: resync.map(|resync| resync.action.clone()),
            resync_millionths: resync.and_then(|resync| resync.progress),
        };
        (*health != Health::default()).then(row).into_iter()
    }

    fn restore(self, epoch: &mut Epoch) {
        let health = &mut epoch.health;
        if self.sampled_at.is_some() {
            // The measures that have tables of their own have no rows there when they found nothing.
            health.add(&Health::of_a_recorder());
        }
        health.occupancy = self.accounted_us.map(|span_us| Occupancy {
            span_us,
            busy_us: self.busy_us.unwrap_or(0),
            in_flight_us: self.in_flight_us.unwrap_or(0),
        });
        health.waiting = self.sampled_at.map(|time| Waiting {
            time_us: time.0,
            requests: self.in_flight.unwrap_or(0),
            oldest_ns: self.oldest_ns.unwrap_or(0),
            tenant: self.oldest_tenant,
            quiet_ns: self.quiet_ns.unwrap_or(0),
            held: self.held,
        });
        if self.examined > 0 {
            health.sequentiality = Some(Sequentiality {
                examined: self.examined,
                sequential: self.sequential,
            });
        }
        if let Some(total_ns) = self.flush_ns {
            let flushes = health.flushes.get_or_insert_default();
            flushes.total_ns = total_ns;
            flushes.ns_in_writes = self.flush_ns_in_writes.unwrap_or(0);
        }
        if let Some(total_ns) = self.discard_ns {
            health.discards.get_or_insert_default().total_ns = total_ns;
        }
        if let Some(excused) = self.excused_errors {
            health.failures.get_or_insert_default().excused = excused;
        }
        if let Some(action) = self.resync {
            health.stack.get_or_insert_default().resync =
                Some(Resync { action, progress: self.resync_millionths });
        }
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
            (Operation::Flush, &epoch.health.flushes().times),
            (Operation::Discard, &epoch.health.discards().times),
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
        let times = match self.op.parse() {
            Ok(Operation::Flush) => &mut epoch.health.flushes.get_or_insert_default().times,
            Ok(Operation::Discard) => &mut epoch.health.discards.get_or_insert_default().times,
            _ => return,
        };
        times.record(self.from_ns, self.requests);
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
        [(FLUSHES, epoch.health.flushers()), (ERRORS, &epoch.health.failures().statuses)]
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
            FLUSHES => {
                epoch.health.flushers.get_or_insert_default().count(self.name, self.requests)
            }
            ERRORS => epoch
                .health
                .failures
                .get_or_insert_default()
                .statuses
                .count(self.name, self.requests),
            _ => {}
        }
    }
}
