//! Troubles that are staged with real programs, before `why` is asked.
//!
//! Each first shows by the victim's own clock that it suffers. Where a cure is printed, it is pasted into a shell,
//! and the same clock must show that it has worked.

pub mod crowding;
mod hardware;
mod held_out;
pub mod memory;
mod stacks;
pub mod stage;
