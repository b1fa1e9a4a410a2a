//! The live host as a source of epochs, and the one loop that feeds their consumers.
//!
//! This crate only observes. Whatever changes a machine is in `blkheat-control`.

pub mod demo;
pub mod host;
pub mod live;
pub mod pipeline;
pub mod stop;
