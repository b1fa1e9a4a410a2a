//! What epochs say about a load, and what to move or slow down because of it.
//!
//! All of it is pure: it knows no clock, file, kernel or terminal, which this crate's manifest and its
//! `clippy.toml` enforce. It is also incremental. An offline command feeds the very code that the
//! screen runs, only faster, so there is no second implementation that could drift from the first.

pub mod balance;
pub mod cache;

pub mod compare;
pub mod files;
pub mod folding;
pub mod guard;
pub mod listed_request;
pub mod place;
pub mod planner;
pub mod purposes;
mod shapes;
pub mod similarity;
pub mod spikes;
pub mod steering;
pub mod summary;
pub mod tenants;
pub mod tiering;
pub mod waits;

use blkheat_model::epoch::Epoch;
use blkheat_model::series::Series;

/// Something that is learned from one device's epochs. The commands, the screen and the report all go
/// through this trait.
pub trait Analysis {
    type Outcome;

    /// Takes the next epoch. Epochs must come in time order.
    fn push(&mut self, epoch: &Epoch);

    /// What the epochs so far say. More may be pushed afterwards.
    fn outcome(&mut self) -> Self::Outcome;

    /// Takes all the epochs of a recording. An analysis that can spread this over many cores does so.
    fn push_series(&mut self, series: &Series) {
        for epoch in series.epochs() {
            self.push(&epoch);
        }
    }

    /// The outcome for a whole recording.
    fn run(mut self, series: &Series) -> Self::Outcome
    where
        Self: Sized,
    {
        self.push_series(series);
        self.outcome()
    }
}
