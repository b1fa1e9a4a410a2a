//! Counts who asks for flushes. The flush that a disk gets is the kernel's own, so only the asking has a tenant.

use blkheat_model::epoch::Tally;
use blkheat_probe::record::Operation;

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;

pub(super) struct FlusherSampler(Tally);

impl Sampler for FlusherSampler {
    type Measure = Tally;

    fn start(_: &Block) -> Self {
        Self(Tally::default())
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        let access = request.access;
        if access.carries_flush
            || matches!(access.operation, Operation::EmptyWrite | Operation::FlushBio)
        {
            self.0.count(request.tenants.of(access.transfer.cgroup as u32).name.clone(), 1);
        }
    }

    fn take(&mut self, _: &mut Look<'_>, _: &Account) -> Option<Tally> {
        Some(std::mem::take(&mut self.0))
    }
}
