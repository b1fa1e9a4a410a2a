//! Follows the tenants that read again what the page cache has dropped, and estimates the memory that would end it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use blkheat_model::epoch::{Epoch, HostEpoch, MemoryLimit, Reuse, TenantMemory};
use blkheat_model::units::{Bytes, Extent, Span};

use super::late_files::LateDetails;

/// The kernel adds up a cgroup's counts only every two seconds, unless they grow fast.
const WINDOW: Span = Span::SECOND.times(4);
/// Fewer pages a second than this are the kernel's tidying, and no shortage of memory.
const LEAST_BYTES: f64 = 20.0 * 4096.0;
/// The curve can be trusted once so few of the blocks that are read are new to it.
const SETTLED: f64 = 0.05;
/// The share of the repeated reads that more memory must hold.
const NEARLY_ALL: f64 = 0.99;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Estimate {
    /// From the device's reuse distances, as `blkheat cache` shows them.
    Curve,
    /// From the extents that its reads fall into, while the curve has seen too little.
    Spread,
}

/// What it keeps reading again. The memory that it has is not taken off, since that may hold other pages, which the
/// device never sees.
#[derive(Clone, Copy, Debug)]
pub struct MemoryNeed {
    pub more: Bytes,
    pub estimate: Estimate,
}

struct Reading {
    span: Span,
    read_bytes: u64,
    memory: TenantMemory,
}

#[derive(Default)]
pub struct Rereader {
    recent: VecDeque<Reading>,
    /// How often each extent has been read since the shortage began.
    reads: BTreeMap<Extent, u64>,
    pub need: Option<MemoryNeed>,
    /// How many epochs that rests on.
    pub estimates: u64,
}

impl Rereader {
    fn sum(&self, measure: impl Fn(&Reading) -> u64) -> f64 {
        self.recent.iter().map(|reading| measure(reading) as f64).sum()
    }

    fn seconds(&self) -> f64 {
        self.recent.iter().map(|reading| reading.span.seconds()).sum()
    }

    pub fn refault_share(&self) -> f64 {
        (self.sum(|reading| reading.memory.refault_bytes)
            / self.sum(|reading| reading.read_bytes).max(1.0))
        .min(1.0)
    }

    /// Of the time, for memory.
    pub fn stalled_share(&self) -> Option<f64> {
        let is_known = self.recent.iter().any(|reading| reading.memory.stalled_us.is_some());
        is_known.then(|| {
            (self.sum(|reading| reading.memory.stalled_us.unwrap_or(0)) / 1e6 / self.seconds())
                .min(1.0)
        })
    }

    pub fn limit(&self) -> Option<&MemoryLimit> {
        self.recent.iter().rev().find_map(|reading| reading.memory.limit.as_ref())
    }

    /// A cache that has just been given more room refaults too, but nothing is taken from it any more.
    fn is_short_of_memory(&self) -> bool {
        let refaults = self.sum(|reading| reading.memory.refault_bytes);
        // Refaults are not counted by device. Those of the whole host are on time, and are often another disk's.
        let is_the_hosts = self.recent.iter().any(|reading| &*reading.memory.tenant == "/");
        let least_read = refaults * if is_the_hosts { 0.8 } else { 0.25 };
        let is_on_this_device = self.sum(|reading| reading.read_bytes) >= least_read;
        refaults >= LEAST_BYTES * self.seconds()
            && is_on_this_device
            && self.refault_share() >= 0.5
            && self.sum(|reading| reading.memory.reclaimed_bytes) >= refaults / 2.0
    }

    /// The extents that were read, and as many more as those that were read only once suggest (Chao, 1984).
    fn extents(&self) -> u64 {
        let read = |times| self.reads.values().filter(|&&count| count == times).count() as u64;
        let once = read(1);
        self.reads.len() as u64 + once * once.saturating_sub(1) / (2 * (read(2) + 1))
    }

    fn estimate(&mut self, tenant: &str, epoch: &Epoch) {
        for load in epoch.files.0.iter().filter(|load| load.tenant.as_deref() == Some(tenant)) {
            for part in load.extents.iter().filter(|part| part.requests.read > 0) {
                let count = self.reads.entry(part.extent).or_default();
                *count = count.saturating_add(part.requests.read);
            }
        }
        let spread =
            Bytes(epoch.grid.extent.0.saturating_mul(self.extents())).min(epoch.device.capacity);
        let by_spread =
            (spread.0 > 0).then_some(MemoryNeed { more: spread, estimate: Estimate::Spread });
        self.estimates += 1;
        let by_curve = epoch.reuse.first().and_then(by_curve);
        self.need = by_curve.into_iter().chain(by_spread).min_by_key(|need| need.more);
    }
}

fn by_curve(reuse: &Reuse) -> Option<MemoryNeed> {
    if reuse.first_touches.read as f64 > SETTLED * reuse.touches.read as f64 {
        return None;
    }
    let distances = &reuse.distances.read;
    let mut left = NEARLY_ALL * distances.count() as f64;
    let (depths, _) = distances.buckets().find(|&(_, count)| {
        left -= count as f64;
        left <= 0.0
    })?;
    Some(MemoryNeed {
        more: Bytes(reuse.block.0.saturating_mul(depths.end)),
        estimate: Estimate::Curve,
    })
}

/// Those of one device, by tenant.
#[derive(Default)]
pub struct Rereads(BTreeMap<Arc<str>, Rereader>);

impl Rereads {
    pub fn push(&mut self, epoch: &Epoch, host: Option<&HostEpoch>, details: &LateDetails<'_>) {
        let Some(memory) = host.map(|host| host.measures.memory()) else {
            return self.0.clear();
        };
        for row in memory.0.iter().filter(|row| row.refault_bytes > 0) {
            self.0.entry(row.tenant.clone()).or_default();
        }
        for (tenant, rereader) in &mut self.0 {
            let own = epoch.tenants.iter().find(|load| load.name == *tenant);
            rereader.recent.push_back(Reading {
                span: epoch.observed,
                read_bytes: own.map_or(0, |load| load.flows.read.bytes),
                memory: memory.of(tenant).cloned().unwrap_or_default(),
            });
            while rereader.recent.len() > 1 && rereader.seconds() > WINDOW.seconds() + 0.5 {
                rereader.recent.pop_front();
            }
            if rereader.is_short_of_memory() {
                rereader.estimate(tenant, details.of(epoch));
            }
        }
        self.0
            .retain(|_, rereader| rereader.sum(|reading| reading.memory.refault_bytes) > 0.0);
    }

    /// Only a tenant most of whose reads are refaults.
    pub fn of(&self, tenant: &str) -> Option<&Rereader> {
        self.0.get(tenant).filter(|rereader| rereader.is_short_of_memory())
    }
}
