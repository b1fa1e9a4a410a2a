//! Reads the health in journals and sums that hold it as one flat list of fields. Nothing writes that any more.

use serde::Deserialize;

use super::{
    Discards, Failures, Flushes, Health, Occupancy, Sequentiality, Slowest, Stack, TenantLimits,
    Waiting,
};
use crate::epoch::{Histogram, Notable, Tally};

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct FlatHealth {
    occupancy: Option<Occupancy>,
    waiting: Option<Waiting>,
    sequentiality: Sequentiality,
    flush_times: Histogram,
    flush_ns: u64,
    flush_ns_in_writes: u64,
    flushers: Tally,
    discard_times: Histogram,
    discard_ns: u64,
    statuses: Tally,
    excused: u64,
    slowest: Slowest,
    failed: Vec<Notable>,
    stack: Stack,
    limits: TenantLimits,
}

fn unless_empty<T: Default + PartialEq>(measure: T) -> Option<T> {
    (measure != T::default()).then_some(measure)
}

impl From<FlatHealth> for Health {
    fn from(flat: FlatHealth) -> Self {
        let mut health = if flat.waiting.is_some() {
            Self::of_a_recorder()
        } else {
            Self::default()
        };
        health.add(&Self {
            occupancy: flat.occupancy,
            waiting: flat.waiting,
            sequentiality: unless_empty(flat.sequentiality),
            flushes: unless_empty(Flushes {
                times: flat.flush_times,
                total_ns: flat.flush_ns,
                ns_in_writes: flat.flush_ns_in_writes,
            }),
            flushers: unless_empty(flat.flushers),
            discards: unless_empty(Discards {
                times: flat.discard_times,
                total_ns: flat.discard_ns,
            }),
            failures: unless_empty(Failures {
                statuses: flat.statuses,
                excused: flat.excused,
                first: flat.failed,
            }),
            slowest: unless_empty(flat.slowest),
            stack: unless_empty(flat.stack),
            limits: unless_empty(flat.limits),
            ..Self::default()
        });
        health
    }
}
