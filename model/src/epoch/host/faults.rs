//! The page faults of the programs that read most. They bound how much of a mapped file was used.

use serde::{Deserialize, Serialize};

use super::rows::Program;
use crate::epoch::Measured;
use crate::sorted::merge_sorted;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FaultLoad {
    pub program: Program,
    /// Those that had to wait for a device.
    pub major: u64,
    pub minor: u64,
    /// What the same processes read in the same time.
    pub read_bytes: u64,
}

/// By program. Only those with major faults have a row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Faults(pub Vec<FaultLoad>);

impl Measured for Faults {
    fn add(&mut self, later: &Self) {
        merge_sorted(
            &mut self.0,
            later.0.clone(),
            |left, right| left.program.cmp(&right.program),
            |sum, more| {
                add_fields!(sum, more: major, minor, read_bytes);
            },
        );
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
