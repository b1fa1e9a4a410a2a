//! Takes how busy a device was from the kernel's account.

use blkheat_model::epoch::Occupancy;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;
use crate::live::quirks::Quirks;

pub(super) struct OccupancySampler {
    had_requests_in_flight: bool,
}

/// For a kernel that counts too little. A device that had requests in flight at both ends of a second, and at
/// least one on average, is taken not to have rested in it.
fn without_gaps(counted: Occupancy, is_at_work_at_both_ends: bool) -> Occupancy {
    if is_at_work_at_both_ends && counted.in_flight_us >= counted.span_us {
        Occupancy { busy_us: counted.span_us, ..counted }
    } else {
        counted
    }
}

impl Sampler for OccupancySampler {
    type Measure = Occupancy;

    fn start(_: &Block) -> Self {
        Self { had_requests_in_flight: false }
    }

    fn take(&mut self, _: &mut Look<'_>, account: &Account) -> Option<Occupancy> {
        let is_at_work = account.in_flight > Some(0);
        let was_at_work = std::mem::replace(&mut self.had_requests_in_flight, is_at_work);
        let change = account.change.as_ref()?;
        let counted = Occupancy {
            span_us: change.span.as_micros() as u64,
            busy_us: change.activity.busy_ms * 1000,
            in_flight_us: change.activity.in_flight_ms * 1000,
        };
        Some(if Quirks::here().undercounts_busy_time {
            without_gaps(counted, was_at_work && is_at_work)
        } else {
            counted
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_second_that_was_full_from_end_to_end_is_filled_in() {
        let busy = |in_flight_us, is_at_work| {
            without_gaps(Occupancy { span_us: 1000, busy_us: 400, in_flight_us }, is_at_work)
                .busy_us
        };
        assert_eq!([busy(8000, true), busy(8000, false), busy(600, true)], [1000, 400, 400]);
    }
}
