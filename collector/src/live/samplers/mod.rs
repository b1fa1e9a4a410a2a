//! The samplers of a device's health, one for each measure. Each file says what its sampler reads and what that costs.

mod account;
mod discards;
mod drive;
mod failures;
mod flushers;
mod flushes;
mod limits;
mod occupancy;
mod purposes;
mod sampler;
mod sequentiality;
mod setup;
mod slowest;
mod stack;
mod trimmers;
mod waiting;

use blkheat_model::epoch::Health;

use self::account::Accountant;
use self::sampler::Sampler;
pub(super) use self::sampler::{Completion, Look};
use crate::host::Block;

macro_rules! samplers {
    ($($measure:ident: $sampler:ty,)+) => {
        pub(super) struct Samplers {
            accountant: Accountant,
            $($measure: $sampler,)+
        }

        impl Samplers {
            pub fn new(block: &Block) -> Self {
                Self { accountant: Accountant::new(block), $($measure: Sampler::start(block),)+ }
            }

            #[inline]
            pub fn count(&mut self, request: &mut Completion<'_>) {
                self.accountant.count();
                $(self.$measure.count(request);)+
            }

            /// A plain read or write whose file and purpose are not known concerns only these.
            #[inline]
            pub fn count_passed_over(&mut self, request: &mut Completion<'_>) {
                self.accountant.count();
                self.sequentiality.count(request);
                self.slowest.count(request);
            }

            /// Everything since the last tick.
            pub fn take(&mut self, mut look: Look<'_>) -> Health {
                let account = self.accountant.read();
                Health { $($measure: self.$measure.take(&mut look, &account),)+ ..Health::default() }
            }

            /// Lets a second pass without a look, for a device that rests.
            pub fn pass(&mut self) {
                self.accountant.pass();
            }
        }
    };
}

samplers! {
    occupancy: occupancy::OccupancySampler,
    waiting: waiting::WaitingSampler,
    sequentiality: sequentiality::SequentialitySampler,
    flushes: flushes::FlushSampler,
    flushers: flushers::FlusherSampler,
    discards: discards::DiscardSampler,
    failures: failures::FailureSampler,
    slowest: slowest::SlowestSampler,
    stack: stack::StackSampler,
    limits: limits::LimitSampler,
    purposes: purposes::PurposeSampler,
    trimmers: trimmers::TrimmerSampler,
    setup: setup::SetupSampler,
    drive: drive::DriveSampler,
}
