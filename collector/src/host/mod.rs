//! The machine that blkheat runs on. Nothing outside this module changes it.

pub(crate) mod blocks;
pub(crate) mod cgroups;
pub mod locate;
pub mod lvm;
pub mod migrator;
mod mounts;
mod move_journal;
pub mod readiness;
mod state;
pub mod throttle;

pub use blocks::{Block, host_name};
pub use cgroups::CgroupTree;
