//! Where epochs come from: the kernel, traces and the demo, and the series that archives are read as too.

pub mod clock;
pub mod demo;
pub mod live;
pub(crate) mod merge;
mod selection;
mod series;
pub mod trace;

pub use selection::{Hours, Selection, parse_time};
pub use series::Series;
pub(crate) use series::{Stored, select};
