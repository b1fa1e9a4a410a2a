//! What the programs and user space must agree on to show single requests.

use crate::record::Record;

/// The bytes of the buffer through which requests reach user space.
pub const SNOOPED_BYTES: u32 = 8 << 20;

/// The words of the filter. It is a constant, so without snooping the verifier drops all its code.
pub mod filter {
    /// A bit for each wanted [`crate::record::Operation`]. Zero turns snooping off.
    pub const OPERATIONS: usize = 0;
    pub const LEAST_LATENCY_NS: usize = 1;
    /// Whether only some cgroups are wanted.
    pub const BY_CGROUP: usize = 2;
    pub const WORDS: usize = 3;
}

/// One request, as whole words.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Snooped {
    pub access: Record,
    /// All zero if the submitter was not seen.
    pub submitter: Record,
    /// By the monotonic clock.
    pub completed_ns: u64,
}
