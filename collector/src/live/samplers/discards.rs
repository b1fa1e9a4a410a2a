//! Times discards.

use blkheat_model::epoch::Discards;
use blkheat_probe::record::Operation;

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;

pub(super) struct DiscardSampler(Discards);

impl Sampler for DiscardSampler {
    type Measure = Discards;

    fn start(_: &Block) -> Self {
        Self(Discards::default())
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        if request.access.operation == Operation::Discard
            && !request.access.carries_flush
            && let Some(latency_ns) = request.latency_ns()
        {
            self.0.record(latency_ns);
        }
    }

    fn take(&mut self, _: &mut Look<'_>, _: &Account) -> Option<Discards> {
        Some(std::mem::take(&mut self.0))
    }
}
