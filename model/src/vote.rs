//! Boyer and Moore's majority vote, which finds the dominant tenant of a cell in constant space.
//!
//! A candidate with more than half of all votes always wins, and the winner got at least `lead` of them.
//! The eBPF programs compile this file too, so it uses nothing but `core`.

use core::ops::{Add, Sub};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vote<Candidate, Count> {
    pub leader: Candidate,
    pub lead: Count,
}

impl<Candidate, Count> Vote<Candidate, Count>
where
    Candidate: PartialEq,
    Count: Copy + PartialOrd + Add<Output = Count> + Sub<Output = Count>,
{
    /// The outcome of this vote and another one together. Votes for different candidates cancel out.
    #[inline(always)]
    pub fn joined(self, other: Self) -> Self {
        if self.leader == other.leader {
            Self { leader: self.leader, lead: self.lead + other.lead }
        } else if self.lead >= other.lead {
            Self { leader: self.leader, lead: self.lead - other.lead }
        } else {
            Self { leader: other.leader, lead: other.lead - self.lead }
        }
    }
}
