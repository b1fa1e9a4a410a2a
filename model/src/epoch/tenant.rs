//! Who made an epoch's requests.

use std::cmp::{Ordering, Reverse};
use std::sync::Arc;

use super::{ByDirection, Program};
use crate::sorted::{merge_sorted, sum_neighbours};

/// One tenant's requests in one direction, and how long they took.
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
    pub fn add(&mut self, other: &Self) {
        add_fields!(self, other: requests, bytes, timed, latency_ns, queued, queue_ns);
    }

    /// Queue time and device time together.
    pub fn wait_ns(&self) -> u64 {
        self.latency_ns.saturating_add(self.queue_ns)
    }

    pub fn mean_latency_ns(&self) -> Option<u64> {
        self.latency_ns.checked_div(self.timed)
    }

    pub fn mean_queue_ns(&self) -> Option<u64> {
        self.queue_ns.checked_div(self.queued)
    }
}

/// What one tenant did in an epoch. A tenant is a service, a container, a VM or a bare cgroup.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TenantLoad {
    pub name: Arc<str>,
    /// The path from the root of the cgroup tree. Empty where it is not known.
    pub cgroup: Arc<str>,
    pub flows: ByDirection<TenantFlow>,
}

impl TenantLoad {
    /// A tenant's name as people read it. A lone slash would pass for a folder.
    pub fn label(name: &str) -> &str {
        if name == "/" { "the root cgroup" } else { name }
    }

    /// Whether what a person has typed means a tenant. A pod stands for its containers, and a unit may go without
    /// `.service` and without the container that it lies in.
    pub fn is_called(name: &str, typed: &str) -> bool {
        let unit = name.split_once(" in /").map_or(name, |(unit, _)| unit);
        let pod = name.rsplit_once('/').map(|(pod, _)| pod).filter(|_| name.starts_with("pod "));
        [Some(name), Some(unit), unit.strip_suffix(".service"), pod].contains(&Some(typed))
    }

    /// The name of the tenant that stands for requests whose maker cannot be told.
    pub const UNKNOWN: &str = "(unknown)";

    /// Reads and writes together.
    pub fn both(&self) -> TenantFlow {
        let mut both = self.flows.read;
        both.add(&self.flows.write);
        both
    }

    pub fn requests(&self) -> u64 {
        self.both().requests
    }

    /// The order in which an epoch keeps its tenants, so that two epochs can be merged.
    pub fn order(&self, other: &Self) -> Ordering {
        (&self.cgroup, &self.name).cmp(&(&other.cgroup, &other.name))
    }

    pub fn add(&mut self, other: &Self) {
        self.flows.add_with(&other.flows, TenantFlow::add);
    }

    /// Sorts some loads, and leaves one for each tenant.
    pub fn put_in_order(loads: &mut Vec<Self>) {
        loads.sort_by(Self::order);
        sum_neighbours(loads, |left, right| left.order(right).is_eq(), Self::add);
    }
}

/// The bios that one process submitted for one tenant, and those that wrote back what it had dirtied.
/// The block layer may merge bios into fewer requests.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProcessLoad {
    pub tenant: Arc<str>,
    pub pid: u64,
    pub name: Arc<str>,
    pub requests: ByDirection<u64>,
    pub bytes: ByDirection<u64>,
}

impl ProcessLoad {
    /// A build starts thousands of processes a minute. Beyond so many, the smallest lose their ids, and then their names.
    const MOST: usize = 512;

    /// Adds one sorted list to another. The sums stay exact, however many processes there are.
    pub fn merge(sums: &mut Vec<Self>, more: Vec<Self>) {
        merge_sorted(sums, more, Self::order, Self::add);
        Self::bound(sums);
    }

    /// Sorts some loads, and leaves one for each process.
    pub fn put_in_order(loads: &mut Vec<Self>) {
        loads.sort_by(Self::order);
        sum_neighbours(loads, |left, right| left.order(right).is_eq(), Self::add);
    }

    /// Keeps a sorted list short. The smallest processes are added up by name, under the id zero, and then the smallest
    /// of those by tenant.
    pub fn bound(loads: &mut Vec<Self>) {
        Self::blur_the_smallest(loads, |process| process.pid != 0, |process| process.pid = 0);
        let is_a_name = |process: &Self| process.pid == 0 && &*process.name != Program::OTHERS;
        Self::blur_the_smallest(loads, is_a_name, |process| process.name = Program::OTHERS.into());
    }

    fn blur_the_smallest(
        loads: &mut Vec<Self>,
        is_sharp: impl Fn(&Self) -> bool,
        blur: impl Fn(&mut Self),
    ) {
        if loads.iter().filter(|process| is_sharp(process)).count() <= 2 * Self::MOST {
            return;
        }
        loads
            .sort_by_key(|process| Reverse(process.bytes.read.saturating_add(process.bytes.write)));
        loads
            .iter_mut()
            .filter(|process| is_sharp(process))
            .skip(Self::MOST)
            .for_each(blur);
        Self::put_in_order(loads);
    }

    pub fn order(&self, other: &Self) -> Ordering {
        (&self.tenant, self.pid, &self.name).cmp(&(&other.tenant, other.pid, &other.name))
    }

    pub fn add(&mut self, other: &Self) {
        let add = |sum: &mut u64, more: &u64| *sum = sum.saturating_add(*more);
        self.requests.add_with(&other.requests, add);
        self.bytes.add_with(&other.bytes, add);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fork_storm_with_a_name_for_each_process_keeps_its_sum_and_the_busiest() {
        let load = |pid: u64, bytes: u64| ProcessLoad {
            pid,
            name: format!("job{pid}").into(),
            bytes: ByDirection { read: bytes, write: 0 },
            ..ProcessLoad::default()
        };
        let mut sums = vec![load(1, 1 << 30)];
        for second in 1..=60 {
            ProcessLoad::merge(
                &mut sums,
                (0..1000).map(|number| load(second * 1000 + number, 4096)).collect(),
            );
        }
        assert!(sums.len() <= 4 * ProcessLoad::MOST + 1 && sums.contains(&load(1, 1 << 30)));
        assert_eq!(
            sums.iter().map(|process| process.bytes.read).sum::<u64>(),
            (1 << 30) + 60_000 * 4096
        );
    }
}
