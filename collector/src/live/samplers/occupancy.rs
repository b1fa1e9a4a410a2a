//! Takes how busy a device was from the kernel's account.

use blkheat_model::epoch::Occupancy;

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;

pub(super) struct OccupancySampler;

impl Sampler for OccupancySampler {
    type Measure = Occupancy;

    fn start(_: &Block) -> Self {
        Self
    }

    fn take(&mut self, _: &mut Look<'_>, account: &Account) -> Option<Occupancy> {
        let change = account.change.as_ref()?;
        Some(Occupancy {
            span_us: change.span.as_micros() as u64,
            busy_us: change.activity.busy_ms * 1000,
            in_flight_us: change.activity.in_flight_ms * 1000,
        })
    }
}
