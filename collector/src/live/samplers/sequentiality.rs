//! Compares where each read and write begins with where the last eight ended.

use blkheat_model::epoch::{RecentEnds, Sequentiality};

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;

#[derive(Default)]
pub(super) struct SequentialitySampler {
    ends: RecentEnds,
    counts: Sequentiality,
}

impl Sampler for SequentialitySampler {
    type Measure = Sequentiality;

    fn start(_: &Block) -> Self {
        Self::default()
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        if let Some(offset) = request.offset
            && request.access.operation.moves_data()
        {
            self.ends.count(offset.0, request.access.transfer.bytes, &mut self.counts);
        }
    }

    fn take(&mut self, _: &mut Look<'_>, _: &Account) -> Option<Sequentiality> {
        Some(std::mem::take(&mut self.counts))
    }
}
