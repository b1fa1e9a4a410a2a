//! Groups of flags that several commands share.

mod analysis;
mod live;
pub mod program;
mod source;
pub mod unused;
pub mod values;

pub use analysis::{BalanceArgs, SegmentArgs, SimilarArgs, SpikeArgs, TierArgs};
pub use live::{KeepArgs, LiveArgs, ScreenArgs};
pub use source::{GridArgs, SourceArgs, TraceArgs, ZoneArgs};
