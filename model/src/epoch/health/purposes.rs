//! What each tenant's requests were for.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::{ByDirection, Direction, FileFlow, Measured, Purpose, PurposeMix};
use crate::sorted::{merge_sorted, sum_neighbours};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PurposeLoad {
    pub tenant: Arc<str>,
    pub purpose: Purpose,
    pub flows: ByDirection<FileFlow>,
}

impl PurposeLoad {
    fn order(&self, other: &Self) -> Ordering {
        (&self.tenant, self.purpose).cmp(&(&other.tenant, other.purpose))
    }

    fn add(&mut self, other: &Self) {
        self.flows.add_with(&other.flows, FileFlow::add);
    }
}

/// By tenant, and then by purpose. A request that came too fast for the rings is in none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Purposes(pub Vec<PurposeLoad>);

impl Purposes {
    pub fn of(mut loads: Vec<PurposeLoad>) -> Self {
        loads.sort_by(PurposeLoad::order);
        sum_neighbours(&mut loads, |left, right| left.order(right).is_eq(), PurposeLoad::add);
        Self(loads)
    }

    pub fn mix_of(&self, tenant: &str) -> ByDirection<PurposeMix> {
        let first = self.0.partition_point(|load| *load.tenant < *tenant);
        let mut mix = ByDirection::<PurposeMix>::default();
        for load in self.0[first..].iter().take_while(|load| *load.tenant == *tenant) {
            for direction in Direction::BOTH {
                mix[direction].count(load.purpose, load.flows[direction].bytes);
            }
        }
        mix
    }
}

impl Measured for Purposes {
    fn add(&mut self, later: &Self) {
        merge_sorted(&mut self.0, later.0.clone(), PurposeLoad::order, PurposeLoad::add);
    }

    fn forget(&mut self, direction: Direction) {
        self.0.retain_mut(|load| {
            load.flows[direction] = FileFlow::default();
            load.flows[direction.other()].requests > 0
        });
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
