//! All that changes a machine: plans, their journals, LVM and cgroups.
//!
//! What to do is decided in `blkheat-analysis`. Here it is carried out, only when the user gave `--apply`,
//! and always with a note on disk first, so that the next run can clean up after a crash.

pub mod autopilot;
pub mod cap_journal;
pub mod fixes;
pub mod guard;
mod io_cost;
pub mod levers;
pub mod lvm;
pub mod migrator;
pub mod move_journal;
pub mod mover;
mod occupations;
pub mod plan;
pub mod planning;
pub mod recipes;
#[cfg(test)]
mod release_tests;
mod state;
pub mod throttle;

/// Tells the user of one action, in a line. It fails when nobody reads the output any more.
pub type Announce = fn(&str) -> anyhow::Result<()>;
