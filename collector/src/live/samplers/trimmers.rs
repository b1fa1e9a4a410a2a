//! Takes who submitted discards from the count of bios by process.

use blkheat_model::epoch::Trimmers;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;

pub(super) struct TrimmerSampler;

impl Sampler for TrimmerSampler {
    type Measure = Trimmers;

    fn start(_: &Block) -> Self {
        Self
    }

    fn take(&mut self, look: &mut Look<'_>, _: &Account) -> Option<Trimmers> {
        look.trimmers.take()
    }
}
