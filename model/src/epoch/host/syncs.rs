//! The syncs that programs made. Each is counted and timed, since a database's commit time is theirs.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::rows::{Program, Row, Rows, Target};
use crate::epoch::{Histogram, Measured};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SyncLoad {
    pub program: Program,
    pub target: Target,
    pub times: Histogram,
    pub total_ns: u64,
    pub longest_ns: u64,
}

impl SyncLoad {
    pub fn record(&mut self, nanoseconds: u64) {
        self.times.record(nanoseconds, 1);
        self.total_ns = self.total_ns.saturating_add(nanoseconds);
        self.longest_ns = self.longest_ns.max(nanoseconds);
    }
}

impl Row for SyncLoad {
    fn program(&mut self) -> &mut Program {
        &mut self.program
    }

    fn target(&mut self) -> &mut Target {
        &mut self.target
    }

    fn order(&self, other: &Self) -> Ordering {
        (&self.program, &self.target).cmp(&(&other.program, &other.target))
    }

    fn add(&mut self, other: &Self) {
        self.times.add(&other.times);
        add_fields!(self, other: total_ns);
        self.longest_ns = self.longest_ns.max(other.longest_ns);
    }

    fn size(&self) -> u64 {
        self.total_ns
    }
}

/// Those that have ended in the epoch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Syncs {
    /// Those that came too fast to be told.
    pub lost: u64,
    pub rows: Rows<SyncLoad>,
}

impl Measured for Syncs {
    fn add(&mut self, later: &Self) {
        self.rows.add(&later.rows);
        add_fields!(self, later: lost);
    }

    fn hide_paths(&mut self) {
        self.rows.hide_paths();
    }

    fn weight(&self) -> usize {
        self.rows.weight()
    }
}
