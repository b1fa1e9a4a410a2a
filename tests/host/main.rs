//! Tests that need root or other programs, and are safe on the host: they write only to loop devices of their own.

mod all_clears;

mod database;
mod files;
mod health;
mod incidents;
mod install;
mod leaks;
mod memory;
mod metrics;
mod peers;
mod purposes;
mod reasons;
mod recording;
mod sampling;
mod staged;
#[path = "../staging/mod.rs"]
mod staging;
#[path = "../support/mod.rs"]
mod support;
mod trace_files;
mod waits;
