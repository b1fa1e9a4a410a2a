//! Where epochs come from: the kernel, traces, archives and the demo.

pub mod clock;
pub mod demo;
pub mod live;
pub(crate) mod merge;
mod recording;
mod selection;
pub mod trace;

pub(crate) use recording::Stored;
pub use recording::{Recording, Series};
pub use selection::{Hours, Selection, parse_time};
