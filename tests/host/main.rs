//! Tests that need root or other programs, and are safe on the host: they write only to loop devices of their own.

mod blame;
mod database;
mod files;
mod health;
mod incidents;
mod install;
mod metrics;
mod peers;
mod recording;
mod sampling;
#[path = "../support/mod.rs"]
mod support;
mod trace_files;
mod waits;
