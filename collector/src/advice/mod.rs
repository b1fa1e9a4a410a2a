//! What to move, and whom to slow down. All of it is pure planning over epochs.

pub mod balance;
pub mod guard;
pub mod place;
pub mod steering;
pub mod tiering;
