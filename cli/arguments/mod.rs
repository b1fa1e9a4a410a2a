//! Groups of flags that several commands share.

mod analysis;
mod live;
pub mod program;
mod source;
mod traces;
pub mod unused;
pub mod values;
mod zone;

pub use analysis::{BalanceArgs, SegmentArgs, SimilarArgs, SpikeArgs, TierArgs};
pub use live::{KeepArgs, LiveArgs, ScreenArgs};
pub use source::{GridArgs, Need, SourceArgs};
pub use traces::TraceArgs;
pub use zone::ZoneArgs;
