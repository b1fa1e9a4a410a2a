//! Tests against real kernels, LVM and cgroups. They change the machine, so they run only in the guests
//! of `cargo xtask vm`.

// This must be first, since the tests start again after it has cut the power.
mod after_a_power_cut;
mod analyses;
mod counts;

mod files;
mod fixes;
mod guard;
mod guard_harm;
mod hosts;
mod kubernetes;
mod layout;
mod lvm;
mod lvm_layouts;
mod pressure;
mod recording;
mod service;
mod staged;
#[path = "../staging/mod.rs"]
mod staging;
mod storage;
#[path = "../support/mod.rs"]
mod support;
mod systemd;
mod tenants;
mod tools;
mod trouble;

mod units;
// Tests run in the order of their names. This must be last, since it locks the kernel down for good.
mod unready;

use support::disks;
