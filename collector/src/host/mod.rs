//! The machine that blkheat runs on. Nothing outside this module changes it.

pub(crate) mod blocks;
pub(crate) mod cgroups;
mod mounts;
pub mod readiness;

pub use blocks::{Block, host_name};
pub use cgroups::CgroupTree;
