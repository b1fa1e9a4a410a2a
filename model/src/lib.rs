//! The words that all of blkheat's crates speak: units, devices, cells and epochs.
//!
//! Every source yields closed [`epoch::Epoch`]s, and nothing after a source knows where they came from.
//! Stored epochs are read as a [`series::Series`], and live ones are handed to a [`consumer::Consumer`].
//! Like all of blkheat's libraries, this crate is internal to the binary and is no public interface.

pub mod account;
pub mod consumer;
pub mod epoch;
pub mod finding;
pub mod fix;
pub mod large_array;
pub mod limits;
pub mod price;
pub mod redundancy;
pub mod remedy;
pub mod reuse;
pub mod scales;
pub mod series;
pub mod sorted;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
pub mod text;
pub mod told;
pub mod units;
pub mod volume;
pub mod vote;
