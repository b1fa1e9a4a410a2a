//! Who made an epoch's requests.

use std::cmp::Ordering;
use std::sync::Arc;

use super::add_counts;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TenantFlow {
    pub requests: u64,
    pub bytes: u64,
    pub timed: u64,
    pub latency_ns: u64,
    /// The requests whose queue time is known.
    pub queued: u64,
    pub queue_ns: u64,
}

impl TenantFlow {
    pub(crate) fn to_array(self) -> [u64; 6] {
        [self.requests, self.bytes, self.timed, self.latency_ns, self.queued, self.queue_ns]
    }

    pub(crate) fn from_array([requests, bytes, timed, latency_ns, queued, queue_ns]: [u64; 6]) -> Self {
        Self { requests, bytes, timed, latency_ns, queued, queue_ns }
    }

    pub fn add(&mut self, other: &Self) {
        let mut counts = self.to_array();
        add_counts(&mut counts, other.to_array());
        *self = Self::from_array(counts);
    }

    pub fn mean_latency_ns(&self) -> Option<u64> {
        self.latency_ns.checked_div(self.timed)
    }

    pub fn mean_queue_ns(&self) -> Option<u64> {
        self.queue_ns.checked_div(self.queued)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TenantLoad {
    pub name: Arc<str>,
    /// The path from the root of the cgroup tree. Empty where it is not known.
    pub cgroup: Arc<str>,
    /// Reads, then writes.
    pub flows: [TenantFlow; 2],
}

impl TenantLoad {
    pub fn both(&self) -> TenantFlow {
        let mut both = self.flows[0];
        both.add(&self.flows[1]);
        both
    }

    pub fn requests(&self) -> u64 {
        self.both().requests
    }

    pub fn order(&self, other: &Self) -> Ordering {
        (&self.cgroup, &self.name).cmp(&(&other.cgroup, &other.name))
    }

    pub fn add(&mut self, other: &Self) {
        self.flows[0].add(&other.flows[0]);
        self.flows[1].add(&other.flows[1]);
    }
}

/// The bios that one process submitted for one tenant. The block layer may merge bios into fewer requests.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProcessLoad {
    pub tenant: Arc<str>,
    pub pid: u64,
    pub name: Arc<str>,
    pub requests: [u64; 2],
    pub bytes: [u64; 2],
}

impl ProcessLoad {
    pub fn order(&self, other: &Self) -> Ordering {
        (&self.tenant, self.pid, &self.name).cmp(&(&other.tenant, other.pid, &other.name))
    }

    pub fn add(&mut self, other: &Self) {
        add_counts(&mut self.requests, other.requests);
        add_counts(&mut self.bytes, other.bytes);
    }
}
