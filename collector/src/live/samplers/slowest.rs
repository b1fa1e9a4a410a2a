//! Keeps the slowest requests of each second. Most requests cost one comparison.

use blkheat_model::epoch::Slowest;
use blkheat_probe::record::Operation;

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;

pub(super) struct SlowestSampler(Slowest);

impl Sampler for SlowestSampler {
    type Measure = Slowest;

    fn start(_: &Block) -> Self {
        Self(Slowest::default())
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        if let Some(latency_ns) = request.latency_ns()
            && self.0.has_room_for(latency_ns)
            && request.access.operation != Operation::EmptyWrite
        {
            self.0.offer(request.named());
        }
    }

    fn take(&mut self, look: &mut Look<'_>, _: &Account) -> Option<Slowest> {
        look.date(&mut self.0.0);
        Some(std::mem::take(&mut self.0))
    }
}
