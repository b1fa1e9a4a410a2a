//! Why a disk is slow. `docs/why.md` describes each kind of finding.
//!
//! Each epoch of each device goes through the check of every one of the [`kinds`]. A symptom that another explains
//! is folded under its cause, and one that persists becomes a finding. Nothing here makes a sentence.

mod case;
mod causes;
mod crowding;
mod culprit;
mod diagnosis;
mod episodes;
mod files_in_use;
mod followed;
mod history;
mod idleness;
mod judged;
pub mod kinds;
mod late_files;
mod lately;
mod layers;
mod obstacle;
mod party;
mod programs;
mod relief;
mod replay;
mod rereads;
mod rule;
mod sample;
mod sightings;
mod stack;
mod suffering;
#[cfg(test)]
mod tests;
mod usual;
mod waiters;

pub use self::crowding::Sufferer;
pub use self::culprit::Culprit;
pub use self::diagnosis::{Diagnosis, Occasion};
pub use self::files_in_use::FileInUse;
pub use self::followed::{BusiestTenant, DeviceReport};
pub use self::layers::{Layer, StackLine, stack_lines};
pub use self::obstacle::Obstacle;
pub use self::party::Party;
pub use self::programs::BulkWriter;
pub use self::relief::Relief;
pub use self::replay::Replay;
pub use self::rereads::{Estimate, MemoryNeed};
pub use self::sample::{Load, LongestWaiter};
pub use self::stack::Hardware;
pub use self::waiters::HostReport;
