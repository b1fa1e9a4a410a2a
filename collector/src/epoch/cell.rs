//! One extent in one epoch.

use std::sync::Arc;

use blkheat_probe::layout::size_class;

use super::add_counts;
use crate::units::Extent;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    Read,
    Write,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Read, Self::Write];

    pub fn name(self) -> &'static str {
        ["read", "write"][self as usize]
    }

    pub fn other(self) -> Self {
        Self::BOTH[1 - self as usize]
    }
}

/// The requests of one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flow {
    /// Requests of up to 4 KiB, 16 KiB, 128 KiB, and larger.
    pub sizes: [u64; 4],
    pub bytes: u64,
    pub timed: u64,
    /// Summed over the timed requests.
    pub latency_ns: u64,
}

impl Flow {
    pub fn requests(&self) -> u64 {
        self.sizes.iter().fold(0, |sum, count| sum.saturating_add(*count))
    }

    /// Adds `count` requests that are all alike.
    pub fn record(&mut self, count: u64, bytes: u64, latency_ns: Option<u64>) {
        self.sizes[size_class(bytes)] += count;
        self.bytes = self.bytes.saturating_add(bytes * count);
        if let Some(latency_ns) = latency_ns {
            self.timed += count;
            self.latency_ns = self.latency_ns.saturating_add(latency_ns * count);
        }
    }

    pub fn add(&mut self, other: &Self) {
        add_counts(&mut self.sizes, other.sizes);
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.timed = self.timed.saturating_add(other.timed);
        self.latency_ns = self.latency_ns.saturating_add(other.latency_ns);
    }
}

/// The result of a majority vote among tenants. A tenant with more than half of the requests always
/// wins it, and the winner made at least `requests` of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Lead {
    pub tenant: Arc<str>,
    pub requests: u64,
}

impl Lead {
    /// A lead of less than this share of the requests may be chance, and is not shown.
    pub const TELLING_SHARE: f64 = 0.1;

    pub fn merge(sum: &mut Option<Self>, other: &Option<Self>) {
        let Some(other) = other else { return };
        match sum {
            Some(lead) if lead.tenant == other.tenant => {
                lead.requests = lead.requests.saturating_add(other.requests)
            }
            Some(lead) if lead.requests > other.requests => lead.requests -= other.requests,
            _ => {
                let requests = other.requests - sum.as_ref().map_or(0, |lead| lead.requests);
                *sum = (requests > 0).then(|| Self { tenant: other.tenant.clone(), requests });
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cell {
    pub extent: Extent,
    /// Reads, then writes.
    pub flows: [Flow; 2],
    pub lead: Option<Lead>,
}

impl Cell {
    pub fn new(extent: Extent) -> Self {
        Self { extent, ..Self::default() }
    }

    pub fn flow(&self, direction: Direction) -> &Flow {
        &self.flows[direction as usize]
    }

    pub fn requests(&self) -> u64 {
        self.flows[0].requests().saturating_add(self.flows[1].requests())
    }

    pub fn bytes(&self) -> u64 {
        self.flows[0].bytes.saturating_add(self.flows[1].bytes)
    }

    pub(super) fn add_flows(&mut self, other: &Self) {
        self.flows[0].add(&other.flows[0]);
        self.flows[1].add(&other.flows[1]);
    }

    pub fn add(&mut self, other: &Self) {
        self.add_flows(other);
        Lead::merge(&mut self.lead, &other.lead);
    }

    /// Drops one direction, and says whether any request is left.
    pub(super) fn forget(&mut self, direction: Direction) -> bool {
        let dropped = std::mem::take(&mut self.flows[direction as usize]).requests();
        // The dropped requests may all have been the leader's.
        self.lead = self.lead.take().filter(|lead| lead.requests > dropped);
        if let Some(lead) = &mut self.lead {
            lead.requests -= dropped;
        }
        self.requests() > 0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn a_majority_wins_and_a_lead_never_overstates(votes in prop::collection::vec((0..3usize, 1..50u64), 1..40)) {
            let (mut sum, mut counts) = (None, [0; 3]);
            for &(tenant, requests) in &votes {
                Lead::merge(&mut sum, &Some(Lead { tenant: tenant.to_string().into(), requests }));
                counts[tenant] += requests;
            }
            let winner = sum.map(|lead| (lead.tenant.parse::<usize>().unwrap(), lead.requests));
            if let Some(majority) = counts.iter().position(|count| count * 2 > counts.iter().sum()) {
                prop_assert_eq!(winner.map(|(tenant, _)| tenant), Some(majority));
            }
            prop_assert!(winner.is_none_or(|(tenant, lead)| lead <= counts[tenant]));
        }
    }
}
