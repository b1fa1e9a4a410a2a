//! The limits that hold a device's tenants back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;
use crate::limits::Limits;
use crate::sorted::merge_sorted;

/// A cgroup's `io.max` for the device, and what it did against that, by the kernel's own count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TenantLimit {
    pub tenant: Arc<str>,
    pub cgroup: Arc<str>,
    pub limits: Limits,
    /// The time that the next two are for.
    pub span_us: u64,
    /// In the order of [`Limits::values`].
    pub used: [u64; 4],
    /// The time in which some task of the cgroup waited for I/O, if the kernel keeps that.
    pub stalled_us: Option<u64>,
}

impl TenantLimit {
    /// The greatest share that it has used of any of its limits.
    pub fn greatest_use(&self) -> f64 {
        let seconds = self.span_us.max(1) as f64 / 1e6;
        let shares = self
            .used
            .iter()
            .zip(self.limits.values())
            .map(|(&used, limit)| used as f64 / seconds / limit.max(1) as f64);
        shares.fold(0.0, f64::max)
    }

    fn add(&mut self, later: &Self) {
        self.limits = later.limits;
        add_fields!(self, later: span_us);
        for (sum, more) in self.used.iter_mut().zip(later.used) {
            *sum = sum.saturating_add(more);
        }
        self.stalled_us = self
            .stalled_us
            .zip(later.stalled_us)
            .map(|(sum, more)| sum.saturating_add(more));
    }
}

/// Those of the cgroups that made requests, by cgroup.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TenantLimits(pub Vec<TenantLimit>);

impl Measured for TenantLimits {
    fn add(&mut self, later: &Self) {
        merge_sorted(
            &mut self.0,
            later.0.clone(),
            |left, right| left.cgroup.cmp(&right.cgroup),
            TenantLimit::add,
        );
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
