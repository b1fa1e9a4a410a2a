//! Times flushes, and the writes that carry one.

use blkheat_model::epoch::Flushes;
use blkheat_probe::record::Operation;

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;

pub(super) struct FlushSampler(Flushes);

impl Sampler for FlushSampler {
    type Measure = Flushes;

    fn start(_: &Block) -> Self {
        Self(Flushes::default())
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        let access = request.access;
        if (access.carries_flush
            || matches!(access.operation, Operation::Flush | Operation::FlushBio))
            && let Some(latency_ns) = request.latency_ns()
        {
            self.0.record(latency_ns);
            if access.carries_flush {
                self.0.ns_in_writes += latency_ns;
            }
        }
    }

    fn take(&mut self, _: &mut Look<'_>, _: &Account) -> Option<Flushes> {
        Some(std::mem::take(&mut self.0))
    }
}
