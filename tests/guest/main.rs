//! Tests against real kernels, LVM and cgroups. They change the machine, so they run only in the guests
//! of `cargo xtask vm`.

// This must be first, since the tests start again after it has cut the power.
mod after_a_power_cut;
mod analyses;
mod counts;
mod disks;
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
mod storage;
#[path = "../support/mod.rs"]
mod support;
mod systemd;
mod tenants;
mod tools;
mod trouble;
mod troubled_programs;
mod units;
// Tests run in the order of their names. This must be last, since it locks the kernel down for good.
mod unready;
