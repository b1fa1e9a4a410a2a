//! Sorts the requests that fail into errors and those that are excused.

use blkheat_model::epoch::{Failures, Operation};
use blkheat_probe::record::{Access, hint};

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;
use crate::live::notable::operation_of;
use crate::live::status::{NOT_SUPPORTED, TARGET_ERROR, WOULD_BLOCK, known_name};

/// A device refuses an optional command as unsupported, or in SCSI as an illegal request to the target.
fn is_excused(access: &Access) -> bool {
    let is_optional =
        matches!(operation_of(access.operation), Operation::Discard | Operation::Other);
    let status = known_name(access.status);
    access.hints & hint::READAHEAD != 0
        || matches!(status, Some(NOT_SUPPORTED | WOULD_BLOCK))
        || is_optional && status == Some(TARGET_ERROR)
}

pub(super) struct FailureSampler(Failures);

impl Sampler for FailureSampler {
    type Measure = Failures;

    fn start(_: &Block) -> Self {
        Self(Failures::default())
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        if request.access.status == 0 {
            return;
        }
        if is_excused(request.access) {
            self.0.excused += 1;
        } else {
            self.0.record(request.named());
        }
    }

    fn take(&mut self, look: &mut Look<'_>, _: &Account) -> Option<Failures> {
        look.date(&mut self.0.first);
        Some(std::mem::take(&mut self.0))
    }
}
