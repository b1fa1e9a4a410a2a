//! Why a disk is slow. `docs/why.md` describes each kind of finding.
//!
//! Each epoch of each device goes through the check of every one of the [`kinds`]. A symptom that another explains
//! is folded under its cause, and one that persists becomes a finding. Nothing here makes a sentence.

mod case;
mod causes;
mod diagnosis;
mod episodes;
mod followed;
mod history;
pub mod kinds;
mod late_files;
mod layers;
mod obstacle;
mod programs;
mod recent_writers;
mod replay;
mod rule;
mod sample;
mod sightings;
mod stack;
#[cfg(test)]
mod tests;
mod usual;
mod waiters;

pub use self::case::FileInUse;
pub use self::diagnosis::Diagnosis;
pub use self::followed::{BusiestTenant, DeviceReport};
pub use self::layers::{Layer, StackLine, stack_lines};
pub use self::obstacle::Obstacle;
pub use self::programs::BulkWriter;
pub use self::replay::Replay;
pub use self::sample::{Load, LongestWaiter};
pub use self::waiters::HostReport;
