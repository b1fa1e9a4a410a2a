//! One extent in one epoch.

use std::num::Saturating;
use std::sync::Arc;

use serde::Serialize;

use super::{ByDirection, Direction};
use crate::scales::size_class;
use crate::units::Extent;
use crate::vote::Vote;

/// The requests of one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flow {
    pub requests: u64,
    pub bytes: u64,
    /// The requests in each class of [`size_class`]. These add up to fewer than `requests` where sizes
    /// are not known, so people are shown [`Flow::size_mix`] instead.
    pub sizes: [u64; 4],
    /// The requests whose time at the device is known.
    pub timed: u64,
    /// Summed over the timed requests.
    pub latency_ns: u64,
}

/// How many requests there were of each size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct SizeMix {
    pub up_to_4k: u64,
    pub up_to_16k: u64,
    pub up_to_128k: u64,
    pub larger: u64,
}

impl Flow {
    /// The requests whose size class is known.
    pub fn sized(&self) -> u64 {
        self.sizes.iter().fold(0, |sum, count| sum.saturating_add(*count))
    }

    /// The mix of sizes, if the size of every request is known.
    pub fn size_mix(&self) -> Option<SizeMix> {
        let [up_to_4k, up_to_16k, up_to_128k, larger] = self.sizes;
        (self.sized() == self.requests).then_some(SizeMix {
            up_to_4k,
            up_to_16k,
            up_to_128k,
            larger,
        })
    }

    /// The requests that were counted without a latency.
    pub fn untimed(&self) -> u64 {
        self.requests.saturating_sub(self.timed)
    }

    /// Adds `count` requests that are all alike.
    pub fn record(&mut self, count: u64, bytes: u64, latency_ns: Option<u64>) {
        self.requests += count;
        self.sizes[size_class(bytes)] += count;
        self.bytes = self.bytes.saturating_add(bytes * count);
        if let Some(latency_ns) = latency_ns {
            self.timed += count;
            self.latency_ns = self.latency_ns.saturating_add(latency_ns * count);
        }
    }

    #[inline]
    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: requests, bytes, timed, latency_ns);
        for (sum, count) in self.sizes.iter_mut().zip(other.sizes) {
            *sum = sum.saturating_add(count);
        }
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

    /// Joins the vote of `other` to that of `sum`. `None` stands for a tie, or for no votes.
    #[inline]
    pub fn merge(sum: &mut Option<Self>, other: &Option<Self>) {
        let Some(other) = other else { return };
        let Some(known) = sum else {
            *sum = (other.requests > 0).then(|| other.clone());
            return;
        };
        // Most cells share one copy of their tenant's name, which spares comparing its letters.
        if Arc::ptr_eq(&known.tenant, &other.tenant) && other.requests > 0 {
            known.requests = known.requests.saturating_add(other.requests);
            return;
        }
        let outcome = known.as_vote().joined(other.as_vote());
        let has_changed_hands = *outcome.leader != known.tenant;
        known.requests = outcome.lead.0;
        if known.requests == 0 {
            *sum = None;
        } else if has_changed_hands {
            known.tenant = other.tenant.clone();
        }
    }

    fn as_vote(&self) -> Vote<&Arc<str>, Saturating<u64>> {
        Vote {
            leader: &self.tenant,
            lead: Saturating(self.requests),
        }
    }
}

/// What one extent saw in one epoch. A request counts once, in the extent of its first byte.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cell {
    pub extent: Extent,
    pub flows: ByDirection<Flow>,
    /// The dominant tenant, where there is one and the source knows tenants.
    pub lead: Option<Lead>,
}

impl Cell {
    pub fn new(extent: Extent) -> Self {
        Self { extent, ..Self::default() }
    }

    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.extent.cmp(&other.extent)
    }

    pub fn requests(&self) -> u64 {
        self.flows.read.requests.saturating_add(self.flows.write.requests)
    }

    pub fn bytes(&self) -> u64 {
        self.flows.read.bytes.saturating_add(self.flows.write.bytes)
    }

    #[inline]
    pub(super) fn add_flows(&mut self, other: &Self) {
        // Many cells are only read or only written.
        for direction in Direction::BOTH {
            let more = &other.flows[direction];
            if more.requests | more.bytes != 0 {
                self.flows[direction].add(more);
            }
        }
    }

    #[inline]
    pub fn add(&mut self, other: &Self) {
        self.add_flows(other);
        Lead::merge(&mut self.lead, &other.lead);
    }

    /// Drops one direction, and says whether any request is left.
    pub(super) fn forget(&mut self, direction: Direction) -> bool {
        let dropped = std::mem::take(&mut self.flows[direction]).requests;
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
