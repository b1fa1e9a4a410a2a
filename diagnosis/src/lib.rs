//! Why programs wait for storage. `docs/why.md` describes it for users.
//!
//! Each epoch of a host goes through four steps:
//!
//! 1. The [`account`] divides every wait among its causes. The parts add up to the time waited.
//! 2. [`harm`] decides from the account, and from nothing else, who is in trouble.
//! 3. One of the [`kinds`] explains each trouble and chooses its fix. The last of them takes whatever is left.
//! 4. The [`tracker`] follows troubles over time, and makes findings of those that persist.
//!
//! All of it is a pure function of recorded data, and none of it makes a sentence.

mod account;
mod baselines;
mod classes;
mod culprit;
mod diagnosis;
mod finding;
mod followed;
mod harm;
mod host;
mod idleness;
mod judged;
pub mod kinds;
mod late_files;
mod lately;
mod layers;
mod ledger;
mod obstacle;
mod past;
mod relief;
mod replay;
mod rereads;
mod rule;
mod sample;
mod symptom;
#[cfg(test)]
mod tests;
mod tracker;
mod trouble;
mod waiters;

pub use self::account::{Basis, Sign};
pub use self::baselines::StoredBaselines;
pub use self::culprit::{Culprit, Place};
pub use self::diagnosis::Diagnosis;
pub use self::finding::{Consequence, Evidence, Finding, Slowed};
pub use self::followed::{BusiestTenant, DeviceReport};
pub use self::host::Hardware;
pub use self::layers::{Layer, StackLine, stack_lines};
pub use self::ledger::{Ledger, LedgerRow};
pub use self::obstacle::Obstacle;
pub use self::relief::Relief;
pub use self::replay::Replay;
pub use self::rereads::{Estimate, MemoryNeed};
pub use self::sample::Load;
pub use self::waiters::HostReport;
