//! The requests that failed.

use serde::{Deserialize, Serialize};

use crate::epoch::{Direction, Measured, Notable, Tally};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Failures {
    /// By status, without the excused ones.
    pub statuses: Tally,
    /// Failures that are no error: a readahead, an optional command, or a request that asked not to wait.
    pub excused: u64,
    /// The earliest of those that are not excused.
    pub first: Vec<Notable>,
}

impl Failures {
    const MOST_LISTED: usize = 32;

    pub fn record(&mut self, request: Notable) {
        self.statuses.count(request.status.clone().unwrap_or_default(), 1);
        if self.first.len() < Self::MOST_LISTED {
            self.first.push(request);
        }
    }
}

impl Measured for Failures {
    fn add(&mut self, later: &Self) {
        self.statuses.add(&later.statuses);
        add_fields!(self, later: excused);
        let room = Self::MOST_LISTED.saturating_sub(self.first.len());
        self.first.extend(later.first.iter().take(room).cloned());
    }

    fn forget(&mut self, direction: Direction) {
        self.first.retain(|request| request.operation != direction.into());
    }

    fn hide_paths(&mut self) {
        self.first.iter_mut().for_each(Notable::hide_path);
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.first)
    }
}
