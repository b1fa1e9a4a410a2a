//! Tests against real kernels, LVM and cgroups. They change the machine, so they run only in the guests
//! of `cargo xtask vm`.

mod analyses;
mod counts;
mod disks;
mod files;
mod guard;
mod lvm;
#[path = "../support/mod.rs"]
mod support;
mod systemd;
mod tenants;
mod tools;
mod unready;
mod why;
