//! The parameters of the kernel's io.cost, from what has been learned of a disk.

use blkheat_model::epoch::{Epoch, Stage};
use blkheat_model::text::{latency, short};
use blkheat_model::units::Bytes;

use super::capacity::Capacity;

/// io.cost counts requests of this size in its rates.
const PAGE: f64 = 4096.0;
/// The disk counts as overfull when one request in twenty takes so many times as long as a usual one does at the device.
const SLOWEST: f64 = 3.0;
/// With all of the disk handed out, a queue that has once formed would never drain.
const HANDED_OUT: f64 = 0.95;
/// It stands in for a maximum that was not given and has not been learned.
const UNLIMITED: f64 = 1e11;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CostModel {
    /// Requests of 4 KiB, and bytes, a second.
    pub iops: u64,
    pub bandwidth: Bytes,
    pub latency_target_us: u64,
}

impl CostModel {
    pub(super) fn of(capacity: &Capacity, interval: &Epoch) -> Option<Self> {
        let per_second = |iops, bytes| {
            Some((HANDED_OUT / capacity.cost(iops, bytes)?).clamp(1.0, UNLIMITED) as u64)
        };
        let usual_ns = interval.latencies.select(Stage::Device, None).quantile(0.5)?;
        Some(Self {
            iops: per_second(1.0, PAGE)?,
            bandwidth: Bytes(per_second(0.0, 1.0)?),
            latency_target_us: (SLOWEST * usual_ns / 1000.0).max(1000.0) as u64,
        })
    }
}

impl std::fmt::Display for CostModel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let target = latency(self.latency_target_us as f64 * 1000.0);
        write!(
            formatter,
            "{} small requests or {} a second, and a target of {target}",
            short(self.iops as f64),
            self.bandwidth
        )
    }
}
