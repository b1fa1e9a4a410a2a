//! Who uses a device, and who waits.

use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Coverage, DeviceClass, Direction, Epoch, Measure, Measured, Memory, ProcessLoad,
    Purposes, TenantLoad,
};
use blkheat_model::series::Series;
use blkheat_model::sorted::merge_sorted;
use blkheat_model::text::share;
use blkheat_model::units::Bytes;
use serde::Serialize;

use crate::Analysis;
use crate::purposes::{PurposeShare, purpose_shares};
use blkheat_model::price::Price;

#[derive(Clone, Debug, Serialize)]
pub struct Tenant {
    pub name: Arc<str>,
    pub cgroup: Option<Arc<str>>,
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    pub iops: f64,
    pub bytes_per_second: f64,
    pub request_share: f64,
    pub byte_share: f64,
    /// Queue time and device time, summed over all requests.
    pub wait_ns: u64,
    pub wait_share: f64,
    pub mean_latency_ns: Option<u64>,
    pub mean_queue_ns: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub purposes: Vec<PurposeShare>,
    /// These two are for all of the host's devices together, and only there where it was short of memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refault_bytes: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory_stalled_ns: Option<u64>,
    /// The one with most of the device's time first.
    pub processes: Vec<Process>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Process {
    pub name: Arc<str>,
    pub pid: u64,
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    /// Its part of its tenant's time at the device, going by its requests and bytes.
    pub estimated_device_ns: u64,
}

fn work_of(process: &ProcessLoad, direction: Direction) -> f64 {
    Price::of(DeviceClass::Unknown)
        .work(process.requests[direction] as f64, process.bytes[direction] as f64)
}

/// Puts the first by each measure in front, then the second by each, and so on. However few of the
/// items are then shown, no measure's leader is left out for the runners-up of another.
pub fn leaders_first<T, const MEASURES: usize>(
    items: &mut Vec<T>,
    measures: impl Fn(&T) -> [u64; MEASURES],
) {
    let mut best_places = vec![(usize::MAX, 0); items.len()];
    for measure in 0..MEASURES {
        let mut ranked: Vec<_> =
            (0..items.len()).filter(|&item| measures(&items[item])[measure] > 0).collect();
        ranked.sort_by_key(|&item| std::cmp::Reverse(measures(&items[item])[measure]));
        for (place, item) in ranked.into_iter().enumerate() {
            best_places[item] = best_places[item].min((place, measure));
        }
    }
    let mut placed: Vec<_> = best_places.into_iter().zip(items.drain(..)).collect();
    placed.sort_by_key(|(place, _)| *place);
    items.extend(placed.into_iter().map(|(_, item)| item));
}

impl Tenant {
    /// Its requests, its bytes and the time that it waited.
    pub fn measures(&self) -> [u64; 3] {
        [
            self.reads.saturating_add(self.writes),
            (self.read_bytes + self.write_bytes).0,
            self.wait_ns,
        ]
    }
}

/// Adds up each tenant's load, and that of its processes.
#[derive(Clone, Default)]
pub struct TenantTotals {
    tenants: Vec<TenantLoad>,
    processes: Vec<ProcessLoad>,
    purposes: Purposes,
    pub memory: Memory,
    pub coverage: Coverage,
}

impl TenantTotals {
    pub fn add(&mut self, tenants: &[TenantLoad], processes: &[ProcessLoad], coverage: &Coverage) {
        merge_sorted(&mut self.tenants, tenants.to_vec(), TenantLoad::order, TenantLoad::add);
        ProcessLoad::merge(&mut self.processes, processes.to_vec());
        self.coverage.add(coverage);
    }

    /// The busiest first.
    fn tenants(&self) -> Vec<Tenant> {
        let requests = self.tenants.iter().map(TenantLoad::requests).sum();
        let bytes = self.tenants.iter().map(|tenant| tenant.both().bytes).sum();
        let waited = self
            .tenants
            .iter()
            .map(|tenant| tenant.both().wait_ns())
            .fold(0, u64::saturating_add);
        let covered = self.coverage.covered(Measure::Tenants);
        let describe = |load: &TenantLoad| {
            let ByDirection { read, write } = load.flows;
            let both = load.both();
            let memory = self
                .memory
                .of(&load.name)
                .filter(|memory| memory.refault_bytes > 0 || memory.stalled_us > Some(0));
            Tenant {
                name: load.name.clone(),
                cgroup: Some(load.cgroup.clone()).filter(|path| !path.is_empty()),
                reads: read.requests,
                writes: write.requests,
                read_bytes: Bytes(read.bytes),
                write_bytes: Bytes(write.bytes),
                iops: covered.rate(both.requests),
                bytes_per_second: covered.rate(both.bytes),
                request_share: share(both.requests, requests),
                byte_share: share(both.bytes, bytes),
                wait_ns: both.wait_ns(),
                wait_share: share(both.wait_ns(), waited),
                mean_latency_ns: both.mean_latency_ns(),
                mean_queue_ns: both.mean_queue_ns(),
                purposes: purpose_shares(&self.purposes.mix_of(&load.name)),
                refault_bytes: memory.map(|memory| Bytes(memory.refault_bytes)),
                memory_stalled_ns: memory
                    .and_then(|memory| memory.stalled_us)
                    .map(|time| time.saturating_mul(1000)),
                processes: self.processes_of(load),
            }
        };
        let mut tenants: Vec<_> = self.tenants.iter().map(describe).collect();
        tenants.sort_by_key(|tenant| std::cmp::Reverse(tenant.reads + tenant.writes));
        tenants
    }

    fn processes_of(&self, tenant: &TenantLoad) -> Vec<Process> {
        let first = self.processes.partition_point(|process| process.tenant < tenant.name);
        let own = || {
            self.processes[first..]
                .iter()
                .take_while(|process| process.tenant == tenant.name)
        };
        let ns_for_work = ByDirection::from_fn(|direction| {
            tenant.flows[direction].latency_ns as f64
                / own().map(|process| work_of(process, direction)).sum::<f64>().max(1.0)
        });
        let mut processes = Vec::new();
        for load in own() {
            let times =
                Direction::BOTH.map(|direction| work_of(load, direction) * ns_for_work[direction]);
            processes.push(Process {
                name: load.name.clone(),
                pid: load.pid,
                reads: load.requests.read,
                writes: load.requests.write,
                read_bytes: Bytes(load.bytes.read),
                write_bytes: Bytes(load.bytes.write),
                estimated_device_ns: times.iter().sum::<f64>() as u64,
            });
        }
        processes.sort_by_key(|process| {
            std::cmp::Reverse((process.estimated_device_ns, process.reads + process.writes))
        });
        processes
    }
}

impl Analysis for TenantTotals {
    type Outcome = Vec<Tenant>;

    fn push(&mut self, epoch: &Epoch) {
        self.add(&epoch.tenants, &epoch.processes, &Coverage::of(epoch));
        self.purposes.add(epoch.health.purposes());
    }

    fn push_series(&mut self, series: &Series) {
        series.summands(series.span.clone()).for_each(|epoch| self.push(&epoch));
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.tenants()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_with_few_requests_and_most_bytes_comes_second() {
        let mut tenants: Vec<_> = (0..9).map(|number| (number, [900 - number, 10, 5])).collect();
        tenants.extend([(20, [3, 9000, 1]), (21, [2, 1, 700])]);
        leaders_first(&mut tenants, |(_, measures)| *measures);
        let order: Vec<_> = tenants.iter().map(|(number, _)| *number).collect();
        assert_eq!(order[..4], [0, 20, 21, 1]);
    }
}
