//! Takes the limits of a disk from the one reading of the busy cgroups. A limit binds each of the disk's partitions.

use blkheat_model::epoch::TenantLimits;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;

pub(super) struct LimitSampler;

impl Sampler for LimitSampler {
    type Measure = TenantLimits;

    fn start(_: &Block) -> Self {
        Self
    }

    fn take(&mut self, look: &mut Look<'_>, _: &Account) -> Option<TenantLimits> {
        Some(TenantLimits(look.limits.to_vec()))
    }
}
