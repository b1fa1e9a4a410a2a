//! Counts by name.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Measured;

/// A count for each of some names, in the order of the names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally(pub Vec<(Arc<str>, u64)>);

impl Tally {
    pub fn count(&mut self, name: Arc<str>, count: u64) {
        match self.0.binary_search_by(|(known, _)| known.cmp(&name)) {
            Ok(position) => self.0[position].1 = self.0[position].1.saturating_add(count),
            Err(position) => self.0.insert(position, (name, count)),
        }
    }

    pub fn total(&self) -> u64 {
        self.0.iter().fold(0, |sum, (_, count)| sum.saturating_add(*count))
    }

    pub fn largest(&self) -> Option<(&Arc<str>, u64)> {
        self.0
            .iter()
            .map(|(name, count)| (name, *count))
            .max_by_key(|(_, count)| *count)
    }
}

impl Measured for Tally {
    fn add(&mut self, later: &Self) {
        for (name, count) in &later.0 {
            self.count(name.clone(), *count);
        }
    }
}
