//! blkheat's terminal screens. The crate is internal to the binary, and not an interface.
//!
//! Threads in `feed` fill a `Model`. The `App` holds what the user has chosen, and `render` draws the two.
#![doc(hidden)]

mod actions;
mod app;
mod comparing;
mod feed;
mod folds;
mod keys;
mod list;
mod model;
mod mouse;
mod render;
mod takeover;
mod terminal;
#[cfg(test)]
mod tests;
mod theme;
mod viewport;

pub use feed::{Feed, Settings};
pub use terminal::Screen;
