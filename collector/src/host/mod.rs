//! What the machine that blkheat runs on says about its devices, mounts and cgroups.

pub(crate) mod activity;
pub mod blocks;
pub mod cgroups;
pub mod cpu_times;
pub(crate) mod drive;
pub mod locate;
mod lvm_raid;
pub(crate) mod mount_points;
pub mod mounts;
pub mod owner;
pub mod processes;
mod question;
pub mod readiness;
mod setup;
pub(crate) mod stack;
mod tenant_names;
pub(crate) mod throttles;
mod tools;
pub(crate) mod uevents;
mod zfs;

pub use self::blocks::{Block, host_name};
pub use self::cgroups::CgroupTree;
pub use self::question::dmsetup;
pub use self::tools::system_tool;
