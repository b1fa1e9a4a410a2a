//! Who asks a device to discard.

use serde::{Deserialize, Serialize};

use crate::epoch::{Measured, Program};
use crate::sorted::merge_sorted;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trimmer {
    pub program: Program,
    /// As they were submitted. The block layer may split or merge them.
    pub discards: u64,
}

/// By program.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trimmers(pub Vec<Trimmer>);

impl Measured for Trimmers {
    fn add(&mut self, later: &Self) {
        merge_sorted(
            &mut self.0,
            later.0.clone(),
            |left, right| left.program.cmp(&right.program),
            |sum, more| {
                add_fields!(sum, more: discards);
            },
        );
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
