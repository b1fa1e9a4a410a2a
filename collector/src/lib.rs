//! The library behind the `blkheat` binary. It is internal to that binary, and not an interface.
//!
//! Sources yield closed [`epoch::Epoch`]s. Analysis and advice are pure functions of them, and only
//! [`host`] changes a machine.
#![doc(hidden)]

pub mod advice;
pub mod analysis;
pub mod archive;
pub mod columnar;
pub mod cure;
pub mod epoch;
pub mod host;
pub mod plan;
pub mod recorded;
pub mod source;
#[cfg(test)]
mod testing;
pub mod text;
pub mod units;
