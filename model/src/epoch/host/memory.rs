//! Which tenants are short of memory, by the kernel's own account.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;
use crate::sorted::merge_sorted;

/// The limit that a tenant has reached: its own, or that of a cgroup above it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MemoryLimit {
    pub cgroup: Arc<str>,
    /// `memory.max` or `memory.high`.
    pub file: Arc<str>,
    pub bytes: u64,
    /// What that cgroup has in swap.
    pub swapped_bytes: u64,
}

/// The root's row holds what is left of the host's counts beside the other rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TenantMemory {
    pub tenant: Arc<str>,
    /// Of files that the page cache had held, had dropped, and has now read again.
    pub refault_bytes: u64,
    pub reclaimed_bytes: u64,
    /// The time in which some task of it waited for memory, if the kernel keeps that.
    pub stalled_us: Option<u64>,
    pub limit: Option<MemoryLimit>,
}

impl TenantMemory {
    fn add(&mut self, later: &Self) {
        add_fields!(self, later: refault_bytes, reclaimed_bytes);
        if let Some(more) = later.stalled_us {
            self.stalled_us = Some(self.stalled_us.unwrap_or(0).saturating_add(more));
        }
        self.limit = later.limit.clone().or(self.limit.take());
    }
}

/// By tenant. The root always has a row, and the others only if anything of theirs was reclaimed or refaulted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory(pub Vec<TenantMemory>);

impl Memory {
    pub fn of(&self, tenant: &str) -> Option<&TenantMemory> {
        self.0.iter().find(|row| *row.tenant == *tenant)
    }
}

impl Measured for Memory {
    fn add(&mut self, later: &Self) {
        merge_sorted(
            &mut self.0,
            later.0.clone(),
            |left, right| left.tenant.cmp(&right.tenant),
            TenantMemory::add,
        );
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
