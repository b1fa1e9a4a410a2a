//! Reads a device's members and its resync from sysfs once a second, and asks `dmsetup` when they change.

use blkheat_model::epoch::Stack;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;
use crate::host::stack::StackWatch;

pub(super) struct StackSampler(StackWatch);

impl Sampler for StackSampler {
    type Measure = Stack;

    fn start(block: &Block) -> Self {
        Self(StackWatch::new(block))
    }

    fn take(&mut self, _: &mut Look<'_>, _: &Account) -> Option<Stack> {
        Some(self.0.look())
    }
}
